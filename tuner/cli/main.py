"""The `tuner` command. Exit status: 0 done, 2 bad input, 3 no settings meet the requirements."""

from __future__ import annotations

import io
import sys
from pathlib import Path
from typing import Annotated, Any

import typer

import tuner
from objectives.errors import InputError
from objectives.files.document import builtin_names, builtin_text, controller_names, parse_toml
from studies.errors import StoreError
from tuner.cli import studies
from tuner.cli.options import Controller, Database, Json, Plot, ProblemArgument, Set, assignments, emit
from tuner.cli.render import printable, result_text, table

app = typer.Typer(
    help="Optimal, stability-checked gains for process controllers.",
    no_args_is_help=True,
    add_completion=False,
    pretty_exceptions_enable=False,
)
app.add_typer(studies.app, name="studies")


def _describe(name: str) -> dict[str, Any]:
    document = parse_toml(builtin_text(name))
    shown = {key: document[key] for key in ("description", "constants")}
    return {"name": name, "controllers": controller_names(document), **shown}


def _problems_text(rows: list[dict[str, Any]]) -> str:
    body = [[row["name"], ", ".join(row["controllers"]), row["description"]] for row in rows]
    return table([["name", "controllers", "description"], *body], left=3)


@app.command()
def problems(
    name: Annotated[str | None, typer.Argument(help="A built-in to print.")] = None, as_json: Json = False
) -> None:
    """List the built-in problems, or print one as a file to edit."""
    if name is None:
        emit([_describe(one) for one in builtin_names()], as_json, _problems_text)
    else:
        emit(_describe(name) | {"text": builtin_text(name)}, as_json, lambda row: row["text"].rstrip())


def _check_plot(plot: Path | None) -> None:
    if plot:
        from tuner.plots import check_plot_path

        check_plot_path(plot)


@app.command()
def simulate(
    problem: ProblemArgument,
    gain: Annotated[list[str] | None, typer.Option(metavar="NAME=VALUE", help="A gain to use.")] = None,
    settings: Set = None,
    controller: Controller = None,
    as_json: Json = False,
    plot: Plot = None,
    db: Annotated[str | None, typer.Option(hidden=True)] = None,  # so that scripts can pass it to any command
) -> None:
    """Run and judge one set of gains. The first baseline fills in those not given."""
    from objectives.expressions.scope import numeric_scope

    _check_plot(plot)
    loaded = tuner.load_problem(problem, set=dict(assignments(settings, "--set")), controller=controller)
    numbers = numeric_scope(loaded.constants)
    given = assignments(gain, "--gain")
    result = tuner.simulate(
        loaded, {k: numbers.number(v, f"--gain {k}", infinite=True) for k, v in given.items()}
    )
    emit(result.to_dict(), as_json, result_text)
    if plot:
        result.plot(plot)


@app.command()
def optimize(
    problem: ProblemArgument,
    settings: Set = None,
    controller: Controller = None,
    method: Annotated[str, typer.Option(metavar="M", help="The search.")] = "default",
    trials: Annotated[int | None, typer.Option(metavar="N", help="The study's total budget.")] = None,
    seed: Annotated[int, typer.Option(metavar="N", help="The same seed gives the same answer.")] = 0,
    study: Annotated[str | None, typer.Option(metavar="NAME", help="Name the study, or resume it.")] = None,
    db: Database = None,
    as_json: Json = False,
    plot: Plot = None,
) -> None:
    """Search for the best stable gains, and keep the study."""
    from tuner.cli.progress import progress_bar

    _check_plot(plot)
    loaded = tuner.load_problem(problem, set=dict(assignments(settings, "--set")), controller=controller)
    try:
        with progress_bar() as progress:
            result = tuner.optimize(
                loaded, method=method, trials=trials, seed=seed, study=study, db=db, progress=progress
            )
    except KeyboardInterrupt:
        print("Interrupted. The trials so far are kept: run the same command to resume.", file=sys.stderr)
        raise typer.Exit(130) from None
    emit(result.to_dict(), as_json, result_text)
    if plot:
        result.plot(plot)
    if not result.feasible:
        raise typer.Exit(3)


def main() -> None:
    if isinstance(sys.stdout, io.TextIOWrapper):
        sys.stdout.reconfigure(errors="backslashreplace")
    try:
        app(prog_name="tuner")
    except (InputError, StoreError) as error:
        print(f"error: {printable(str(error))}", file=sys.stderr)
        sys.exit(2)
