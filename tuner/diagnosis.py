"""Warnings about where the best gains lie: at a bound, or in a direction that does not matter."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from itertools import combinations

import numpy as np

from objectives.assessment import Notice
from objectives.objective import Gain, Objective

NEAR_BOUND = 0.01  # of the range
FLAT = 2e-3  # of the cost
FACTOR = 1.5


def at_bounds(tuned: Sequence[Gain], gains: Mapping[str, float]) -> list[Notice]:
    notices = []
    for gain in tuned:
        position = gain.position(gains[gain.name])
        if min(position, 1 - position) <= NEAR_BOUND:
            side, key, bound = ("upper", "max", gain.high) if position > 0.5 else ("lower", "min", gain.low)
            message = (
                f"{gain.name} is at or near its {side} bound ({bound * gain.scale:.4g}). "
                f"To look further, move its {key} under [tune]."
            )
            notices.append(Notice("at-bound", message))
    return notices


def flat_directions(objective: Objective, gains: Mapping[str, float]) -> list[Notice]:
    """Scale each gain, and each pair together or oppositely, and see whether the cost minds."""
    names = [gain.name for gain in objective.tuned]
    point, axes = np.array([gains[name] for name in names]), np.eye(len(names))
    moves = [({i}, axes[i], f"{name} hardly matters") for i, name in enumerate(names) if point[i]]
    for i, j in combinations(np.flatnonzero(point).tolist(), 2):
        moves.append(
            ({i, j}, axes[i] + axes[j], f"Of {names[i]} and {names[j]}, only {names[i]}/{names[j]} matters")
        )
        moves.append(({i, j}, axes[i] - axes[j], f"Of {names[i]} and {names[j]}, only their product matters"))
    batch = objective.evaluate(
        np.array([point, *(point * FACTOR ** (sign * move) for _, move, _ in moves for sign in (1, -1))])
    )
    change = np.abs(batch.cost[1:] - batch.cost[0])
    level = ((change <= FLAT * abs(batch.cost[0])) & (batch.violation[1:] < 0.05)).reshape(-1, 2).all(axis=1)
    notices: list[Notice] = []
    idle: set[int] = set()
    for (involved, _, text), flat in zip(moves, level, strict=True):
        if flat and not involved & idle:
            idle |= involved
            tail = f" here: a factor of {FACTOR:g} either way moves the cost by under {FLAT:.1%}."
            notices.append(Notice("flat-direction", text + tail))
    return notices
