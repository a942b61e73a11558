"""Optuna's TPE sampler on a study in memory. Its own storage would cost far more than the simulation."""

from __future__ import annotations

import numpy as np
import optuna

from tuner.search.ledger import Ledger, merit


def sample_with_tpe(ledger: Ledger, *, batches: int, size: int, penalty: float, seed: int) -> None:
    """Continue from the best trials so far and an even share of the rest."""
    space: dict[str, optuna.distributions.BaseDistribution] = {
        str(i): optuna.distributions.FloatDistribution(0, 1) for i in range(ledger.dimension)
    }
    verbosity = optuna.logging.get_verbosity()
    optuna.logging.set_verbosity(optuna.logging.ERROR)
    try:
        study = optuna.create_study(sampler=optuna.samplers.TPESampler(seed=seed))
        ranked = ledger.ranked(penalty)
        for position, trial in ranked[:30] + ranked[30 :: len(ranked) // 50 + 1]:
            params = dict(zip(space, position.tolist(), strict=True))
            study.add_trial(
                optuna.create_trial(params=params, distributions=space, value=merit(trial, penalty))
            )
        for _ in range(batches):
            asked = [study.ask(space) for _ in range(size)]
            positions = np.array([[one.params[name] for name in space] for one in asked])
            for one, value in zip(asked, ledger.merits(positions, penalty), strict=True):
                study.tell(one, value)
    finally:
        optuna.logging.set_verbosity(verbosity)
