"""From a grid of cells to a table, leaving out rows that are not data."""

from __future__ import annotations

import re
from collections.abc import Sequence
from dataclasses import replace

import numpy as np
from numpy.typing import NDArray

from objectives.errors import InputError, shorten
from objectives.tables.column import Column
from objectives.tables.grid import Grid, some_rows
from objectives.tables.kinds import Kind, kind_of
from objectives.tables.names import split_unit
from objectives.tables.numbers import read_numbers
from objectives.tables.table import Table
from objectives.tables.time_column import find_counters

_TOTAL = re.compile(r"(?:grand |sub)?totals?|sum|summe|gesamt|average|avg|mean|mittelwert", re.IGNORECASE)
_STATISTIC = re.compile(r"min(?:imum)?|max(?:imum)?|median|count|std\.? ?(?:dev)?|stdev", re.IGNORECASE)
_FOOTER_ROWS = 10


def assemble(grid: Grid, source: str) -> Table:
    notes = list(grid.notes)
    columns = _columns(grid, notes)
    keep = _data_rows(columns, notes)
    if not keep.any():
        raise InputError("the table has no rows of numbers. Export the data again.")
    if not keep.all():
        lines = grid.lines[keep]
        columns = [
            replace(
                c, values=c.values[keep], lines=lines, written=None if c.written is None else c.written[keep]
            )
            for c in columns
        ]
    while len(columns) > 1 and not columns[-1].is_named and not _filled(columns[-1]).any():
        columns.pop()
    names = [column.name if column.is_named else "" for column in columns] if grid.names else []
    counters = find_counters(names, [column.values for column in columns])
    columns = [replace(column, is_index=counter) for column, counter in zip(columns, counters, strict=True)]
    if empty := [f'"{shorten(c.name)}"' for c in columns if c.is_named and not _filled(c).any()]:
        notes.append(f"The header names {', '.join(empty[:10])}, but no values stand there.")
    return Table(source, tuple(columns), tuple(notes))


def _columns(grid: Grid, notes: list[str]) -> list[Column]:
    given = _padded(grid.names, len(grid.columns))
    names = [name or f"column {number}" for number, name in enumerate(given, 1)]
    read = read_numbers(
        grid.columns,
        semicolons=grid.semicolons,
        place=lambda index, row: f"{shorten(names[index])}, {grid.row_word} {grid.lines[row]}",
    )
    units = _padded(grid.units, len(grid.columns))
    columns = []
    for index, (cells, numbers) in enumerate(zip(grid.columns, read, strict=True)):
        notes.extend(numbers.notes)
        columns.append(
            Column(
                name=names[index],
                number=index + 1,
                unit=numbers.unit or units[index].strip("-") or split_unit(given[index])[1],
                values=numbers.values,
                is_named=bool(given[index]),
                is_index=False,
                lines=grid.lines,
                row_word=grid.row_word,
                written=None if cells.dtype == np.float64 else cells,
            )
        )
    return columns


def _padded(texts: Sequence[str], width: int) -> list[str]:
    return [*texts, *[""] * (width - len(texts))]


def _filled(column: Column) -> NDArray[np.bool_]:
    return ~np.isnan(column.values) if column.written is None else column.written != ""


def _data_rows(columns: Sequence[Column], notes: list[str]) -> NDArray[np.bool_]:
    """Which rows to keep: not the empty ones, repeated headers, remarks or totals."""
    keep = np.logical_or.reduce([_filled(column) for column in columns])
    if all(column.written is None for column in columns):
        # In a frame of numbers, a row of NaN is a sample that was lost.
        return np.ones_like(keep)
    numberless = keep & np.logical_and.reduce([np.isnan(column.values) for column in columns])
    remarks = [row for row in np.flatnonzero(numberless).tolist() if _is_remark(columns, row)]
    keep[remarks] = False
    totals = [row for row in np.flatnonzero(keep)[-_FOOTER_ROWS:].tolist() if _is_total(columns, row)]
    keep[totals] = False
    lines, word = columns[0].lines, columns[0].row_word
    if remarks:
        notes.append(f"Skipped text among the data on {some_rows(word, lines[remarks])}.")
    if totals:
        notes.append(f"Skipped totals or statistics on {some_rows(word, lines[totals])}.")
    return keep


def _is_remark(columns: Sequence[Column], row: int) -> bool:
    # In a single column, text stands where a sample was, and dropping it would shift the time.
    if len(columns) == 1:
        return columns[0].text(row) == columns[0].name
    kinds = set()
    for column in columns:
        if column.written is not None:
            kinds.add(kind_of(column.written[row]))
        if Kind.STAMP in kinds or Kind.MISSING in kinds:
            return False
    return True


def _is_total(columns: Sequence[Column], row: int) -> bool:
    first = next((c for c in columns if c.written is not None and c.written[row]), None)
    if first is None:
        return False
    label = first.text(row).rstrip(":")
    # In a column of labels, "max" may well be the name of a case.
    return bool(
        _TOTAL.fullmatch(label) or (_STATISTIC.fullmatch(label) and (first.is_numeric or first.is_clock))
    )
