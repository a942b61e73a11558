"""The call behind `tuner fit`."""

from __future__ import annotations

import itertools
import math
import shlex
from collections.abc import Callable, Mapping, Sequence
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from objectives.errors import InputError, Notice, located, shorten, unknown
from objectives.expressions.evaluate import Array
from objectives.expressions.names import canonical
from studies import names
from studies.correlations import Formula
from studies.store import Store
from tuner.progress import Stage
from tuner.rules.catalogue import load_rule, shipped_rules
from tuner.rules.choosing import Forms, ladder, read_forms
from tuner.rules.points import Points, read_points
from tuner.rules.result import Curves, Fit, evidence
from tuner.rules.rule import Caution, Rule, rule_from
from tuner.sweeps.record import Sweep, read_sweep

if TYPE_CHECKING:
    import pandas as pd

Columns = str | int | Sequence[str | int] | None
SHOWN = 8  # failures
_UNCHECKED = "The rule has not been tried on a loop. Check its gains with tuner simulate before using them."


def _listed(columns: Columns) -> list[str]:
    return [str(one) for one in ([columns] if isinstance(columns, str | int) else columns or [])]


def _written(frame: Mapping[str, Any], points: Points, formulas: Mapping[str, Formula]) -> Rule:
    known = np.isfinite(list(points.gains.values()))
    # Each formula reaches only as far as its own cells do.
    spans = {
        k: [max(x[row].min() for row in known), min(x[row].max() for row in known)]
        for k, x in points.x.items()
    }
    if any(low > high for low, high in spans.values()):
        raise InputError(
            "the gains' columns are filled over ranges that do not overlap. Fit each with --gain."
        )
    with located("--form"):
        return rule_from({**frame, "range": spans, "formulas": {k: f.text for k, f in formulas.items()}})


def _within_range(rule: Rule, x: Mapping[str, Array]) -> dict[str, Array]:
    inside = np.all(
        [(low <= x[name]) & (x[name] <= high) for name, (low, high) in rule.range.items()], axis=0
    )
    return {gain: np.where(inside, values, np.nan) for gain, values in rule.dimensionless(x).items()}


def _break_cautions(formulas: Mapping[str, Formula]) -> list[Caution]:
    gaps = {(f.form.uses[0], low, high) for f in formulas.values() for low, high in f.breaks}
    text = "The formulas change somewhere between {} = {:g} and {:g}, and the points do not say where."
    return [
        Caution(within={gap[0]: list(gap[1:])}, code="break", message=text.format(*gap))
        for gap in sorted(gaps)
    ]


def _varying(points: Points) -> Points:
    """Without a swept constant that has only one value, on which nothing can be fitted."""
    return Points({k: x for k, x in points.x.items() if np.ptp(x)} or points.x, points.gains, points.notes)


def _free_name(store: Store, stem: str) -> str:
    stem = "".join(filter(str.isprintable, stem))[: names.MAX_LENGTH - 20]
    taken = store.rules().keys() | shipped_rules().keys()
    return next(n for i in itertools.count(1) if (n := f"{stem}-rule" + f"-{i}" * (i > 1)) not in taken)


def _is_table(source: object, db: str | Path | None) -> bool:
    if not isinstance(source, str):
        return not isinstance(source, Sweep)
    with Store(db, create=False) as store:
        if store.has(source):
            return False
        if len(source) < 200 and not Path(source).suffix[1:2].isalpha() and not Path(source).exists():
            store.study(source)  # for its message, which suggests the nearest name
    return True


def fit(
    source: Sweep | str | Path | pd.DataFrame,
    *,
    x: Columns = None,
    gains: Columns = None,
    form: Forms = None,
    name: str | None = None,
    max_coefficients: int | None = None,
    tolerance: float = 2.0,
    validate: bool = True,
    compare: Sequence[Rule | str | Path] = (),
    jobs: int | None = None,
    scheduler: str | None = None,
    db: str | Path | None = None,
    progress: Callable[[Stage], None] | None = None,
) -> Fit:
    """Fit a formula to each gain of a sweep or a table, and store them as a rule.

    A sweep's rule is tried on the loop, and must cost at most `tolerance` per cent more than a search.
    `x` and `gains` choose a table's columns, and `compare` adds rules to the plot.
    """
    if not (math.isfinite(tolerance) and tolerance > 0):
        raise InputError(f"--tolerance is {tolerance:g}. Give a percentage above 0.")
    if max_coefficients is not None and max_coefficients < 1:
        raise InputError(f"--max-coefficients is {max_coefficients}. Give 1 or more.")
    if name is not None:
        names.check(name, "rule")
    db = source.db if db is None and isinstance(source, Sweep) else db
    others, swept = [load_rule(one, db=db) for one in compare], None
    validation, cautions, published = None, list[Caution](), dict[str, Curves]()
    if _is_table(source, db):
        assert not isinstance(source, Sweep)
        points = read_points(source, _listed(x), _listed(gains))
        stem = Path(source).stem if isinstance(source, str | Path) else "table"
        frame: dict[str, Any] = {"description": f"fitted to {shorten(stem)}", "cautions": []}
        others = others or [
            one
            for one in shipped_rules().values()
            if one.published
            and one.range.keys() == points.x.keys()
            and one.formulas.keys() >= points.gains.keys()
        ]
        forms = read_forms(form, points)
        with located(shorten(source, 200) if isinstance(source, str | Path) else stem, ", "):
            fitted = final = next(ladder(points, forms, max_coefficients, swept=False))
    else:
        from tuner.rules import from_sweep, proof
        from tuner.sweeps.book import Book
        from tuner.sweeps.recipe import Recipe
        from tuner.sweeps.workers import Workers

        def report(stage: str, done: int = 0, total: int = 0) -> None:
            if progress:
                progress(Stage(stage, done, total))

        stem = swept = source.study if isinstance(source, Sweep) else str(source)
        with Store(db, create=False) as store:
            study, sweep = store.study(swept), read_sweep(store, swept)
            if study.result is None:
                raise InputError(f'the sweep "{swept}" is {study.status}. Run it to its end first.')
            for column in _listed(x):
                if canonical(column) not in sweep.over:
                    raise unknown("swept constant", column, sweep.over)
            if gains:
                raise InputError("--gain chooses a table's columns. A sweep's rule needs all its gains.")
            points, frame = from_sweep.sweep_points(store, study, sweep)
            rungs = ladder(_varying(points), read_forms(form, _varying(points)), max_coefficients, swept=True)
            with located(f'the sweep "{swept}"', ", "):
                fitted = final = next(rungs)
            recipe = Recipe(study.problem_name, study.problem["source"], study.problem["set"])
            if validate and "simulator" not in recipe.source:
                written = partial(_written, frame, points)
                with Workers(recipe, jobs, scheduler) as workers:
                    bench = proof.Bench(
                        study, recipe, Book(store, study, workers), partial(report, "searching")
                    )
                fitted, final, validation, cautions = from_sweep.prove(
                    itertools.chain([fitted], rungs), written, _varying(points), bench, tolerance, report
                )
                frame["free"] = proof.free_constants(written(final), bench)
        baselines = dict.fromkeys(one["name"] for point in sweep.points for one in point.result["baselines"])
        published = from_sweep.baseline_curves(recipe, _written(frame, points, final), baselines)
    published |= {
        one.name: partial(_within_range, one) for one in others if one.range.keys() <= points.x.keys()
    }

    warnings = [Notice("input", note) for note in points.notes]
    remarks = {
        note: [g for g, f in fitted.items() if note in f.notes]
        for one in fitted.values()
        for note in one.notes
    }
    warnings += [Notice("fit", f"{', '.join(about)}: {note}") for note, about in remarks.items()]
    rule = _written(frame, points, final)
    facts = evidence(rule, points, fitted, final)
    if validation is None or not validation["points"]:
        cautions.append(Caution(within={}, code="not-validated", message=_UNCHECKED))
        for gain, error in facts["max_error_percent"].items():
            if error > 10:
                cautions.append(
                    Caution(
                        within={},
                        code="poor-fit",
                        message=f"The formula for {gain} misses a point by {error:.0f}%.",
                    )
                )
    warnings += [Notice(caution.code, caution.message.rstrip(".") + ".") for caution in cautions[:SHOWN]]
    if cautions[SHOWN:]:
        warnings.append(Notice("validation", f"And {len(cautions) - SHOWN} more: see --json."))
    summary = validation and {k: len(v) if isinstance(v, list) else v for k, v in validation.items()}
    with Store(db) as store:
        name = name or _free_name(store, stem)
        if swept:
            options = [
                f"--form={gain}={one.name}" for gain, one in read_forms(form, _varying(points)).items()
            ]
            options += [f"--max-coefficients={max_coefficients}"] * bool(max_coefficients)
            options += [f"--tolerance={tolerance:g}"] * (tolerance != 2) + ["--no-validate"] * (not validate)
            frame["command"] += " && " + shlex.join(["tuner", "fit", swept, *options, "--name", name])
        frame |= {"name": name, "evidence": facts | {"validation": summary}}
        frame["cautions"] = [*frame["cautions"], *cautions, *_break_cautions(final)]
        rule = _written(frame, points, final)
        store.save_rule(name, rule.to_dict(), sweep=swept)
    return Fit(rule, validation, warnings, points, published)
