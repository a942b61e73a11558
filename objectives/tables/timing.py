"""The time of each row, from a column in any of its forms."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from objectives.errors import InputError, shorten
from objectives.tables.cells import Floats
from objectives.tables.column import Column
from objectives.tables.dates import DAY, DateOrder, clock_seconds
from objectives.tables.names import mentions_date, time_unit
from objectives.tables.stamps import read_stamps
from objectives.tables.table import Table
from objectives.tables.time_column import holds_dates_only

# From 1998 to 2096: no test runs for long enough to reach these by counting from zero.
_EPOCH_SECONDS = (9e8, 4e9)
_EPOCH_UNITS = {"s": 1.0, "ms": 1e3, "us": 1e6, "ns": 1e9}
_LARGEST_TIME = 1e30
_SERIAL_DAYS = (30_000, 70_000)
_USUAL_PERIODS = np.array(
    [0.1, 0.2, 0.25, 0.5, 1, 2, 3, 4, 5, 10, 15, 20, 30, 60, 120, 300, 600, 900, 1800, 3600]
)


@dataclass(frozen=True)
class Timing:
    column: Column
    times: Floats
    """In the file's order, NaN where a row has none."""
    unit: str | None
    on_clock: bool
    """Whether the origin is a calendar's or a clock's, and so means nothing for the test."""


def read_timing(table: Table, column: Column, order: DateOrder | None, notes: list[str]) -> Timing:
    if column.is_clock:
        column, dates = _with_partner(table, column)
        return Timing(column, clock_seconds(column, dates, order, notes), "s", on_clock=True)
    name = shorten(column.name)
    if not column.is_numeric:
        content = f"holds {column.bad_examples[0]}" if column.bad else "is empty"
        raise InputError(
            f"{name} {content}, so it cannot be the time. Write times as numbers, as 13:05:00 or as "
            "2024-12-31 13:05:00, or choose another column."
        )
    values = column.values
    low, high = np.nanmin(values), np.nanmax(values)
    if max(-low, high) > _LARGEST_TIME:
        row = int(np.nanargmax(np.abs(values)))
        raise InputError(
            f"{name} is {column.text(row)} on {column.place(row)}, too large for a time. Correct it."
        )
    unit = time_unit(column.unit) or (time_unit(column.name) if len(column.name) > 1 else None)
    if low > 1.9e13 and high < 2.2e13 and read_stamps(column.cells[:100]).dated.any():
        notes.append(f"{name} was read as dates and times run together, year first.")
        return Timing(column, clock_seconds(column, None, order, notes), "s", on_clock=True)
    for symbol, per_second in _EPOCH_UNITS.items():
        if (
            unit in (None, symbol)
            and _EPOCH_SECONDS[0] < low / per_second <= high / per_second < _EPOCH_SECONDS[1]
        ):
            notes.append(f"{name} was read as Unix time in {symbol}.")
            return Timing(column, (values - low) / per_second, "s", on_clock=True)
    if unit is None and _SERIAL_DAYS[0] < low <= high < _SERIAL_DAYS[1] and _counts_days(column):
        notes.append(f"{name} was read as spreadsheet dates, which count days, and converted to seconds.")
        return Timing(column, np.round((values - low) * DAY, 3), "s", on_clock=True)
    if unit is None and 0 <= low <= high <= 1 and (days := _serial_dates(table)):
        notes.append(
            f"{shorten(days.name)} and {name} were read as spreadsheet days and converted to seconds."
        )
        seconds = (days.values - np.nanmin(days.values) + values) * DAY
        return Timing(column, np.round(seconds, 3), "s", on_clock=True)
    return Timing(column, values, unit or column.unit, on_clock=False)


def _with_partner(table: Table, column: Column) -> tuple[Column, Column | None]:
    """The column of times and the column of dates that goes with it, whichever of the two was chosen."""
    dates_chosen = holds_dates_only(column)
    others = [other for other in table.columns if other.is_clock and other is not column]
    # Of two neighbours, the date is the one on the left and the time the one on the right.
    others.sort(key=lambda other: abs(other.number - column.number + (-0.1 if dates_chosen else 0.1)))
    for other in others:
        if dates_chosen and not read_stamps(other.cells[:100]).dated.any():
            return other, column
        if not dates_chosen and holds_dates_only(other):
            return column, other
    return column, None


def _serial_dates(table: Table) -> Column | None:
    """A column of dates that a spreadsheet wrote as whole days, leaving the fraction to the time column."""
    for column in table.columns:
        if mentions_date(column.name) and column.is_numeric:
            days = column.values[~np.isnan(column.values)]
            if np.all((days % 1 == 0) & (days > _SERIAL_DAYS[0]) & (days < _SERIAL_DAYS[1])):
                return column
    return None


def _counts_days(column: Column) -> bool:
    """Whether numbers near 45,000 are days since 1900, and not seconds since midnight or since a reset."""
    steps = np.abs(np.diff(column.values[~np.isnan(column.values)]))
    steps = steps[steps > 0]
    if mentions_date(column.name) or len(steps) == 0:
        return mentions_date(column.name)
    # Rounding makes single steps uneven, so they are averaged, leaving out gaps.
    usual = steps[steps <= 1.5 * np.median(steps)].mean()
    return bool(np.any(np.abs(usual * DAY / _USUAL_PERIODS - 1) < 0.02))
