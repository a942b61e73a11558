"""An 18-point sweep against 18 commands, and its rule against independent searches between the points.

Run: python benchmarks/sweep_and_rule.py
"""

import json
import subprocess
import sys
import tempfile
import time

import numpy as np

import tuner


def command(folder, *words):
    began = time.perf_counter()
    done = subprocess.run(
        [sys.executable, "-m", "tuner", *words, "--json"], cwd=folder, capture_output=True, check=True
    )
    return json.loads(done.stdout), time.perf_counter() - began


def main(folder):
    command(folder, "simulate", "unstable-fopdt")  # fills the kernel cache
    sweep, together = command(folder, "sweep", "unstable-fopdt", "--over", "epsilon=0.1:1.8:0.1")
    apart = [command(folder, "optimize", "unstable-fopdt", f"--set=epsilon={i / 10}") for i in range(1, 19)]
    seconds = sum(taken for _, taken in apart)
    excess = [100 * (p["cost"] / one["cost"] - 1) for p, (one, _) in zip(sweep["points"], apart, strict=True)]
    print(f"sweep {together:.1f} s, separate commands {seconds:.1f} s: ratio {together / seconds:.2f}")
    print(f"the sweep's costs differ by {min(excess):+.4f}% to {max(excess):+.4f}%")

    command(folder, "fit", sweep["study"], "--out", "rule.json")
    rule, rng, rows = tuner.load_rule(f"{folder}/rule.json"), np.random.default_rng(0), []
    for epsilon in np.arange(0.15, 1.8, 0.1):
        gain, tau = rng.choice([-1, 1]) * 10 ** rng.uniform(-3, 3), 10 ** rng.uniform(-3, 4)
        plant = {"epsilon": epsilon, "K": gain, "tau": tau}
        found = tuner.simulate("unstable-fopdt", tuner.rule(rule, set=plant).gains, set=plant)
        best = tuner.optimize("unstable-fopdt", set=plant, db=":memory:").cost
        rows.append((found.stable, 100 * (found.cost / best - 1), found.metrics["overshoot"]))
    stable, excess, overshoot = zip(*rows, strict=True)
    print(f"rule: stable at {sum(stable)} of {len(rows)} midpoints, cost at most {max(excess):+.2f}%,")
    print(f"overshoot at most {max(overshoot):.2f}%", rule.formulas)


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as scratch:
        main(scratch)
