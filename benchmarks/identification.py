"""Coverage of the 95% intervals on synthetic logs, or time and memory on a long one.

python benchmarks/identification.py coverage [LOGS]
python benchmarks/identification.py size ROWS
"""

import resource
import sys
import time

import numpy as np
import pandas as pd
from scipy import signal

import tuner

NOISES = {"white": 0.0, "AR 0.9": 0.9, "AR 0.98": 0.98}


def synthetic(rng, model, pole, rows=600):
    """A log at a random scale and sign, simulated by SciPy on a grid four times finer than its own."""
    h, gain = 10 ** rng.uniform(-6, 3), rng.choice([-1, 1]) * 10 ** rng.uniform(-3, 3)
    tau, zeta, late = rng.uniform(15, 60), rng.uniform(0.2, 0.7), rng.integers(6, 80)
    truth, denominator = {
        "fopdt": ({"K": gain, "tau": tau * h}, [tau, 1]),
        "sopdt": ({"K": gain, "tau": tau * h / 2, "zeta": zeta}, [tau**2 / 4, zeta * tau, 1]),
        "integrating": ({"K": gain / h}, [1, 0]),
    }[model]
    u = np.repeat(rng.choice([-1.0, 1.0], rows // 50 + 1), 50)[:rows]
    if rows == 600 and rng.random() < 0.5:
        u[:] = 1
    u[:50] = 0
    b, a, _ = signal.cont2discrete(([1], denominator), 0.25)
    y = signal.lfilter(b[0], a, np.r_[np.zeros(late), np.repeat(u, 4)])[: 4 * rows : 4]
    noise = signal.lfilter([np.sqrt(1 - pole**2)], [1, -pole], rng.normal(size=rows + 500))[500:]
    y = gain * (y + np.ptp(y) * (3 + rng.uniform(0.005, 0.04) * noise))
    return pd.DataFrame({"time": h * np.arange(rows), "u": 40 + u, "y": y}), truth | {"t0": late * h / 4}


def coverage(count=30):
    for name, pole in NOISES.items():
        for model in ("fopdt", "sopdt", "integrating"):
            rng, hits, chosen, refused = np.random.default_rng(0), [], 0, 0
            for _ in range(count):
                frame, truth = synthetic(rng, model, pole)
                try:
                    found = tuner.identify(frame)
                except tuner.InputError:
                    refused += 1
                    continue
                chosen += found.model == model
                found = found if found.model == model else tuner.identify(frame, model=model)
                hits += [found.intervals[k][0] <= v <= found.intervals[k][1] for k, v in truth.items()]
            print(
                f"{name}, {model}: {np.mean(hits):.0%} covered, {chosen} of {count} chosen, {refused} refused"
            )


def size(rows):
    frame, truth = synthetic(np.random.default_rng(0), "fopdt", 0.0, rows)
    start = time.process_time()
    found = tuner.identify(frame)
    seconds, peak = time.process_time() - start, resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1024
    print(f"{rows:,} rows: {seconds:.1f} s, {peak:.0f} MB, {found.model} {found.parameters}, true {truth}")


if __name__ == "__main__":
    {"coverage": coverage, "size": size}[sys.argv[1]](*map(int, sys.argv[2:]))
