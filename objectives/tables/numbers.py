"""Cells to numbers, in whichever convention the file uses."""

from __future__ import annotations

import re
from collections import Counter
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import lru_cache, partial
from typing import cast

import numpy as np

from objectives.errors import InputError
from objectives.tables.cells import (
    LONGEST_VALUE,
    Cells,
    Floats,
    Indices,
    as_cells,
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
    quick = [_plain_numbers(column) for column in columns]
    texts = {index: _text(column) for index, column in enumerate(columns)}
    groups = {index: _survey(texts[index]) for index, values in enumerate(quick) if values is None}
    if any(_has_comma(texts[index], group) for index in groups for group in groups[index]):
        groups |= {
            index: _survey(cells) for index, cells in texts.items() if index not in groups and len(cells)
        }
    file_marks = {group.mark for found in groups.values() for group in found if group.mark}
    if semicolons and not file_marks:
        file_marks = {","} if any(_has_comma(texts[i], g) for i in groups for g in groups[i]) else set()
    results = []
    for index, values in enumerate(quick):
        if values is None or index in groups:
            result = _convert(texts[index], groups[index], file_marks, partial(place, index))
        else:
            result = Numbers(values)
        results.append(
            Numbers(np.where(np.isfinite(result.values), result.values, np.nan), result.unit, result.notes)
        )
    return results


def _text(column: Cells | Floats) -> Cells:
    return as_cells([]) if column.dtype == np.float64 else cast(Cells, column)


def _plain_numbers(column: Cells | Floats) -> Floats | None:
    if column.dtype == np.float64:
        return cast(Floats, column)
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
            groups.append(_Group(spelling, rows, mark))
    return groups


def _has_comma(cells: Cells, group: _Group) -> bool:
    return group.mark == "," or "," in plain(cells[group.rows[0]])


def _convert(
    cells: Cells, groups: list[_Group], file_marks: set[str], place: Callable[[int], str]
) -> Numbers:
    values = np.full(len(cells), np.nan)
    unit = _common_unit(cells, groups)
    own_marks = {group.mark for group in groups if group.mark}
    notes: list[str] = []
    for group in groups:
        digits, rows, mark = group.spelling.digits, group.rows, group.mark
        if mark is None:
            first = plain(cells[rows[0]])[digits]
            mark = _settle(first, own_marks or file_marks, place(rows[0]))
            if not own_marks and not notes and (first[-4], mark) != (".", "."):
                notes.append(
                    f'{place(rows[0])}: "{first}" was read as {first.translate(_TO_PYTHON[mark])}, '
                    f"because the file is written with a decimal {'comma' if mark == ',' else 'point'}."
                )
        table = _TO_PYTHON[mark or "."]
        texts = [plain(text) for text in cells[rows].tolist()]
        read = np.array("\n".join([text[digits] for text in texts]).translate(table).split("\n"), dtype=float)
        if group.spelling.unit:
            read[[_unit_in(text, group) != unit for text in texts]] = np.nan
        values[rows] = -read if group.spelling.negative else read
    if not groups and (states := _states(cells)) is not None:
        return Numbers(states, notes=(f"{place(0)}: on and true were read as 1, off and false as 0.",))
    return Numbers(values, unit, tuple(notes))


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


def _unit_in(text: str, group: _Group) -> str:
    return text[-len(group.spelling.unit) :]


def _common_unit(cells: Cells, groups: list[_Group]) -> str | None:
    """The unit typed beside most numbers. Cells in any other unit are not on the column's scale."""
    counts: Counter[str] = Counter()
    for group in groups:
        counts[_unit_in(plain(cells[group.rows[0]]), group) if group.spelling.unit else ""] += len(group.rows)
    return (counts.most_common(1)[0][0] or None) if counts else None


def _states(cells: Cells) -> Floats | None:
    """A switch's column as ones and zeros."""
    texts = cells.tolist()
    values = {}
    for text in set(texts):
        if text and text.lower() not in _STATES and not means_missing(text):
            return None
        values[text] = _STATES.get(text.lower(), np.nan)
    return None if np.isnan(list(values.values())).all() else np.array([values[text] for text in texts])
