"""Telling a log from a problem, without the numerical libraries."""

from __future__ import annotations

import re
from pathlib import Path
from typing import Literal, TypedDict

from objectives.files.document import builtin_names

_DATA = (".csv", ".tsv", ".txt", ".dat", ".log", ".prn", ".xlsx", ".xlsm", ".xls")
_PROBLEM = re.compile(rb"""^\W{0,9}?\[[ "']*(plant|constants)[]. "']|^[ \t]*plant(\.\w+)? *=""", re.MULTILINE)


class LogOptions(TypedDict, total=False):
    """The keywords of `identify`."""

    time: str | int | None
    input: str | int | None
    output: str | int | None
    input_before: float | None
    sample_time: float | None
    date_order: Literal["dmy", "mdy"] | None
    sheet: str | None
    model: str
    label: str | None


def is_log(source: object) -> bool:
    """A DataFrame, or a file that is neither named nor written like a problem."""
    if not isinstance(source, str | Path):
        return hasattr(source, "columns") and hasattr(source, "shape")
    path = Path(source)
    if source in builtin_names() or path.suffix.lower() in (".toml", ".py") or ".py:" in str(source):
        return False
    try:
        # A pipe can be read only once.
        if path.is_file():
            with path.open("rb") as file:
                return not _PROBLEM.search(file.read(100_000).replace(b"\0", b""))
    except (OSError, ValueError):
        pass
    return path.suffix.lower() in _DATA
