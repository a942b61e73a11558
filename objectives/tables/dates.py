"""Dates and clock times to seconds, settling the order of day and month and the passing of midnight."""

from __future__ import annotations

from dataclasses import replace
from typing import Literal, TypeAlias

import numpy as np

from objectives.errors import InputError, shorten
from objectives.tables.cells import Floats
from objectives.tables.column import Column
from objectives.tables.stamps import Stamps, read_stamps

DateOrder: TypeAlias = Literal["dmy", "mdy"]

DAY = 86400.0
_ORDERS = {"dmy": "day first", "mdy": "month first", "ymd": "year first"}


def clock_seconds(column: Column, dates: Column | None, order: DateOrder | None, notes: list[str]) -> Floats:
    """Seconds from an arbitrary origin, NaN where a row has no time. `dates` completes bare times."""
    stamps = read_stamps(column.cells)
    _check_clock(column, stamps)
    if stamps.dated.any():
        undated = stamps.timed & ~stamps.dated
        if undated.any():
            raise _fault(column, int(undated.argmax()), "has no date, unlike other rows. Add its date.")
        return _with_dates(column, stamps, stamps.clock - stamps.offset, order, notes)
    if dates is not None:
        days = _carried_down(read_stamps(dates.cells))
        written = np.column_stack([days.year, days.month, days.day, days.first, days.middle])[days.dated]
        # One date throughout may be only the day on which the test began.
        if len(written) and np.any(np.nan_to_num(written) != np.nan_to_num(written[0])):
            notes.append(f"The time joins {shorten(dates.name)} and {shorten(column.name)}.")
            clock = np.where(stamps.timed, stamps.clock - stamps.offset, np.nan)
            return _with_dates(dates, days, clock, order, notes)
    return _without_dates(column, stamps, notes)


def _fault(column: Column, row: int, complaint: str) -> InputError:
    return InputError(f'{shorten(column.name)}, {column.place(row)}: "{column.text(row)}" {complaint}')


def _check_clock(column: Column, stamps: Stamps) -> None:
    wrong = (stamps.second >= 61) | ((stamps.minute >= 60) & ~np.isnan(stamps.hour))
    wrong |= stamps.dated & (stamps.clock > DAY + 1)
    if wrong.any():
        raise _fault(column, int(wrong.argmax()), "is not a valid time. Correct it or delete the row.")


def _carried_down(stamps: Stamps) -> Stamps:
    """Reports often write the date only when it changes."""
    source = np.maximum.accumulate(np.where(stamps.dated, np.arange(len(stamps.year)), 0))
    fields = {name: getattr(stamps, name)[source] for name in ("year", "month", "day", "first", "middle")}
    return replace(stamps, **fields)


def _with_dates(column: Column, stamps: Stamps, clock: Floats, order: str | None, notes: list[str]) -> Floats:
    open_rows = ~np.isnan(stamps.first)
    if order or not open_rows.any():
        orders = [order or "dmy"]
    else:
        orders = ["dmy", "mdy", "ymd"] if np.all(stamps.year[open_rows] < 100) else ["dmy", "mdy"]
    days = {name: _day_numbers(stamps, name) for name in orders}
    invalid = {name: stamps.dated & np.isnan(days[name]) for name in orders}
    readings = {
        name: (days[name] - np.nanmin(days[name])) * DAY + clock for name in orders if not invalid[name].any()
    }
    if not readings:
        best = min(orders, key=lambda name: invalid[name].sum())
        row = int(invalid[best].argmax())
        reading = f" when read {_ORDERS[best]}" if open_rows[row] else ""
        advice = "Check the date order." if order and reading else "Write all dates in the form 2024-12-31."
        raise _fault(column, row, f"is not a valid date{reading}. {advice}")
    first = next(iter(readings.values()))
    if all(np.array_equal(first, other, equal_nan=True) for other in readings.values()):
        return first
    # Across midnight the right reading moves on by a sample, and a wrong one by a month or a year.
    jumps = {name: np.abs(np.diff(time[~np.isnan(time)])).max(initial=0) for name, time in readings.items()}
    best, runner_up = sorted(jumps, key=jumps.__getitem__)[:2]
    if jumps[best] < DAY and jumps[runner_up] > 26 * DAY:
        notes.append(
            f"The dates in {shorten(column.name)} were read {_ORDERS[best]}: "
            f"any other order would make the log jump by {jumps[runner_up] / DAY:.0f} days or more."
        )
        return readings[best]
    raise _fault(
        column,
        int(open_rows.argmax()),
        f"could be {' or '.join(_ORDERS[name] for name in readings)}, and the sample times depend on it. "
        'Set the date order to "dmy" or "mdy", or write the dates in the form 2024-12-31.',
    )


def _day_numbers(stamps: Stamps, order: str) -> Floats:
    """Days since 1970, NaN where the date does not exist."""
    written = dict(zip(order, (stamps.first, stamps.middle, stamps.year), strict=True))
    fixed = np.isnan(stamps.first)
    year = np.where(fixed, stamps.year, written["y"])
    month = np.where(fixed, stamps.month, written["m"])
    day = np.where(fixed, stamps.day, written["d"])
    year = np.where(year < 70, year + 2000, np.where(year < 100, year + 1900, year))
    months = np.nan_to_num((year - 1970) * 12 + month - 1).astype(np.int64).astype("datetime64[M]")
    start, end = (
        m.astype("datetime64[D]").astype(np.int64) for m in (months, months + np.timedelta64(1, "M"))
    )
    valid = (month >= 1) & (month <= 12) & (day >= 1) & (day <= end - start)
    return np.where(valid, start + day - 1, np.nan)


def _without_dates(column: Column, stamps: Stamps, notes: list[str]) -> Floats:
    timed = stamps.timed
    clock, period, turn = stamps.clock[timed], DAY, "midnight"
    if np.isnan(stamps.hour).all():
        period, turn = 3600.0, "the full hour"
    elif np.isnan(stamps.second).all() and _are_minutes_and_seconds(column, stamps, notes):
        clock, period, turn = clock / 60, 3600.0, "the full hour"
    # A reading beyond the dial shows a stopwatch, which never turns over.
    if clock.max() <= period:
        turns = -np.round(np.diff(clock, prepend=clock[0]) / period)
        if turns.any():
            row = int(np.flatnonzero(timed)[np.flatnonzero(turns)[0]])
            notes.append(f"{shorten(column.name)} was taken to pass {turn} at {column.place(row)}.")
            clock = clock + period * np.cumsum(turns)
    seconds = np.full(len(timed), np.nan)
    seconds[timed] = clock - stamps.offset[timed]
    return seconds


def _are_minutes_and_seconds(column: Column, stamps: Stamps, notes: list[str]) -> bool:
    """Whether times such as 12:30 are a stopwatch's, not a clock's."""
    label = f"{column.name} {column.unit}".lower()
    if stamps.twelve_hour.any() or "h:m" in label:
        return False
    if "m:s" in label or "min:s" in label:
        return True
    leading = stamps.hour[stamps.timed]
    advice = 'add "(hh:mm)" or "(mm:ss)" to the column\'s name'
    if leading.max() < 24 and 0 in (leading[0], leading[-1]) and leading.max() < 23:
        row = int(stamps.timed.argmax())
        raise _fault(
            column, row, f"could be hours and minutes or minutes and seconds. To settle it, {advice}."
        )
    stopwatch = bool(leading.max() > 24)
    reading = "minutes and seconds" if stopwatch else "hours and minutes"
    notes.append(f"{shorten(column.name)} was read as {reading}. If that is wrong, {advice}.")
    return stopwatch
