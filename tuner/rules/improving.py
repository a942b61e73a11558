"""Refine a sweep's formulas, or take richer ones, until their rule passes on the loop."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Mapping
from typing import Any

import numpy as np

from objectives.expressions.evaluate import Array
from studies.correlations import Formula
from tuner.rules.bench import Bench, Case
from tuner.rules.points import Points
from tuner.rules.proof import validate
from tuner.rules.refining import refine
from tuner.rules.rule import Caution, Rule

ATTEMPTS = 4  # for each set of forms: as fitted, then refined
Formulas = dict[str, Formula]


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
