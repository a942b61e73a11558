"""Steady states at which the linearised loop says nothing about the real one."""

from __future__ import annotations

from collections.abc import Callable, Mapping, Sequence

import numpy as np

from objectives.expressions.calculus import derivative, is_affine, jacobian, switches
from objectives.expressions.evaluate import Array, Program, Values
from objectives.expressions.graph import ZERO, Expr, ordered, symbols_of


class Shapes:
    def __init__(
        self,
        equations: Sequence[Expr],
        unknowns: Sequence[str],
        slopes: Callable[[Values, tuple[int, ...]], Array],
        changes: Mapping[str, Expr],
    ) -> None:
        """`changes` holds the rate, or the change in a sample, of each of the law's states."""
        self._unknowns, self._slopes = unknowns, slopes
        found = switches(equations, unknowns)
        self.jumps, self._switches = bool(found), Program(found)
        self._kinked = any(
            node.op in ("abs", "min", "max") and not node.symbols.isdisjoint(unknowns)
            for node in ordered(equations)
        )
        sums = [
            change
            for state, change in changes.items()
            if state in symbols_of(one for one in equations if one is not change)
            and derivative(change, state) is ZERO
            and (set(jacobian([change], unknowns)) == {ZERO} or not is_affine([change], unknowns))
        ]
        self._drivers = Program(jacobian(sums, unknowns)) if sums else None

    def _near(self, z: Array, values: Values, share: float) -> Values:
        """The steady state, moved by about this share, and by a different one in each unknown."""
        size = np.abs(z) + 1e-3 * np.abs(z).max(axis=1, keepdims=True) + 1e-30
        moved = z + share * size * np.sqrt(np.arange(2, z.shape[1] + 2)) ** 3
        return {**values, **dict(zip(self._unknowns, moved.T, strict=True))}

    def rough(self, z: Array, values: Values, slopes: Array) -> np.ndarray:
        """Whether a switch, a corner or an infinite slope lies at each steady state."""
        rough, lanes = (~np.isfinite(slopes)).sum(axis=1) > 0, (len(z),)
        if self.jumps or self._kinked:
            near = [self._near(z, values, share) for share in (1e-9, -1e-9, 4e-9, -4e-9)]
            if self.jumps:
                rough |= (self._switches(near[0], lanes) != self._switches(near[1], lanes)).any(axis=1)
            up, down, far_up, far_down = (self._slopes(side, lanes) for side in near)
            # Across a corner the slopes differ as much however short the step is.
            gap = np.abs(up - down)
            # A slope whose terms cancel is rounding error on both sides.
            gap[gap < 1e-13 * np.abs(up).max(axis=1, keepdims=True)] = 0
            rough |= (
                (gap > 0.05 * (np.abs(up) + np.abs(down))) & (gap > 0.8 * np.abs(far_up - far_down))
            ).any(axis=1)
        return rough

    def restless(self, z: Array, values: Values) -> np.ndarray:
        """Whether the law has a sum that nothing pulls back, as a clock or an adaptive gain is.

        Where it ends depends on the whole run, so there is no one steady state to judge.
        """
        if self._drivers is None:
            return np.zeros(len(z), bool)
        here, beside = (
            np.abs(self._drivers(self._near(z, values, share), (len(z),)))
            .reshape(len(z), -1, z.shape[1])
            .max(axis=2)
            for share in (0.0, 1e-3)
        )
        return (here <= 1e-4 * beside).sum(axis=1) > 0
