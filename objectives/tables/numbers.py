"""Cells to numbers, in whichever convention the file uses."""

from __future__ import annotations

import re
from collections import Counter
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import lru_cache, partial

import numpy as np

from objectives.errors import InputError
from objectives.tables.cells import (
    LONGEST_VALUE,
    Cells,
    Floats,
    Indices,
    by_shape,
    means_missing,
    plain,
)
from objectives.tables.names import is_unit

_NUMBER = re.compile(
    r"(?P<open>\()?(?P<sign>[-+]?)(?P<digits>[.,]?9(?:[9.,' ]*9)?\.?(?:[eEdD][-+]?9+)?)(?P<minus>-)?"
    r"(?(open)\)) *(?P<unit>.*)"
)
_CONVENTIONS = {
    mark: re.compile(
        rf"(?:9*|9{{1,3}}([{group}' ])999(?:\1(?:999))*)(?:[{mark}]9*)?(?:[eEdD][-+]?9+)?",
    )
    for mark, group in ((".", ","), (",", "."))
}
_TO_PYTHON = {".": str.maketrans("dD", "ee", ",' "), ",": str.maketrans("dD,", "ee.", ".' ")}
_STATES = {"true": 1.0, "on": 1.0, "false": 0.0, "off": 0.0}


@dataclass(frozen=True)
class Spelling:
    """How one shape writes a number."""

    digits: slice
    negative: bool
    unit: str
    mark: str | None
    """The decimal mark that the shape proves, "" if it needs none, or None for the likes of 1,234."""


@dataclass(frozen=True)
class Numbers:
    """One column's values, with NaN where a cell has none."""

    values: Floats
    unit: str | None = None
    notes: tuple[str, ...] = ()


@dataclass(frozen=True)
class _Group:
    spelling: Spelling
    rows: Indices
    example: str
    mark: str | None


@lru_cache(maxsize=4096)
def spelling_of(shape: str) -> Spelling | None:
    """How to read cells of this shape, or None if they are not numbers."""
    match = _NUMBER.fullmatch(shape) if len(shape) <= LONGEST_VALUE else None
    if not match or (match["unit"] and not is_unit(match["unit"].replace("9", "2"))):
        return None
    signs = [sign for sign in (match["open"], match["sign"], match["minus"]) if sign]
    digits = match["digits"]
    marks = [mark for mark, pattern in _CONVENTIONS.items() if pattern.fullmatch(digits)]
    if not marks or len(signs) > 1:
        return None
    mark: str | None
    if len(marks) == 1:
        mark = marks[0]
    elif written := re.search("[.,]", digits):
        mark = written[0] if digits[written.end() :] != "999" else None
    else:
        mark = ""
    return Spelling(slice(*match.span("digits")), signs not in ([], ["+"]), match["unit"], mark)


def read_numbers(
    columns: Sequence[Cells | Floats], *, semicolons: bool, place: Callable[[int, int], str]
) -> list[Numbers]:
    """Read all columns together, because one column's 12,5 settles what another's 1,234 means.

    `place` describes a column and a row for messages.
    """
    quick = [column if column.dtype == np.float64 else _plain_numbers(column) for column in columns]
    groups = {index: _survey(columns[index]) for index, values in enumerate(quick) if values is None}
    commas = any("," in group.example for found in groups.values() for group in found)
    if commas:
        # Beside commas, even a column that Python can read may be using points for thousands.
        texts = [index for index, column in enumerate(columns) if column.dtype != np.float64]
        groups |= {index: _survey(columns[index]) for index in texts if index not in groups}
    # A mark counts only where it is written: an address such as 192.168.100.200 proves nothing.
    marks = {g.mark for found in groups.values() for g in found if g.mark and g.mark in g.example}
    if commas and semicolons and not marks:
        marks = {","}
    return [
        _convert(columns[index], groups[index], marks, partial(place, index))
        if values is None or index in groups
        else Numbers(_finite(values))
        for index, values in enumerate(quick)
    ]


def _finite(values: Floats) -> Floats:
    return np.where(np.isfinite(values), values, np.nan)


def _plain_numbers(column: Cells) -> Floats | None:
    texts = column.tolist()
    # Python would read 20240301_1200 as one number.
    if "_" in "".join(texts):
        return None
    try:
        return np.array([float(text or "nan") for text in texts])
    except ValueError:
        return None


def _survey(cells: Cells) -> list[_Group]:
    groups = []
    for shape, rows in by_shape(cells):
        if spelling := spelling_of(shape):
            mark = spelling.mark
            # No group of thousands starts with a zero, so 0,125 is a fraction.
            if mark is None and any(text[spelling.digits.start] == "0" for text in cells[rows].tolist()):
                mark = shape[spelling.digits][-4]
            groups.append(_Group(spelling, rows, plain(cells[rows[0]]), mark))
    return groups


def _convert(
    cells: Cells, groups: list[_Group], file_marks: set[str], place: Callable[[int], str]
) -> Numbers:
    values = np.full(len(cells), np.nan)
    unit = _common_unit(groups)
    own_marks = {group.mark for group in groups if group.mark}
    notes: list[str] = []
    for group in groups:
        digits, rows, mark = group.spelling.digits, group.rows, group.mark
        if mark is None:
            first = group.example[digits]
            mark = _settle(first, own_marks or file_marks, place(rows[0]))
            if not own_marks and not notes and (first[-4], mark) != (".", "."):
                notes.append(
                    f'{place(rows[0])}: "{first}" was read as {first.translate(_TO_PYTHON[mark])}, '
                    f"because the file is written with a decimal {'comma' if mark == ',' else 'point'}."
                )
        table = _TO_PYTHON[mark or "."]
        texts = [plain(text) for text in cells[rows].tolist()]
        read = np.array("\n".join([text[digits] for text in texts]).translate(table).split("\n"), dtype=float)
        if length := len(group.spelling.unit):
            read[[text[-length:] != unit for text in texts]] = np.nan
        values[rows] = -read if group.spelling.negative else read
    if not groups and (states := _states(cells)) is not None:
        return Numbers(states, notes=(f"{place(0)}: on and true were read as 1, off and false as 0.",))
    return Numbers(_finite(values), unit or None, tuple(notes))


def _settle(text: str, marks: set[str], place: str) -> str:
    """The decimal mark for a number such as 1,234, given the marks that other cells prove."""
    if len(marks) == 1:
        return next(iter(marks))
    if "." in text and not marks:
        return "."
    raise InputError(
        f'{place}: "{text}" could be {text.replace(",", ".")} or {re.sub("[.,]", "", text)}, and no other '
        "number settles it. Export the file with decimal points and no thousands separators."
    )


def _common_unit(groups: list[_Group]) -> str:
    """The unit typed beside most numbers. Cells in any other unit are not on the column's scale."""
    counts: Counter[str] = Counter()
    for group in groups:
        counts[group.example[len(group.example) - len(group.spelling.unit) :]] += len(group.rows)
    return max(counts, key=counts.__getitem__, default="")


def _states(cells: Cells) -> Floats | None:
    """A switch's column as ones and zeros."""
    texts = cells.tolist()
    values = {}
    for text in set(texts):
        if text and text.lower() not in _STATES and not means_missing(text):
            return None
        values[text] = _STATES.get(text.lower(), np.nan)
    return None if np.isnan(list(values.values())).all() else np.array([values[text] for text in texts])
