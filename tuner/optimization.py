"""Run a search as a stored study, and check its winner before reporting it."""

from __future__ import annotations

import hashlib
import json
import platform
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from importlib import metadata

import numpy as np

from objectives.assessment import Assessment, Notice, assess
from objectives.errors import InputError, unknown
from objectives.problem import Problem
from studies.records import StudySpec, Trial
from studies.store import Store
from tuner.diagnosis import at_bounds, flat_directions
from tuner.results import Result, make_result
from tuner.search.default import default_budget, search
from tuner.search.ledger import Ledger, standing

MAX_TRIALS = 1_000_000
METHODS = {"default": search}


@dataclass(frozen=True)
class Progress:
    study: str
    stage: str
    trials: int
    budget: int
    best: float | None  # the lowest feasible cost so far


def _check(problem: Problem, method: str, budget: int, seed: int) -> None:
    if method not in METHODS:
        raise unknown("method", method, METHODS)
    if not 1 <= budget <= MAX_TRIALS:
        raise InputError(f"--trials is {budget}. Give a number from 1 to {MAX_TRIALS:,}.")
    if not 0 <= seed < 2**31:
        raise InputError(f"--seed is {seed}. Give a number from 0 to {2**31 - 1}.")
    known = {gain.name for gain in problem.tuned} | problem.fixed.keys()
    if missing := [name for name in problem.loop.law.gains if name not in known]:
        raise InputError(
            f"{problem.name}, [tune]: no bounds for {', '.join(missing)}. "
            f"Add {missing[0]} = {{ min = ..., max = ... }}, or a number to fix it."
        )
    if not problem.tuned:
        raise InputError(f"{problem.name}, [tune]: every gain is fixed. Give one a range, or use simulate.")


def _spec(problem: Problem, method: str, budget: int, seed: int) -> StudySpec:
    meaning = {key: value for key, value in problem.document.items() if key != "description"}
    packages = ("loop-tuner", "numpy", "numba", "optuna")
    return StudySpec(
        problem_name=problem.name,
        controller=problem.controller,
        constants=problem.constants,
        problem=problem.document,
        fingerprint=hashlib.sha256(json.dumps(meaning, sort_keys=True).encode()).hexdigest(),
        method=method,
        seed=seed,
        budget=budget,
        versions={"python": platform.python_version()} | {name: metadata.version(name) for name in packages},
    )


def _winner(problem: Problem, trials: Sequence[Trial]) -> Assessment:
    """The best trial that passes the thorough check, or else the nearest miss.

    Neighbours tend to fail alike, so each retry goes further down the ranking.
    """
    ranked, rank, first = sorted(trials, key=standing), 0, None
    while True:
        found = assess(problem, problem.complete(ranked[rank].gains))
        first = first or found
        rank += 1 + rank // 2
        if found.feasible or rank >= len(ranked) or not ranked[rank].feasible:
            return found if found.feasible else first


def _warnings(problem: Problem, found: Assessment, ledger: Ledger, passed_over: bool) -> list[Notice]:
    if found.feasible:
        notices = at_bounds(problem, found.gains) + flat_directions(problem, found.gains)
    else:
        what = (
            "No stabilising settings were found"
            if "stability" in found.unmet
            else "No settings meet the requirements"
        )
        message = f"{what}. The nearest miss is shown; do not use it. It fails: {'; '.join(found.unmet)}."
        notices = [Notice("infeasible", message), *at_bounds(problem, found.gains)]
    if passed_over:
        notices.append(
            Notice("rechecked", "Cheaper gains failed the final check, so these may not be the best.")
        )
    if len(ledger.trials) >= ledger.budget:
        advice = "To go on, name this study with --study and raise --trials."
        notices.append(Notice("budget", f"The search used all its trials before it converged. {advice}"))
    return notices


def run_study(
    problem: Problem,
    store: Store,
    *,
    method: str,
    trials: int | None,
    seed: int,
    study: str | None,
    progress: Callable[[Progress], None] | None,
) -> Result:
    budget = default_budget(len(problem.tuned)) if trials is None else trials
    _check(problem, method, budget, seed)
    rows = [
        [gain.position(given[gain.name]) for gain in problem.tuned] for given in problem.baselines.values()
    ]
    seeds = np.array(rows).reshape(-1, len(problem.tuned))
    searched = problem.with_substeps(problem.substeps)
    with store.begin(_spec(problem, method, budget, seed), study) as writer:
        stored = writer.stored()
        costs = [trial.costs[0] for trial in stored if trial.feasible]

        def record(new: Sequence[Trial]) -> None:
            writer.add(new)
            costs[:] = sorted(c for c in [*costs, *(t.costs[0] for t in new if t.feasible)] if c is not None)[
                :1
            ]
            if progress:
                progress(
                    Progress(writer.name, ledger.stage, len(ledger.trials), budget, next(iter(costs), None))
                )

        ledger = Ledger(searched, budget=budget, stored=stored, record=record)
        while True:
            METHODS[method](ledger, seeds, seed)
            pool = ledger.current() or ledger.trials
            best = min(pool, key=standing)
            found = assess(searched, problem.complete(best.gains))
            if found.substeps == searched.substeps or not found.converged:
                break
            # The search was misled by too coarse an integration, so it runs again at the finer one.
            searched = problem.with_substeps(found.substeps)
            seeds = np.vstack([[gain.position(best.gains[gain.name]) for gain in problem.tuned], seeds])
            ledger.restart(searched, f"x{found.substeps}")
        if best.feasible and not found.feasible:
            found = _winner(searched, pool)
        cheapest = best.costs[0] or 0.0
        passed_over = found.feasible and (found.cost or 0.0) > cheapest + 0.01 * abs(cheapest)
        warnings = _warnings(searched, found, ledger, passed_over)
        result = make_result(
            problem, found, study=writer.name, evaluations=len(ledger.trials), warnings=warnings
        )
        writer.finish(
            result.to_dict(), cost=result.cost if result.feasible else None, feasible=result.feasible
        )
    return result
