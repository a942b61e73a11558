"""Nelder-Mead for several starts in step, so that each round is one batch for the simulation.

SciPy's version asks for one point at a time, which would leave most of the kernel's lanes idle.
"""

from __future__ import annotations

from collections.abc import Generator

import numpy as np

from objectives.expressions.evaluate import Array
from tuner.search.lockstep import in_step

__all__ = ["Walk", "in_step", "walk"]  # released programs import in_step from here

Walk = Generator[Array, Array, None]


def walk(start: Array, edges: Array, *, rounds: int, tolerance: float) -> Walk:
    """One simplex in the unit cube. Yields the points that it wants and is sent their values."""
    n = len(start)
    # Gao and Han (2012) scale the moves with the dimension.
    grow, contract, shrink = 1 + 2 / max(n, 2), 0.75 - 0.5 / max(n, 2), 1 - 1 / max(n, 2)
    simplex = np.vstack([start, start + edges])

    def judged(points: Array) -> Generator[Array, Array, Array]:
        # Outside the cube a point scores as its nearest one inside, plus a pull back. Clipping the
        # simplex itself would flatten it against a bound for good.
        inside = np.clip(points, 0, 1)
        return (yield inside) + 0.1 * np.abs(points - inside).sum(axis=1)

    values = yield from judged(simplex)
    for _ in range(rounds):
        order = np.argsort(values, kind="stable")
        simplex, values = simplex[order], values[order]
        if values[-1] - values[0] < tolerance or np.ptp(simplex, axis=0).max() < 1e-7:
            return
        centre = simplex[:-1].mean(axis=0)
        moves = centre + np.outer([1, grow, contract, -contract], centre - simplex[-1])
        (reflected,) = yield from judged(moves[:1])
        choice, value = 0, reflected
        if not values[0] <= reflected < values[-2]:
            second = 1 if reflected < values[0] else 2 if reflected < values[-1] else 3
            (other,) = yield from judged(moves[second : second + 1])
            if other < min(reflected, values[-1]):
                choice, value = second, other
            elif second > 1:
                simplex[1:] = simplex[0] + shrink * (simplex[1:] - simplex[0])
                values[1:] = yield from judged(simplex[1:])
                continue
        simplex[-1], values[-1] = moves[choice], value
