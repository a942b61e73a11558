"""Move a rule's coefficients to where the loop does best, which is not where the gains fit best."""

from __future__ import annotations

import graphlib
from collections.abc import Mapping, Sequence

import numpy as np
from scipy import optimize

from objectives.expressions.evaluate import Array
from studies.correlations import Formula
from tuner.rules.bench import Case
from tuner.rules.rule import Rule

ROUNDS = 25
INSIDE = 0.01  # of each limit: room for rounding, and for the plants between the cases
DECAY = 0.2  # e-folds over the run: the same room for stability
STEP = 1e-5
ROUNDING = 5e-4
# How much a residual counts: a cost 1% too high, a limit missed by 0.3%, and a gain 100% off count alike.
_COST, _LIMIT, _GROWTH = 100.0, 300.0, 30.0
_EASED, _LOST = 10.0, 300.0  # beyond the first a residual grows only by its logarithm


class _Fit:
    """Residuals over all coefficients. The loop is differentiated by its gains, which are far fewer."""

    def __init__(
        self, rule: Rule, formulas: Mapping[str, Formula], cases: Sequence[Case], optima: Array
    ) -> None:
        self.formulas, self.cases, self.optima = formulas, cases, optima
        self.names = [gain.name for gain in cases[0].problem.tuned]
        self.x = {name: np.array([case.values[name] for case in cases]) for name in rule.range}
        self.held = rule.dimensionless(self.x)
        ones = dict.fromkeys(self.names, 1.0)
        self.scales = np.array([list(case.physical(rule, ones).values()) for case in cases])
        self.sizes = np.maximum(
            np.abs(optima), 1e-3 * np.nanmax(np.abs(optima), axis=0) * (optima == 0) + 1e-300
        )
        needs = {name: set(formula.form.uses) & formulas.keys() for name, formula in formulas.items()}
        self.order = list(graphlib.TopologicalSorter(needs).static_order())
        self.cuts = np.cumsum([formula.form.size for formula in formulas.values()])[:-1]
        self._near_edge: set[int] = set()
        self._last: tuple[bytes, Array, list[Array]] | None = None

    def split(self, c: Array) -> dict[str, Array]:
        return dict(zip(self.formulas, np.split(c, self.cuts), strict=True))

    def gains(self, c: Array) -> Array:
        values, parts = self.x | self.held, self.split(c)
        for name in self.order:
            values[name] = self.formulas[name].form.evaluate(values, parts[name])
        return np.column_stack([values[name] for name in self.names])

    def _case(self, i: int, gains: Array) -> tuple[Array, Array]:
        """One case's residuals, and their slopes by its gains."""
        case, steps = self.cases[i], STEP * np.maximum(np.abs(gains), 1e-6)
        rows = np.vstack([gains, gains + np.diag(steps)])
        points = np.nan_to_num(rows) * self.scales[i]
        batch, growth = case.problem.evaluate(points), np.zeros(len(rows))
        # An optimum may lie on the edge of stability, which the cost of a finite run does not feel.
        if case.problem.goal.require_stable and (batch.instability[0] or i in self._near_edge):
            self._near_edge.add(i)
            growth = np.maximum(case.problem.growth(points) + DECAY, 0)
        best = batch.cost if case.best is None else case.best
        excess = _COST * (batch.cost - best) / (np.abs(best) + 1e-300)
        # The square makes the dearest case count for most, since it alone decides the verdict.
        loop = np.column_stack(
            [excess * (1 + np.abs(excess)), _LIMIT * (batch.margins + INSIDE), _GROWTH * growth]
        )
        away = np.nan_to_num((rows - self.optima[i]) / self.sizes[i])
        if (batch.instability[0] and not growth[0]) or not np.isfinite(np.hstack([loop, rows])).all():
            # A run that diverges has no useful slope, so the case's own optimum shows the way back.
            loop, away = np.full(loop.shape, _LOST), _LOST * away
        else:
            loop = np.where(loop[0] > 0, _EASED * np.log1p(np.maximum(loop, 0) / _EASED), 0.0)
        residuals = np.hstack([loop, away])
        return residuals[0], np.nan_to_num((residuals[1:] - residuals[0]) / steps[:, None]).T

    def _at(self, c: Array) -> tuple[bytes, Array, list[Array]]:
        if self._last is None or self._last[0] != c.tobytes():
            residuals, slopes = zip(*(self._case(i, row) for i, row in enumerate(self.gains(c))), strict=True)
            self._last = c.tobytes(), np.concatenate(residuals), list(slopes)
        return self._last

    def residuals(self, c: Array) -> Array:
        poles = sum(
            f.with_coefficients(part).has_pole
            for f, part in zip(self.formulas.values(), self.split(c).values(), strict=True)
        )
        return self._at(c)[1] + 1e4 * poles

    def slopes(self, c: Array) -> Array:
        steps = 1e-7 * np.maximum(np.abs(c), 1e-12)
        moved = [(self.gains(c + step) - self.gains(c - step)) / (2 * step.sum()) for step in np.diag(steps)]
        by_case = np.nan_to_num(np.stack(moved, axis=-1))
        return np.vstack([slope @ chain for slope, chain in zip(self._at(c)[2], by_case, strict=True)])


@np.errstate(all="ignore")
def refine(
    rule: Rule, formulas: Mapping[str, Formula], cases: Sequence[Case], optima: Array
) -> dict[str, Formula]:
    """`optima` holds each case's best dimensionless gains, or an estimate of them."""
    fit = _Fit(rule, formulas, cases, optima)
    start = np.concatenate([formula.coefficients for formula in formulas.values()])
    # In these units a step of 1 moves the gains by about 10%, whatever the form.
    steps = 1e-7 * np.maximum(np.abs(start), 1e-12)
    pull = np.column_stack(
        [((fit.gains(start + s) - fit.gains(start)) / fit.sizes).ravel() / s.sum() for s in np.diag(steps)]
    )
    norms = np.linalg.norm(np.nan_to_num(pull), axis=0) + 1e-300
    _, sizes, axes = np.linalg.svd(np.nan_to_num(pull) / norms, full_matrices=False)
    basis = 0.1 * np.sqrt(len(cases)) * axes.T / np.maximum(sizes, 1e-3) / norms[:, None]
    found = optimize.least_squares(
        lambda z: fit.residuals(start + basis @ z),
        np.zeros(basis.shape[1]),
        lambda z: fit.slopes(start + basis @ z) @ basis,
        ftol=1e-2,
        max_nfev=ROUNDS,
    )
    parts = fit.split(start + basis @ found.x)
    refined = {
        name: formula.with_coefficients(parts[name], within=ROUNDING) for name, formula in formulas.items()
    }
    return dict(formulas) if any(formula.has_pole for formula in refined.values()) else refined
