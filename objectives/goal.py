"""The cost and the constraints, as expressions over metrics."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from functools import partial

import numpy as np

from objectives.errors import InputError, shorten
from objectives.expressions.evaluate import Array, Program
from objectives.expressions.graph import Expr, symbol
from objectives.expressions.scope import numeric_scope, tagged
from objectives.files.schema import ObjectiveSection


def _comparisons(expr: Expr) -> list[Expr] | None:
    """The parts of `a < b`, `a < b < c` or `a < b and c < d`."""
    if expr.op in ("lt", "le"):
        return [expr]
    parts = [_comparisons(arg) for arg in expr.args] if expr.op == "mul" else [None]
    return [part for found in parts for part in found or []] if all(parts) else None


class Goal:
    def __init__(
        self,
        section: ObjectiveSection,
        metrics: Sequence[str],
        gains: Sequence[str],
        constants: Mapping[str, float],
    ) -> None:
        self.minimize, self.require_stable = section.minimize, section.require_stable
        self._over_family: dict[str, tuple[str, Program]] = {}
        scope = numeric_scope(constants).add("a metric", tagged("metric", tuple(metrics)))
        scope.add("a gain", tagged("g", tuple(gains)))
        scope.functions = {kind: (1, 1, partial(self._aggregate, kind)) for kind in ("mean", "worst")}
        roots = [scope.parse(section.minimize, "[objective] minimize")]
        if not roots[0].symbols:
            raise InputError('[objective] minimize: this uses no metric. Name one, such as "iae".')
        self.constraints: list[str] = []
        for text in section.constraints:
            parts = _comparisons(scope.parse(text, "[objective] constraints"))
            if not parts:
                raise InputError(
                    f'[objective] constraints: "{shorten(text)}" must compare a metric by <, <=, > or >=, '
                    'as in "overshoot <= 15".'
                )
            for part in parts:
                small, large = part.args
                limit = next((abs(side.value) for side in part.args if side.op == "num"), 0.0)
                roots.append((small - large) / (limit if 0 < limit < np.inf else 1.0))
                self.constraints.append(text)
        self._program = Program(roots)

    def _aggregate(self, kind: str, inner: Expr) -> Expr:
        name = f"{kind}.{len(self._over_family)}"
        self._over_family[name] = kind, Program([inner])
        return symbol(name)

    @np.errstate(all="ignore")
    def __call__(self, metrics: Mapping[str, Array], gains: Mapping[str, Array]) -> tuple[Array, Array]:
        """Costs and constraint margins, from metrics by candidate and plant."""
        values = {f"metric.{name}": value for name, value in metrics.items()}
        values |= {f"g.{name}": value[:, None] for name, value in gains.items()}
        shape = metrics["ise"].shape
        for name, (kind, program) in self._over_family.items():
            each = program(values, shape)[..., 0]
            values[name] = (
                each.mean(axis=1, keepdims=True) if kind == "mean" else each.max(axis=1, keepdims=True)
            )
        nominal = self._program(values, shape)[:, 0]
        return nominal[:, 0], nominal[:, 1:]
