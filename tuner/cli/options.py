"""The options that commands share, and their output."""

from __future__ import annotations

import json
from collections.abc import Callable
from pathlib import Path
from typing import Annotated, Any

import typer

from objectives.errors import InputError, shorten
from tuner.cli.render import printable

ProblemArgument = Annotated[str, typer.Argument(metavar="PROBLEM", help="A built-in's name or a .toml file.")]
Set = Annotated[list[str] | None, typer.Option("--set", metavar="NAME=VALUE", help="Replace a constant.")]
Controller = Annotated[str | None, typer.Option(metavar="NAME", help="The law: smc, pi, pid or equations.")]
Json = Annotated[bool, typer.Option("--json", help="Print one JSON document.")]
Plot = Annotated[Path | None, typer.Option(metavar="FILE", help="Write the responses as .png, .svg or .pdf.")]
Database = Annotated[
    str | None,
    typer.Option("--db", metavar="PATH_OR_URL", help="The database; else TUNER_DB, else tuner.db."),
]


def assignments(given: list[str] | None, flag: str) -> dict[str, str]:
    pairs = {}
    for text in given or []:
        name, _, value = (part.strip() for part in text.partition("="))
        if not name or not value:
            raise InputError(
                f'{flag}: "{shorten(text)}" is not NAME=VALUE. Write it with no spaces, as in K=2.'
            )
        pairs[name] = value
    return pairs


def emit(data: Any, as_json: bool, text: Callable[[Any], str]) -> None:
    print(json.dumps(data, allow_nan=False, indent=2) if as_json else printable(text(data)))
