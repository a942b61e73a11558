"""The reference for search quality: SciPy's differential evolution, run until it has converged."""

import numpy as np
from scipy.optimize import differential_evolution


def long_search(problem):
    def merit(positions):
        batch = problem.evaluate(
            np.column_stack([g.value(p) for g, p in zip(problem.tuned, positions, strict=True)])
        )
        return np.where(
            batch.feasible, np.log(batch.cost), 100 + 100 * batch.instability + np.log1p(batch.violation)
        )

    options = {"maxiter": 300, "tol": 0, "atol": 1e-4, "polish": False, "updating": "deferred", "rng": 1}
    return np.exp(
        differential_evolution(merit, [(0, 1)] * len(problem.tuned), vectorized=True, **options).fun
    )
