"""`tuner analyze`."""

from __future__ import annotations

from collections.abc import Mapping
from pathlib import Path
from typing import Annotated, Any

import typer

import tuner
from objectives.errors import InputError
from objectives.files.document import builtin_names
from tuner.cli.options import (
    Controller,
    Database,
    Gains,
    Json,
    Plot,
    Set,
    assignments,
    check_files,
    emit,
    gain_values,
)
from tuner.render import figure, margin_rows, pairs, table


def _roots(roots: list[list[float]] | None) -> str:
    if roots is None:
        return "not found"
    return ", ".join(f"{re:.4g}" + (f" ± {im:.4g}j" if im else "") for re, im in roots if im >= 0) or "none"


def _limit(span: Mapping[str, Any], end: str) -> str:
    return "none" if span[end] is None else f"{figure(span[end])} ({span[end] / span['nominal'] - 1:+.1%})"


def _text(data: Mapping[str, Any]) -> str:
    plant, loop = data["plant"], data["loop"]
    lines = [f"{data['problem']}, linearised at its start"]
    lines += [f"{kind}: {pairs(values)}" for kind, values in plant["operating_point"].items() if values]
    lines.append(f"poles: {_roots(plant['poles'])}")
    for one in plant["channels"]:
        facts = pairs({key: one[key] for key in ("gain", "integrators", "delay", "relative_degree")})
        lines.append(f"{one['input']} to {one['output']}: {facts}; zeros: {_roots(one['zeros'])}")
    if loop is None:
        return "\n".join([*lines, "For the loop, add --gain NAME=VALUE or --study NAME."])
    verdict = {True: "stable", False: "NOT STABLE", None: "no verdict"}[loop["stable"]]
    lines += ["", f"loop with {pairs(loop['gains'])}: {verdict}", f"slowest poles: {_roots(loop['poles'])}"]
    if margins := margin_rows([("nominal", loop)]):
        lines.append(table(margins))
    if loop["stable_ranges"]:
        rows = [
            [k, figure(v["nominal"]), _limit(v, "low"), _limit(v, "high")]
            for k, v in loop["stable_ranges"].items()
        ]
        lines += ["", table([["constant", "nominal", "stable down to", "stable up to"], *rows])]
    return "\n".join(lines + [f"note: {notice['message']}" for notice in loop["warnings"]])


def analyze(
    problem: Annotated[
        str | None, typer.Argument(metavar="PROBLEM", help="A built-in, a file or a study.")
    ] = None,
    gain: Gains = None,
    study: Annotated[str | None, typer.Option(metavar="NAME", help="Take the gains from a study.")] = None,
    settings: Set = None,
    controller: Controller = None,
    db: Database = None,
    as_json: Json = False,
    plot: Plot = None,
) -> None:
    """Show a plant's poles and, given gains or a study, the loop's margins and tolerances."""
    check_files(plot)
    given, gains = assignments(settings, "--set"), {}
    if problem and not study and problem not in builtin_names() and not Path(problem).suffix:
        problem, study = None, problem
    if study and not problem and (given or controller):
        raise InputError(
            "a study's problem is fixed. To change it, name the problem too: PROBLEM --study NAME."
        )
    if study:
        with tuner.open_store(db) as archive:
            stored = archive.result(study)
        gains, controller = stored.gains, controller or stored.problem.controller
        loaded = tuner.load_problem(problem or stored.problem, set=given, controller=controller)
    elif problem:
        loaded = tuner.load_problem(problem, set=given, controller=controller)
    else:
        raise InputError("there is nothing to analyze. Give a problem, or --study NAME.")
    analysis = tuner.analyze(loaded, gains | gain_values(gain, loaded.constants) or None)
    emit(analysis.to_dict(), as_json, _text)
    if plot:
        analysis.plot(plot)
