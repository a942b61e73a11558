"""Try a rule on the loop: at a sweep's points and between them, against a search at each."""

from __future__ import annotations

import contextlib
import re
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any, Literal

import numpy as np

from objectives.assessment import assess
from objectives.errors import InputError
from objectives.expressions.parser import names_in
from objectives.expressions.scope import numeric_scope
from objectives.problem import Problem
from studies.records import Study
from tuner.optimization import positions_of
from tuner.rules.rule import Caution, Rule
from tuner.sweeps.book import Book
from tuner.sweeps.grid import Grid, Index
from tuner.sweeps.pins import Pin
from tuner.sweeps.recipe import Recipe
from tuner.sweeps.visit import Visit

MAX_CASES = 60  # of each kind
_SWITCH = re.compile(r" if (\w+) <= ([-+.e\d]+) else ")
_SCALE_FREE = ("overshoot", "ms", "mt", "phase_margin")


@dataclass(frozen=True)
class Case:
    """A plant on which to try a rule."""

    values: dict[str, float]
    problem: Problem
    best: float | None  # the cost that a search found; None if it found nothing feasible, or none was made
    within: dict[str, list[float]]  # the part of the range that it speaks for
    swept: bool = False

    def physical(self, rule: Rule, dimensionless: Mapping[str, Any]) -> dict[str, Any]:
        numbers = numeric_scope(self.problem.constants)
        return {k: v * numbers.number(rule.scales.get(k, 1.0), k) for k, v in dimensionless.items()}


def evenly(items: Sequence[Any], count: int = MAX_CASES) -> list[Any]:
    return [
        items[i]
        for i in np.unique(np.linspace(0, len(items) - 1, min(count, len(items))).round().astype(int))
    ]


def box(grid: Grid, corners: Sequence[Index], reach: int) -> dict[str, list[float]]:
    """The span of the corners and `reach` more points each way. An open box must stick out to hold an end."""
    spans = {}
    for axis, (name, values) in enumerate(grid.axes.items()):
        low, high = corners[0][axis] - reach, corners[-1][axis] + reach
        pad = max(values[-1] - values[0], abs(values[0]), 1e-300)
        spans[name] = [
            values[low] if 0 <= low < high else values[0] - pad,
            values[high] if low < high < len(values) else values[-1] + pad,
        ]
    return spans


def _under(problem: Problem, result: Mapping[str, Any]) -> Problem:
    """With the limits that a result was found under, which differ where automatic ones were relaxed."""
    return problem.varied(goal=problem.goal.with_constraints(result["constraints"]))


class Bench:
    """A sweep's plants: `swept` to shape a rule on, and `between` to judge it on."""

    def __init__(self, study: Study, recipe: Recipe, book: Book, tick: Callable[[int, int], None]) -> None:
        grid, self.recipe = Grid(study.problem["over"]), recipe
        results = {index: book.result(grid.at(index)) for index in grid.indices()}
        solved = {index: result for index, result in results.items() if result and result["feasible"]}
        problems = {index: _under(recipe.at(grid.at(index)), result) for index, result in solved.items()}
        self.swept = [
            Case(grid.at(index), problems[index], solved[index]["cost"], box(grid, [index], 1), swept=True)
            for index in evenly(list(solved))
        ]
        cells = evenly([cell for cell in grid.cells() if len(cell) > 1 and solved.keys() >= set(cell)])
        pins = [Pin(**pin) for pin in (study.result or {}).get("pins", [])]
        visits = []
        for cell in cells:
            corners = np.vstack([positions_of(problems[index], [solved[index]["gains"]]) for index in cell])
            starts = np.vstack([corners.mean(axis=0), corners]).tolist()
            visits.append(
                Visit(grid.within(cell, 0.5), starts, pins, study.method, study.seed, study.budget, True)
            )
        count = iter(range(1, len(visits) + 1))
        book.run(visits, lambda: tick(next(count), len(visits)))
        # A rule is refined at the guards and not at the midpoints, which are then a fair test.
        self.between, self.guards = list[Case](), list[Case]()
        for cell, visit in zip(cells, visits, strict=True):
            if result := book.result(visit.values):
                best, span = result["cost"] if result["feasible"] else None, box(grid, cell, 0)
                self.between.append(Case(visit.values, _under(recipe.at(visit.values), result), best, span))
                for values in (grid.within(cell, share) for share in (0.25, 0.75) if best is not None):
                    with contextlib.suppress(InputError):
                        self.guards.append(Case(values, _under(recipe.at(values), result), None, span))

    def switches(self, rule: Rule) -> list[Case]:
        """The plants just either side of each switch in a rule, where its pieces reach furthest."""
        cases = []
        found = {m.groups() for text in rule.formulas.values() for m in _SWITCH.finditer(str(text))}
        for name, limit in sorted(found):
            for case in self.between:
                low, high = case.within.get(name, (0.0, 0.0))
                for value in (float(limit), float(limit) + 1e-6 * (high - low)):
                    if low < value < high and (values := case.values | {name: value}) != case.values:
                        problem = self.recipe.at(values)
                        problem = problem.varied(
                            goal=problem.goal.with_constraints(case.problem.goal.constraints)
                        )
                        cases.append(Case(values, problem, None, case.within))
        return cases


def _check(rule: Rule, case: Case, tolerance: float) -> dict[str, Any]:
    row: dict[str, Any] = {"set": case.values, "swept": case.swept, "best_cost": case.best}
    gains = case.physical(rule, {k: float(v) for k, v in rule.dimensionless(case.values).items()})
    try:
        found = assess(case.problem, case.problem.complete(gains))
    except InputError as error:
        blank = dict.fromkeys(("gains", "cost", "excess_percent", "metrics"))
        return row | blank | {"stable": False, "feasible": False, "passed": False, "faults": [str(error)]}
    excess = None
    if found.cost is not None and case.best is not None:
        excess = 100 * (found.cost - case.best) / (abs(case.best) or 1.0)
    faults = ["it is not stable" if text == "stability" else f"it misses {text}" for text in found.unmet]
    if excess is not None and excess > tolerance and found.stable is not False:
        faults.append(f"it costs {excess:.1f}% more than a search finds")
    verdict = {"stable": found.stable, "feasible": found.feasible, "passed": not faults, "faults": faults}
    return (
        row
        | {"gains": gains, "cost": found.cost, "excess_percent": excess, "metrics": found.metrics}
        | verdict
    )


def validate(rule: Rule, bench: Bench, tolerance: float) -> tuple[dict[str, Any], list[Caution]]:
    """The verdict on the rule as printed, and a caution for each place where it fails."""
    checked = [(case, _check(rule, case, tolerance)) for case in (*bench.between, *bench.swept)]
    # No search was made at these, so they are listed only where they fail.
    extra = [(case, _check(rule, case, tolerance)) for case in (*bench.guards, *bench.switches(rule))]
    checked += [(case, row) for case, row in extra if not row["passed"]]
    checked.sort(key=lambda pair: list(pair[0].values.values()))
    rows, cautions = [row for _, row in checked], []
    for case, row in checked:
        if not row["passed"]:
            place = ", ".join(f"{name} = {value:g}" for name, value in case.values.items())
            unstable = "it is not stable" in row["faults"] or row["gains"] is None
            message = f"The rule fails at {place}: {'; '.join(row['faults'])}"
            cautions.append(
                Caution(
                    within=case.within,
                    code="validation",
                    message=message + "." * (not unstable),
                    refuse=unstable,
                )
            )
    verdicts = {row["stable"] for row in rows}
    summary = {
        "passed": not cautions and bool(bench.between),
        "stable": False if False in verdicts else None if None in verdicts else True,
        "feasible": all(row["feasible"] for row in rows),
        "max_excess_percent": max(
            (r["excess_percent"] for r in rows if r["excess_percent"] is not None), default=None
        ),
        "tolerance_percent": tolerance,
        "points": [row for row in rows if not row["swept"]],
        "swept_points": [row for row in rows if row["swept"]],
    }
    return summary, cautions


def free_constants(rule: Rule, bench: Bench) -> dict[str, Literal["any sign", "same sign"]]:
    """The constants in the scales with which the whole loop does scale, so that the rule holds for any."""

    def behaviour(case: Case, change: Mapping[str, float]) -> np.ndarray:
        try:
            problem = bench.recipe.at({**case.values, **change})
            moved = Case(case.values, problem, None, {})
            found = assess(problem, problem.complete(moved.physical(rule, rule.dimensionless(case.values))))
        except InputError:
            return np.full(1, np.inf)
        rows = [[p.stable is True, *(p.metrics.get(name) for name in _SCALE_FREE)] for p in found.plants]
        return np.array(rows, dtype=float)

    def invariant(name: str, *factors: float) -> bool:
        return all(
            np.allclose(
                behaviour(case, {name: factor * case.problem.constants[name]}), usual, 0.02, 0.05, True
            )
            for case, usual in references
            for factor in factors
        )

    references = [(case, behaviour(case, {})) for case in evenly(bench.swept, 2)]
    mentioned = {name for scale in rule.scales.values() for name in names_in(scale)}
    while (
        more := {n for name in mentioned & rule.constants.keys() for n in names_in(rule.constants[name])}
        - mentioned
    ):
        mentioned |= more
    return {
        name: "any sign" if invariant(name, -1.0) else "same sign"
        for name, source in rule.constants.items()
        if name in mentioned
        and name not in rule.range
        and not names_in(source)
        and invariant(name, 0.013, 77.0)
    }
