"""The thorough check of one set of gains, made before any figure is reported."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from objectives.errors import Notice
from objectives.expressions.evaluate import Array
from objectives.linear.stability import Finding
from objectives.objective import Batch
from objectives.problem import Problem
from objectives.simulation.metrics import BAND
from objectives.simulation.simulator import Runs

STEP_TOLERANCE = 1e-3
LONGER = 10
_REASONS = {
    Finding.SATURATED: "the last set point needs an input or a state beyond its limits",
    Finding.NOT_SMOOTH: "the loop has a hard switch or an infinite slope at its steady state",
}


@dataclass(frozen=True)
class PlantVerdict:
    name: str
    stable: bool | None
    spectral_radius: float | None
    reason: str | None
    settled: bool
    metrics: dict[str, float | None]


@dataclass(frozen=True)
class Assessment:
    gains: dict[str, float]
    cost: float | None
    metrics: dict[str, float | None]
    stable: bool | None
    feasible: bool
    unmet: list[str]
    plants: list[PlantVerdict]
    warnings: list[Notice]
    substeps: int  # the coarsest integration that passed the error check
    converged: bool
    costs: list[float | None]  # one for each objective; `cost` is the first


def finite(value: float) -> float | None:
    return float(value) if np.isfinite(value) else None


def missed_constraints(problem: Problem, batch: Batch) -> list[str]:
    """Those that the first candidate misses."""
    margins = zip(problem.goal.constraints, batch.margins[0], strict=True)
    return list(dict.fromkeys(text for text, margin in margins if not margin <= 0))


def _converged(problem: Problem, gains: Array) -> tuple[Runs, int, bool]:
    """Halve the integration step until the error integrals stop moving."""
    substeps = problem.substeps
    runs = problem.simulator.run(gains, substeps, traces=True)
    if problem.simulator.kernel.exact or problem.loop.method != "auto":
        return runs, substeps, True
    # Four times, since a sample that a delay already splits may gain no steps from two.
    while 4 * substeps <= min(4 * problem.most_substeps, 256 * problem.substeps):
        finer = problem.simulator.run(gains, 4 * substeps, traces=True)
        pairs = [(runs.metrics[name], finer.metrics[name]) for name in ("ise", "iae")]
        agree = all(np.allclose(a, b, rtol=STEP_TOLERANCE, atol=1e-24, equal_nan=True) for a, b in pairs)
        # Two runs that blow up agree only if they do so at the same time.
        if agree and np.allclose(runs.survived, finer.survived, rtol=0.05):
            return runs, substeps, True
        runs, substeps = finer, 4 * substeps
    return runs, min(substeps, problem.most_substeps), False


def _errors(problem: Problem, runs: Runs, samples: Array) -> Array:
    """|e| by plant, output and sample."""
    outputs = len(problem.loop.plant.outputs)
    return np.abs(samples[:, :outputs].T - runs.traces[0, :, :outputs])


def _longer_run(problem: Problem, gains: Array, substeps: int, rates: Array) -> list[str | None]:
    """For each plant, what a longer run shows to be wrong, if anything."""
    factor = int(
        np.clip(
            20_000_000 // (problem.loop.scenario.samples.size * 3 + len(problem.loop.scenario) * len(rates)),
            2,
            LONGER,
        )
    )
    scenario = problem.loop.scenario.extended(factor)
    runs = problem.simulator.run(gains, substeps, traces=True, scenario=scenario)
    errors = _errors(problem, runs, scenario.samples)
    quarters = np.array_split(errors, 4, axis=-1)
    earlier, later, peak = quarters[1].max(axis=-1), quarters[3].max(axis=-1), quarters[0].max(axis=-1)
    swing = np.ptp(quarters[3], axis=-1)
    steady = problem.stability.steady_errors(gains)
    faults: list[str | None] = []
    for i, rate in enumerate(rates):
        # Where the linearised loop would have decayed well, a lasting error is another attractor.
        should_be_over = problem.loop.autonomous and np.isfinite(rate) and rate * len(scenario) / 2 < -1
        away = np.maximum(np.abs(later[i] - steady[i]), swing[i]) > BAND * peak[i]
        if runs.survived[0, i] < 1:
            faults.append(f"a run {factor} times as long diverges")
        elif ((later[i] > 1.2 * earlier[i]) & (later[i] > BAND * peak[i])).any():
            faults.append(f"the error keeps growing in a run {factor} times as long")
        elif should_be_over and (away & (later[i] > 0.9 * earlier[i])).any():
            faults.append("it is stable only near its steady state, which this run leaves and never regains")
        else:
            faults.append(None)
    return faults


def _place(problem: Problem, point: int) -> str:
    """The operating point, where there are several."""
    points, scenario = problem.stability.points, problem.loop.scenario
    values = zip(
        scenario.names, points[point][1], np.ptp([signals for _, signals in points], axis=0), strict=True
    )
    kinds = {"r": "set point ", "d": "load ", "w": ""}
    shown = [f"{kinds[name[0]]}{name[2:]} = {value:.4g}" for name, value, spread in values if spread]
    return f" at {', '.join(shown)}" if shown else ""


def _lost(problem: Problem, errors: Array) -> list[Notice]:
    """A loop in a moving scenario never settles, so a long spell far off is the sign to look for."""
    scenario, outputs = problem.loop.scenario, list(problem.loop.plant.outputs)
    reach = np.ptp(np.vstack([scenario.before, scenario.samples])[:, : len(outputs)], axis=0)
    shares = np.where(reach > 0, (errors > 0.5 * reach[:, None]).mean(axis=-1).max(axis=0), 0)
    text = (
        "{} is off its set point by over half the set point's range for {:.0%} of the run. Look at the plot."
    )
    return [
        Notice("not-tracking", text.format(y, share))
        for y, share in zip(outputs, shares, strict=True)
        if share > 0.1
    ]


def _grouped(plants: list[PlantVerdict], stable: bool | None) -> list[tuple[str, str]]:
    groups: dict[str, list[str]] = {}
    for plant in plants:
        if plant.stable is stable:
            groups.setdefault(plant.reason or "", []).append(plant.name)
    return [("; ".join(names), reason) for reason, names in groups.items()]


def _warnings(plants: list[PlantVerdict], converged: bool, restless: bool) -> list[Notice]:
    found = [Notice("unstable", f"Not stable ({names}): {why}.") for names, why in _grouped(plants, False)]
    found += [
        Notice("not-linearisable", f"No stability verdict ({names}): {why}. A longer run showed no growth.")
        for names, why in _grouped(plants, None)
    ]
    if not restless and (late := [p.name for p in plants if p.stable is not False and not p.settled]):
        found.append(
            Notice(
                "not-settled",
                f"Not settled by the end of the run ({'; '.join(late)}): the cost depends on the duration.",
            )
        )
    if not converged:
        found.append(
            Notice(
                "step-size", "The figures still change with the integration step, so they are approximate."
            )
        )
    return found


@np.errstate(all="ignore")
def assess(problem: Problem, gains: Mapping[str, float]) -> Assessment:
    """Figures at a checked integration step, and a verdict for each plant. `gains` holds all the law's."""
    if own := problem.own_assessment(gains):
        return own
    loop = problem.loop
    row = np.array([[gains[name] for name in loop.law.gains]], dtype=float)
    runs, substeps, converged = _converged(problem, row)
    local = problem.stability.check(row, runs.ends, exact=True, with_margins=len(loop.family.labels))
    batch = problem.judge(row, runs, local)

    errors = _errors(problem, runs, loop.scenario.samples)
    outputs = len(loop.plant.outputs)
    steps = np.abs(loop.scenario.jumps[:, :outputs]).max(axis=0)
    band = BAND * np.where(steps > 0, steps, errors.max(axis=-1))
    if loop.scenario.noisy:
        band = np.maximum(band, 4 * errors[..., len(loop.scenario) // 2 :].std(axis=-1))
    settled = (errors[..., int(0.95 * len(loop.scenario)) :].max(axis=-1) <= band).all(axis=-1)
    rates, findings = local.rate[0], local.finding[0]
    open_ = (runs.survived[0] == 1) & (rates <= 0) & (findings != Finding.NO_STEADY_STATE)
    nonlinear = not problem.stability.linear or bool(loop.resets) or np.isfinite(loop.limits).any()
    doubtful = open_ & ((findings != Finding.LINEARISED) | (~settled & nonlinear))
    faults = _longer_run(problem, row, substeps, np.where(findings, -np.inf, rates)) if doubtful.any() else []

    plants = []
    for i, name in enumerate(loop.family.labels):
        radius = float(np.exp(rates[i] * (loop.hold or 1))) if np.isfinite(rates[i]) else None
        if rates[i] > 0:
            assert local.worst is not None
            fault = (
                f"the linearised loop has spectral radius {radius:.7g}{_place(problem, local.worst[0, i])}"
            )
            if rates[i] * (loop.hold or 1) < 1e-8:
                fault += ", too close to 1 to call stable"
        elif runs.survived[0, i] < 1:
            fault = "the run diverges" + " or meets a singular point" * bool(loop.law.review)
        elif findings[i] == Finding.NO_STEADY_STATE:
            fault = "no steady state was found, so the law seems unable to hold the set point"
        else:
            fault = faults[i] or "" if doubtful[i] else ""
        verdict = False if fault else None if findings[i] else True
        metrics = {key: finite(runs.metrics[key][0, i]) for key in loop.metric_names}
        metrics |= {key: finite(values[0, i]) for key, values in local.margins.items()}
        reason = fault or _REASONS.get(findings[i])
        plants.append(PlantVerdict(name, verdict, radius, reason, bool(settled[i]), metrics))

    verdicts = {plant.stable for plant in plants}
    stable = False if False in verdicts else None if None in verdicts else True
    unmet = missed_constraints(problem, batch)
    if stable is False and (problem.goal.require_stable or runs.survived.min() < 1):
        unmet.insert(0, "stability")
    elif not np.isfinite(batch.costs).all():
        unmet.append(f"a finite {problem.goal.minimize}")
    warnings = _warnings(plants, converged, loop.scenario.ends_moving)
    warnings += _lost(problem, errors) if loop.scenario.ends_moving else []
    cost = finite(batch.cost[0])
    return Assessment(
        dict(gains),
        cost,
        plants[0].metrics,
        stable,
        not unmet,
        unmet,
        plants,
        warnings,
        substeps,
        converged,
        [finite(c) for c in batch.costs[0]],
    )
