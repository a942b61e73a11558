"""Differential evolution, which follows the thin curved valleys that stable gains often lie in."""

from __future__ import annotations

from collections.abc import Generator

import numpy as np

from objectives.expressions.evaluate import Array
from studies.records import Trial
from tuner.search.ledger import UNUSABLE, Ledger, merit

POPULATION = 24
RAMP = 30  # generations


def _island(
    founders: list[tuple[Array, Trial]], penalties: Array, rng: np.random.Generator
) -> Generator[Array, list[Trial], Array]:
    """One population, with a penalty for each generation. Returns its best position."""
    people, trials = np.array([position for position, _ in founders]), [trial for _, trial in founders]
    count = len(people)
    for penalty in penalties:
        values = np.array([merit(trial, penalty) for trial in trials])
        pressing = penalty == penalties[-1] or not any(trial.violation for trial in trials)
        if pressing and np.ptp(values) < 5e-3 and values.min() < UNUSABLE:
            break
        leaders = people[np.argsort(values, kind="stable")[rng.integers(max(count // 5, 1), size=count)]]
        a, b = people[rng.permutation(count)], people[rng.permutation(count)]
        moved = people + rng.uniform(0.5, 1.0, (count, 1)) * (leaders - people + a - b)
        moved = np.where(rng.random(people.shape) < 0.95, moved, people)
        moved = np.where(moved < 0, people / 2, np.where(moved > 1, (people + 1) / 2, moved))
        for i, child in enumerate((yield moved)):
            if merit(child, penalty) <= values[i]:
                people[i], trials[i] = moved[i], child
    return people[np.argmin([merit(trial, penalties[-1]) for trial in trials])]


def evolve(ledger: Ledger, *, budget: int, penalty: float, rng: np.random.Generator) -> list[Array]:
    """The best position of each of two populations.

    A constraint can wall off the best basin. So one population obeys the constraints from the start,
    and the other begins by nearly ignoring them and meets them from the cheap side.
    """
    generations = max(budget // (2 * POPULATION), 1)
    ramp = np.minimum(np.arange(1, generations + 1) / min(RAMP, generations), 1)
    islands = [
        _island(ledger.ranked(schedule[0])[:POPULATION], schedule, rng)
        for schedule in (np.full(generations, penalty), penalty * ramp**3)
    ]
    best, replies = [], dict.fromkeys(islands)
    while replies:
        wanted = {}
        for island, reply in replies.items():
            try:
                wanted[island] = next(island) if reply is None else island.send(reply)
            except StopIteration as end:
                best.append(end.value)
        trials = iter(ledger.evaluate(np.vstack(list(wanted.values()))) if wanted else [])
        replies = {island: [next(trials) for _ in points] for island, points in wanted.items()}
    return best
