"""Columns against time, oldest first."""

from __future__ import annotations

import math
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass, field
from typing import get_args

import numpy as np

from objectives.errors import InputError, located, shorten, unknown
from objectives.tables.cells import Floats, Indices
from objectives.tables.column import Column
from objectives.tables.dates import DateOrder
from objectives.tables.grid import some_rows
from objectives.tables.names import mentions_time, names_tags
from objectives.tables.table import Table
from objectives.tables.timing import Timing, read_timing

# Rows this near their place were written late; any farther, and the clock itself has gone back.
_FARTHEST_SWAP = 3


@dataclass(frozen=True, eq=False)
class Series:
    time: Floats = field(repr=False)
    """From 0 and never decreasing: seconds for dates, clock times and Unix time, else the column's unit."""
    start: float
    """The earliest time as the file has it; 0 for dates, clock times, Unix time and a given sample time."""
    time_name: str | None
    time_unit: str | None
    values: tuple[Floats, ...] = field(repr=False)
    """One array for each column asked for, NaN where a cell has no number."""
    rows: Indices = field(repr=False)
    """For each sample, its row in the table's columns, as `Column.line` takes it."""
    notes: tuple[str, ...]
    """What the user should hear, beyond the table's own notes."""


def read_series(
    table: Table,
    columns: Sequence[str | int],
    *,
    time: str | int | None = None,
    sample_time: float | None = None,
    date_order: DateOrder | None = None,
) -> Series:
    """The columns against the `time` column, a steady `sample_time`, or else the table's evident time."""
    chosen = [table.column(key) for key in columns]
    clock = table.time_column() if time is None else table.column(time)
    notes: list[str] = []
    with located(table.source):
        _check_options(time, sample_time, date_order)
        _check_one_signal_per_column(table)
        for column in chosen:
            _check_numeric(column)
        if sample_time is not None:
            rows = _sampled_rows(table, None if clock in chosen else clock, date_order, notes)
            times, start, name, unit = sample_time * np.arange(len(rows), dtype=float), 0.0, None, None
        elif clock is None or (time is None and clock in chosen and not mentions_time(clock.name)):
            raise InputError(
                "no one column is clearly the time. Name the time column, or give the sample time. "
                f"The columns are: {', '.join(shorten(column.name) for column in table.columns[:20])}."
            )
        else:
            if time is None and not clock.is_clock and not mentions_time(clock.name):
                notes.append(f"Took {shorten(clock.name)} as the time, because it advances steadily.")
            timing = read_timing(table, clock, date_order, notes)
            rows = _chronological(table, timing, _timed_rows(timing, chosen, notes), notes)
            times, start = _elapsed(timing, rows)
            name, unit = timing.column.name, timing.unit
            notes.extend(_spacing_notes(timing, rows, times))
    for column in chosen:
        notes.extend(_missing_notes(column, rows))
    return Series(
        times, start, name, unit, tuple(column.values[rows] for column in chosen), rows, tuple(notes)
    )


def _check_options(time: str | int | None, sample_time: float | None, date_order: str | None) -> None:
    if sample_time is not None and time is not None:
        raise InputError("both a time column and a sample time were given. Give one of them.")
    if sample_time is not None and not (math.isfinite(sample_time) and sample_time > 0):
        raise InputError(f"the sample time is {sample_time:g}. Give a number above zero.")
    if date_order is not None and date_order not in get_args(DateOrder):
        raise unknown("date order", date_order, get_args(DateOrder))


def _check_one_signal_per_column(table: Table) -> None:
    """Historians can list all tags under one column of values, which would read as one wild signal."""
    for column in table.columns:
        if names_tags(column.name) and not column.is_numeric and column.bad:
            tags = column.cells[column.bad_rows]
            if len(others := column.bad_rows[tags != tags[0]]):
                raise InputError(
                    f'the rows mix several signals: {shorten(column.name)} is "{shorten(tags[0])}" at first, '
                    f'but "{column.text(others[0])}" on {column.place(others[0])}. '
                    "Export one column for each signal."
                )


def _check_numeric(column: Column) -> None:
    if not column.is_numeric:
        content = (
            f"holds text such as {column.bad_examples[0]}, not numbers" if column.bad else "has no values"
        )
        raise InputError(f"{shorten(column.name)} {content}. Choose another column, or export plain numbers.")


def _sampled_rows(table: Table, clock: Column | None, order: DateOrder | None, notes: list[str]) -> Indices:
    """Every row, oldest first as far as a time column that is otherwise unused can tell."""
    first = table.columns[0]
    rows = np.arange(len(first.values))
    if len(gaps := np.flatnonzero(np.diff(first.lines) > 1)):
        notes.append(
            f"Skipped {first.row_word}s, the first after {first.place(gaps[0])}, take up no time. "
            "Write NaN where a sample was lost."
        )
    if clock is not None and (clock.is_clock or mentions_time(clock.name)):
        notes.append(f"The sample time was used in place of {shorten(clock.name)}.")
        # A sample time is the way out of a time column that cannot be read.
        with suppress(InputError):
            times = read_timing(table, clock, order, []).times
            if _runs_backwards(times[~np.isnan(times)]):
                notes.append("The rows run newest first and were reversed.")
                return rows[::-1]
    return rows


def _timed_rows(timing: Timing, chosen: Sequence[Column], notes: list[str]) -> Indices:
    column, untimed = timing.column, np.isnan(timing.times)
    used = np.logical_or.reduce([~np.isnan(other.values) for other in chosen], initial=not chosen)
    lost = np.flatnonzero(untimed & used)
    if len(lost):
        where = (
            f"{shorten(column.name)} has no readable time on {some_rows(column.row_word, column.lines[lost])}"
        )
        written = f', where it is "{column.text(lost[0])}"' if column.text(lost[0]) else ""
        if len(lost) > max(1, len(untimed) // 5) or untimed.all():
            raise InputError(f"{where}{written}. Write every time in the same form, or give the sample time.")
        notes.append(f"{where}{written}. Rows without a time were skipped.")
    if untimed.all():
        raise InputError(f"{shorten(column.name)} has no readable time. Choose another column.")
    return np.flatnonzero(~untimed)


def _runs_backwards(times: Floats) -> bool:
    return bool(np.sum(times[1:] < times[:-1]) > np.sum(times[1:] > times[:-1]))


def _chronological(table: Table, timing: Timing, rows: Indices, notes: list[str]) -> Indices:
    column, times = timing.column, timing.times
    if len(rows) > 1 and times[rows].min() == times[rows].max():
        raise InputError(
            f'{shorten(column.name)} is "{column.text(rows[0])}" in every row, so it cannot be the time. '
            "Choose another column, or give the sample time."
        )
    if _runs_backwards(times[rows]):
        notes.append("The rows run newest first and were reversed.")
        rows = _ties_by_counter(table, times, rows[::-1])
    back = np.flatnonzero(times[rows][1:] < times[rows][:-1])
    if len(back) == 0:
        return rows
    order = np.argsort(times[rows], kind="stable")
    # Sorting two runs of a restarted clock would weave them into one plausible, false record.
    woven = _repeats(times[rows[order]]) > _repeats(times[rows])
    steps = np.diff(times[rows[order]])
    far = np.abs(order - np.arange(len(rows))).max() > _FARTHEST_SWAP
    far |= np.abs(times[rows[order]] - times[rows]).max() / (2 * _FARTHEST_SWAP) > np.median(steps[steps > 0])
    if woven or far:
        before, after = rows[back[0]], rows[back[0] + 1]
        raise InputError(
            f'{shorten(column.name)} goes back from "{column.text(before)}" on {column.place(before)} to '
            f'"{column.text(after)}" on {column.place(after)}. If the clock was reset or changed, '
            "keep one run or give the sample time; if the rows are shuffled, sort them by time."
        )
    notes.append(f"Sorted {some_rows(column.row_word, column.lines[rows[back + 1]])} into time order.")
    return rows[order]


def _repeats(times: Floats) -> int:
    return int(np.sum(times[1:] == times[:-1]))


def _ties_by_counter(table: Table, times: Floats, rows: Indices) -> Indices:
    """A spreadsheet's descending sort leaves rows of one instant oldest first, as a row counter shows."""
    counter = next((column.values for column in table.columns if column.is_index), None)
    if counter is None or not counter[rows[0]] < counter[rows[-1]]:
        return rows
    instant = np.cumsum(np.r_[True, times[rows][1:] != times[rows][:-1]])
    return rows[np.lexsort((counter[rows], instant))]


def _elapsed(timing: Timing, rows: Indices) -> tuple[Floats, float]:
    start = float(timing.times[rows[0]])
    times = timing.times[rows] - start
    # Beyond microseconds a clock's differences are rounding error.
    return (np.round(times, 6), 0.0) if timing.on_clock else (times, start)


def _spacing_notes(timing: Timing, rows: Indices, times: Floats) -> list[str]:
    column, steps = timing.column, np.diff(times)
    if not steps.any():
        return []
    notes = []
    if _repeats(times) > max(2, len(steps) // 4):
        notes.append(
            f"{_repeats(times):,} of {len(times):,} rows repeat the time before them, so "
            f"{shorten(column.name)} may be too coarse. If the sampling was steady, give the sample time."
        )
    usual, longest = np.median(steps[steps > 0]), int(steps.argmax())
    clocks_changed = timing.on_clock and usual < 3600 and abs(steps[longest] - usual - 3600) <= usual / 2
    if steps[longest] / 20 > usual or clocks_changed:
        unit = f" {timing.unit}" if timing.unit else ""
        notes.append(
            f"The time jumps by {steps[longest]:g}{unit} at {column.place(rows[longest + 1])}, "
            f"where the usual step is {usual:g}{unit}."
            + (
                " If the clocks went forward for summer time, export the log in UTC."
                if clocks_changed
                else ""
            )
        )
    return notes


def _missing_notes(column: Column, rows: Indices) -> list[str]:
    missing = rows[np.isnan(column.values[rows])]
    bad = np.intersect1d(missing, column.bad_rows)
    empty = np.setdiff1d(missing, bad)
    name, notes = shorten(column.name), []
    if len(bad):
        notes.append(
            f"{name} has text in place of a number in {len(bad):,} of {len(rows):,} rows: "
            f"{', '.join(column.bad_examples)}."
        )
    if len(empty):
        notes.append(f"{name} is empty on {some_rows(column.row_word, column.lines[empty])}.")
    return notes
