"""`tuner studies`."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Annotated, Any

import typer

import tuner
from tuner.cli.options import Database, Json, Plot, Report, check_files, emit, write_files
from tuner.render import studies_text, study_text
from tuner.rules.render import sweep_text

app = typer.Typer(help="Look at stored studies.", no_args_is_help=True)


def _shown_text(shown: Mapping[str, Any]) -> str:
    return f"{sweep_text(shown)}\nstatus: {shown['status']}" if "points" in shown else study_text(shown)


@app.command("list")
def list_studies(db: Database = None, as_json: Json = False) -> None:
    """List the studies."""
    with tuner.open_store(db) as archive:
        emit(archive.rows(), as_json, studies_text)


@app.command()
def show(
    name: Annotated[str, typer.Argument(help="The study's name.")],
    db: Database = None,
    as_json: Json = False,
    plot: Plot = None,
    report: Report = None,
) -> None:
    """Show a study's status and result."""
    with tuner.open_store(db) as archive:
        shown = archive.show(name)
        if "points" in shown and plot and not report:
            archive.sweep(name).plot(plot)
        elif plot or report:
            check_files(plot, report)
            write_files([archive.result(name)], plot, report)
        emit(shown, as_json, _shown_text)
