import numpy as np
import pytest

from objectives.objective import Batch, Gain
from tuner.search.default import search
from tuner.search.ledger import Ledger, standing


class Bowl:
    """The least x² + y² with x + y >= 2 is 2, at (1, 1). Cheaper points with x < 0.5 are unstable."""

    tuned = (Gain("x", 0.01, 100, 1, True), Gain("y", -5, 5, 1, False))

    def __init__(self):
        self.calls = 0

    def evaluate(self, points):
        self.calls += len(points)
        x, y = points.T
        return Batch(x**2 + y**2, (1 - (x + y) / 2)[:, None], np.maximum(0.5 - x, 0), list(x >= 0.5), {})


def run(budget=5000, seed=0, stored=()):
    ledger = Ledger(Bowl(), budget=budget, stored=stored)
    search(ledger, np.empty((0, 2)), seed)
    return ledger


@pytest.mark.parametrize("seed", range(3))
def test_finds_the_constrained_minimum(seed):
    best = min(run(seed=seed).trials, key=standing)
    assert best.feasible
    assert best.costs[0] == pytest.approx(2, rel=1e-3)


@pytest.mark.parametrize("budget", [1, 2, 7, 100])
def test_keeps_to_its_budget_and_bounds(budget):
    trials = run(budget).trials
    assert len(trials) == budget
    assert all(0.01 <= t.gains["x"] <= 100 and -5 <= t.gains["y"] <= 5 for t in trials)


@pytest.mark.parametrize("cut", [5, 270, 500])
def test_resuming_repeats_nothing_and_changes_nothing(cut):
    whole = run().trials
    resumed = run(stored=whole[:cut])
    assert resumed.trials == whole
    assert resumed.objective.calls == len(whole) - cut
