"""The Pareto front of a study with several costs."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from objectives.expressions.evaluate import Array
from studies.records import Trial


def front(trials: Sequence[Trial]) -> list[Trial]:
    """The feasible trials that no other beats in every cost, by rising first cost."""
    ordered = sorted((trial for trial in trials if trial.feasible), key=lambda trial: trial.costs)
    costs = np.array([trial.costs for trial in ordered], dtype=float)
    kept: list[int] = []
    for i, row in enumerate(costs):
        if not (costs[kept] <= row).all(axis=1).any():
            kept.append(i)
    return [ordered[i] for i in kept]


def normalised(costs: Sequence[Sequence[float | None]]) -> Array:
    """Costs from 0 to 1, in logarithms where they are all positive, so that a long tail does not dominate."""
    values = np.array(costs, dtype=float)
    positive = (values > 0).all(axis=0)
    values[:, positive] = np.log(values[:, positive])
    return (values - values.min(axis=0)) / np.maximum(np.ptp(values, axis=0), 1e-300)


def spread(points: list[Trial], count: int) -> list[Trial]:
    """At most `count` of a front, with its ends, as far apart as they can be."""
    if len(points) <= count:
        return points
    scaled = normalised([trial.costs for trial in points])
    chosen = set(np.argmin(scaled, axis=0).tolist())
    while len(chosen) < count:
        gaps = np.linalg.norm(scaled[:, None] - scaled[sorted(chosen)], axis=2).min(axis=1)
        if not gaps.any():
            break
        chosen.add(int(np.argmax(gaps)))
    return [points[i] for i in sorted(chosen)]
