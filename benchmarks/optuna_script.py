"""The script that a user would write without tuner: Optuna's defaults on SQLite, around a plain loop.

Run: python benchmarks/optuna_script.py [TRIALS]. It prints the best cost of `unstable-fopdt`.
"""

import math
import sys

import optuna

EPSILON, H, STEPS = 1.2, 0.01, 10_000


def family(epsilon):
    """K, tau and t0 of the seven plants."""
    spreads = (0.3 * (1 - epsilon / 2) ** 2, 0.2 * (1 - epsilon / 2), 0.2 * (1 - epsilon / 2))
    moves = [(0, 0.0)] + [(i, sign * spread) for i, spread in enumerate(spreads) for sign in (1, -1)]
    return [[x * (1 + d * (i == j)) for j, x in enumerate((1.0, 1.0, epsilon))] for i, d in moves]


def run(k_d, delta, lambda1, lambda0, gain, tau, t0):
    """ISE and overshoot of a unit step, with the plant advanced exactly."""
    whole = math.ceil(round(t0 / H, 9)) - 1
    pole, new = math.exp(H / tau), gain * math.expm1((H - (t0 - whole * H)) / tau)
    old, c = gain * (pole - 1) - new, (1 - EPSILON) / EPSILON - lambda1
    sent = [0.0] * (whole + 1)
    y = last = integral = top = 0.0
    ise = -H / 2
    for k in range(STEPS + 1):
        e, slope = 1 - y, (y - last) / H
        surface = lambda1 * e + lambda0 * integral - slope
        sent.append(EPSILON * (c * slope + lambda0 * e) - y + k_d * surface / (abs(surface) + delta))
        ise += H * e * e
        top = max(top, y)
        integral, last, y = integral + H * e, y, pole * y + old * sent[k] + new * sent[k + 1]
    return ise - H / 2 * e * e, 100 * max(top - 1, 0)


def objective(trial):
    bounds = {"K_D": (1e-3, 100), "delta": (1e-2, 100), "lambda1": (1e-3, 50), "lambda0": (1e-6, 500)}
    gains = [trial.suggest_float(name, *ends, log=True) for name, ends in bounds.items()]
    runs = [run(*gains, *plant) for plant in family(EPSILON)]
    cost, excess = sum(ise for ise, _ in runs) / len(runs), runs[0][1] - 15
    trial.set_constraint("overshoot", excess if math.isfinite(excess) else 1e300)
    return cost if math.isfinite(cost) else 1e300


if __name__ == "__main__":
    optuna.logging.set_verbosity(optuna.logging.ERROR)
    study = optuna.create_study(storage="sqlite:///optuna.db", sampler=optuna.samplers.TPESampler(seed=0))
    study.optimize(objective, n_trials=int(sys.argv[1]) if len(sys.argv) > 1 else 500)
    print(study.best_value)
