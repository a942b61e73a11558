"""How close the default search comes to the best known mean ISE on `unstable-fopdt`.

Run: python benchmarks/search_quality.py [SEEDS]
"""

import sys

import numpy as np
from reference import long_search

import tuner

# Differential evolution then Nelder-Mead on a separate simulation, for epsilon = 0.1, 0.2, ... 1.9.
BEST = [0.1522, 0.3113, 0.4822, 0.6658, 0.8636, 1.077, 1.308, 1.561, 1.844, 2.164]
BEST += [2.531, 2.964, 3.479, 4.106, 4.906, 5.992, 7.748, 10.6, 16.35]
BETWEEN = [(0.15, -3.0, 0.002), (0.95, 250.0, 7200.0), (1.337, -0.01, 45.0), (1.85, 1.0, 1.0)]


def main(seeds):
    cases = [({"epsilon": (i + 1) / 10}, best) for i, best in enumerate(BEST)]
    cases += [
        (
            {"epsilon": e, "K": gain, "tau": tau},
            long_search(tuner.load_problem("unstable-fopdt", set={"epsilon": e})) * tau,
        )
        for e, gain, tau in BETWEEN
    ]
    excess = []
    for settings, best in cases:
        results = [
            tuner.optimize("unstable-fopdt", set=settings, seed=s, db=":memory:") for s in range(seeds)
        ]
        excess += [100 * (r.cost / best - 1) if r.feasible and r.stable else np.inf for r in results]
        print(
            settings, *(f"{e:+.2f}%" for e in excess[-seeds:]), [r.evaluations for r in results], flush=True
        )
    print(
        f"{np.sum(np.array(excess) <= 1)} of {len(excess)} runs within 1%; the worst is {max(excess):+.2f}%"
    )


if __name__ == "__main__":
    main(int(sys.argv[1]) if len(sys.argv) > 1 else 1)
