"""A rule from a sweep: fitted to its gains, then refined or made richer until it passes on the loop."""

from __future__ import annotations

import contextlib
import functools
import shlex
from collections.abc import Callable, Iterable, Mapping
from typing import Any

import numpy as np

from objectives.errors import InputError
from objectives.expressions.evaluate import Array
from objectives.expressions.scope import numeric_scope
from objectives.files.document import builtin_names
from studies.correlations import Formula
from studies.records import Study
from studies.store import Store
from tuner.render import law_title
from tuner.rules.points import Points
from tuner.rules.proof import Bench, Case, box, validate
from tuner.rules.refining import refine
from tuner.rules.result import Curves
from tuner.rules.rule import Caution, Rule
from tuner.sweeps.grid import Grid
from tuner.sweeps.recipe import Recipe
from tuner.sweeps.record import Sweep

ATTEMPTS = 4  # for each set of forms: as fitted, then refined
Formulas = dict[str, Formula]


def _command(study: Study) -> str:
    words = [study.problem_name + ".toml" * (study.problem_name not in builtin_names())]
    words += ["--controller", study.controller]
    for name, text in study.problem["given"].items():
        words += ["--over", f"{name}={text}"]
    for name, value in study.problem["set"].items():
        words += ["--set", f"{name}={value}"]
    for flag, value in (
        ("--method", study.method),
        ("--seed", study.seed),
        ("--trials", study.problem["trials"]),
    ):
        words += [flag, str(value)] * (value not in ("default", 0, None))
    return shlex.join(["tuner", "sweep", *words, "--study", study.name])


def sweep_points(store: Store, study: Study, sweep: Sweep) -> tuple[Points, dict[str, Any]]:
    """The feasible points' dimensionless gains, and all that a rule needs besides its formulas."""
    solved, grid = [point for point in sweep.points if point.feasible], Grid(sweep.over)
    if not solved:
        raise InputError(f'no point of the sweep "{study.name}" is feasible, so there is nothing to fit.')
    first = store.study(solved[0].result["study"])
    tune, x = first.problem["tune"], {name: np.array([p.set[name] for p in solved]) for name in sweep.over}
    scales = {name: given.get("scale", 1.0) for name, given in tune.items() if isinstance(given, dict)}
    rows = []
    for point in solved:
        numbers = numeric_scope(store.study(point.result["study"]).constants)
        rows.append(
            {name: point.result["gains"][name] / numbers.number(s, name) for name, s in scales.items()}
        )
    order = [name for name in solved[0].result["gains"] if name in scales]
    gains = {name: np.array([float(f"{row[name]:.12g}") for row in rows]) for name in order}
    fixed = {
        k: tune.get(k, v) for k, v in solved[0].result["gains"].items() if k not in scales and v is not None
    }
    cautions, notes = [], []
    for index, point in zip(grid.indices(), sweep.points, strict=True):
        if not point.feasible:
            place = ", ".join(f"{name} = {value:g}" for name, value in point.set.items())
            message = f"the sweep found no feasible gains at {place}"
            cautions.append(
                Caution(within=box(grid, [index], 1), code="infeasible", message=message, refuse=True)
            )
    if cautions:
        notes.append(f"{len(cautions)} of the sweep's points are not feasible. The rule refuses to go there.")
    goal = "; ".join([f"least {solved[0].result['minimize']}", *study.problem["constraints"]])
    period = first.problem.get("controller", {}).get("sample_time")
    sampled = f"; sample time {period}" * (
        period is not None and "sample_time" not in solved[0].result["chosen"]
    )
    law = law_title(study.controller)
    frame = {
        "description": f"{law} for {study.problem_name}: {goal}{sampled}",
        "problem": study.problem_name,
        "controller": study.controller,
        "command": _command(study),
        "scales": {name: scales[name] for name in order},
        "fixed": fixed,
        "constants": study.problem["source"].get("constants", {}),
        "cautions": cautions,
    }
    return Points(x, gains, notes), frame


def baseline_curves(recipe: Recipe, rule: Rule, names: Iterable[str]) -> dict[str, Curves]:
    """The problem's own baselines over the variables, in the rule's dimensionless terms."""

    @functools.cache
    def at(values: tuple[float, ...]) -> dict[str, dict[str, float]]:
        with contextlib.suppress(InputError):
            problem = recipe.at(dict(zip(rule.range, values, strict=True)))
            scale = {k: numeric_scope(problem.constants).number(s, k) for k, s in rule.scales.items()}
            return {
                name: {k: gains[k] / scale[k] for k in scale} for name, gains in problem.baselines.items()
            }
        return {}

    def curves(name: str, x: Mapping[str, Array]) -> dict[str, Array]:
        rows = [at(values).get(name, {}) for values in zip(*(x[k].tolist() for k in rule.range), strict=True)]
        shown = sum(map(bool, rows)) > 2  # a table of settings is no curve
        return {k: np.array([row.get(k, np.nan) for row in rows]) for k in rule.scales if shown}

    return {name: functools.partial(curves, name) for name in names}


def _badness(validation: Mapping[str, Any]) -> tuple[int, int, float]:
    rows = validation["points"] + validation["swept_points"]
    unstable, failed = sum(row["stable"] is False for row in rows), sum(not row["passed"] for row in rows)
    return unstable, failed, validation["max_excess_percent"] or 0.0


def _nearest_optima(points: Points, cases: list[Case]) -> Array:
    x, y = np.column_stack(list(points.x.values())), np.column_stack(list(points.gains.values()))
    where = np.array([[case.values[name] for name in points.x] for case in cases])
    return y[np.abs((where[:, None] - x) / np.ptp(x, axis=0)).sum(axis=2).argmin(axis=1)]


def prove(
    rungs: Iterable[Formulas],
    written: Callable[[Formulas], Rule],
    points: Points,
    bench: Bench,
    tolerance: float,
    report: Callable[[str], None],
) -> tuple[Formulas, Formulas, dict[str, Any], list[Caution]]:
    """The first formulas that pass, or the least bad: as fitted, as refined, their verdict and cautions."""
    tried: list[tuple[Formulas, Formulas, dict[str, Any], list[Caution]]] = []
    for fitted in rungs:
        formulas, cases = fitted, [*bench.swept, *bench.guards, *bench.switches(written(fitted))]
        for attempt in range(ATTEMPTS):
            report("validating")
            validation, cautions = validate(written(formulas), bench, tolerance)
            if not cautions:
                return fitted, formulas, validation, cautions
            # No refining closes a gap of ten times the best that an earlier form reached.
            excess = [
                _badness(one[2])[2] for one in tried if one[0] is not fitted and one[2]["stable"] is not False
            ]
            hopeless = bool(excess) and _badness(validation)[2] > 10 * max(min(excess), tolerance)
            stuck = hopeless or (attempt > 1 and _badness(validation)[:2] >= _badness(tried[-1][2])[:2])
            tried.append((fitted, formulas, validation, cautions))
            moving = {name: formula for name, formula in formulas.items() if np.ptp(points.gains[name])}
            if stuck or not moving or attempt == ATTEMPTS - 1:
                break
            if attempt:
                failed = [row["set"] for row in validation["points"] if not row["passed"]]
                cases += [case for case in bench.between if case.values in failed]
            report("refining")
            formulas = formulas | refine(written(formulas), moving, cases, _nearest_optima(points, cases))
    return min(tried, key=lambda one: _badness(one[2]))
