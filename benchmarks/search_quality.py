"""How close the default search comes to the best known mean ISE on `unstable-fopdt`."""

import loky
import numpy as np
from timing import report

import tuner

# Differential evolution then Nelder-Mead on a separate simulation, for epsilon = 0.1, 0.2, ... 1.9.
BEST = [0.1522, 0.3113, 0.4822, 0.6658, 0.8636, 1.077, 1.308, 1.561, 1.844, 2.164]
BEST += [2.531, 2.964, 3.479, 4.106, 4.906, 5.992, 7.748, 10.6, 16.35]
SEEDS = 10


def main(folder):
    def excess(case):
        i, seed = divmod(case, SEEDS)
        found = tuner.optimize("unstable-fopdt", set={"epsilon": (i + 1) / 10}, seed=seed, db=":memory:")
        return 100 * (found.cost / BEST[i] - 1) if found.feasible and found.stable else np.inf

    with loky.ProcessPoolExecutor(env={"TUNER_THREADS": "1", "OPENBLAS_NUM_THREADS": "1"}) as pool:
        found = np.array(list(pool.map(excess, range(len(BEST) * SEEDS))))
    print("  the worst for each epsilon, in per cent:", *found.reshape(-1, SEEDS).max(axis=1).round(2))
    report(
        "Searches within 1% of the best known cost",
        f"{(found <= 1).sum()} of {len(found)}",
        "at least 95%",
        (found <= 1).mean() >= 0.95,
    )
    report("The worst search", f"{found.max():+.2f}%", "within 5%", found.max() <= 5)
    report("Unstable or infeasible answers", f"{np.isinf(found).sum()}", "none", np.isfinite(found).all())
