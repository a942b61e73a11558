"""An 18-point sweep against 18 commands, and its rule against independent searches between the points."""

import numpy as np
from timing import command, report

import tuner


def main(folder):
    command(folder, "simulate", "unstable-fopdt")  # fills the kernel cache
    sweep, together, _ = command(folder, "sweep", "unstable-fopdt", "--over", "epsilon=0.1:1.8:0.1")
    apart = [command(folder, "optimize", "unstable-fopdt", f"--set=epsilon={i / 10}") for i in range(1, 19)]
    seconds = sum(taken for _, taken, _ in apart)
    excess = [
        100 * (p["cost"] / one["cost"] - 1) for p, (one, *_) in zip(sweep["points"], apart, strict=True)
    ]
    print(f"  sweep {together:.1f} s, commands {seconds:.1f} s; its best cost {min(excess):+.3f}%")
    report(
        "A sweep's time, against separate commands",
        f"{together / seconds:.2f}",
        "under 0.5",
        together < seconds / 2,
    )
    report("Its worst cost against theirs", f"{max(excess):+.4f}%", "no worse", max(excess) <= 0)

    command(folder, "fit", sweep["study"], "--out", "rule.json")
    rule, rng, rows = tuner.load_rule(f"{folder}/rule.json"), np.random.default_rng(0), []
    for epsilon in np.arange(0.15, 1.8, 0.1):
        gain, tau = rng.choice([-1, 1]) * 10 ** rng.uniform(-3, 3), 10 ** rng.uniform(-3, 4)
        plant = {"epsilon": epsilon, "K": gain, "tau": tau}
        found = tuner.simulate("unstable-fopdt", tuner.rule(rule, set=plant).gains, set=plant)
        best = tuner.optimize("unstable-fopdt", set=plant, db=":memory:").cost
        rows.append((found.stable, 100 * (found.cost / best - 1), found.metrics["overshoot"]))
    stable, excess, overshoot = zip(*rows, strict=True)
    report("Its rule: midpoints stable on all plants", f"{sum(stable)} of {len(rows)}", "all", all(stable))
    report("Its rule: the most cost above a search", f"{max(excess):+.2f}%", "within 2%", max(excess) <= 2)
    report("Its rule: the most overshoot", f"{max(overshoot):.2f}%", "at most 16.5%", max(overshoot) <= 16.5)
