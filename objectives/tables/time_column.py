"""Telling the time from row counters and from signals."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from objectives.tables.cells import Floats
from objectives.tables.column import Column
from objectives.tables.names import mentions_time, names_counter, names_time
from objectives.tables.stamps import read_stamps

_SAMPLE = 2_000


def find_counters(names: Sequence[str], columns: Sequence[Floats]) -> list[bool]:
    """Which columns only count rows. `names` is empty where there is no header."""
    if names:
        return [
            (not name or names_counter(name)) and _counts(values, gaps=True)
            for name, values in zip(names, columns, strict=True)
        ]
    # With no names, 0, 1, 2 is the time in seconds unless a better one follows.
    leading = next((i for i, values in enumerate(columns) if not _counts(values, gaps=False)), len(columns))
    superseded = leading < len(columns) and (_ticks(columns[leading]) or np.isnan(columns[leading]).all())
    return [index < (leading if superseded else leading - 1) for index in range(len(columns))]


def find_time_column(columns: Sequence[Column]) -> Column | None:
    clocks = [column for column in columns if column.is_clock]
    clocks = [column for column in clocks if _variety(column) > 1] or clocks
    # Beside a column of clock times, one of bare dates is only its other half.
    clocks = [column for column in clocks if not holds_dates_only(column)] or clocks
    numeric = [column for column in columns if column.is_numeric and not column.is_index]
    named = [column for column in numeric if names_time(column.name)] or [
        column for column in numeric if mentions_time(column.name) and _advances(column.values)
    ]
    # Historians export a time beside each signal, and no one of them is the time of all.
    if not _agree(clocks) or not _agree(named):
        return None
    if clocks or named:
        return max(clocks[:1] + named[:1], key=_variety)
    ticking = [column for column in numeric if _ticks(column.values)]
    if ticking and (ticking[0] is numeric[0] or (len(ticking) == 1 and not ticking[0].is_named)):
        return ticking[0]
    return None


def holds_dates_only(column: Column) -> bool:
    stamps = read_stamps(column.cells[:: max(1, len(column.cells) // _SAMPLE) | 1])
    return bool(stamps.dated.any() and not stamps.clock.any())


def _variety(column: Column) -> int:
    """Different times in a sample of neighbouring rows and of far ones: a finer clock has more."""
    rows = len(column.values)
    picked = np.r_[: min(rows, _SAMPLE), 0 : rows : max(1, rows // _SAMPLE)]
    return len(set(column.cells[picked].tolist()) if column.is_clock else np.unique(column.values[picked]))


def _agree(columns: Sequence[Column]) -> bool:
    """Whether the columns give the same times, perhaps in different units."""
    for other in columns[1:]:
        first = columns[0]
        if first.is_clock:
            if not np.array_equal(first.cells, other.cells):
                return False
        else:
            sizes = [np.nanmax(np.abs(column.values)) or 1.0 for column in (first, other)]
            scale, slack = (sizes[0] / sizes[1], 1e-3 * sizes[0]) if first.unit != other.unit else (1, 0)
            if not np.allclose(first.values, scale * other.values, rtol=0, atol=slack, equal_nan=True):
                return False
    return True


def _steps(values: Floats) -> Floats:
    """Differences between rows, signed so that the commoner direction is forwards."""
    with np.errstate(over="ignore"):
        steps = np.diff(values[~np.isnan(values)])
    return steps if np.sign(steps).sum() >= 0 else -steps


def _counts(values: Floats, *, gaps: bool) -> bool:
    steps = _steps(np.sort(values) if gaps else values)
    whole = len(steps) > 0 and bool(np.all((values == np.round(values)) & (values >= 0)))
    return whole and bool(np.mean(steps == 1) > 0.5 if gaps else np.all(steps == 1) and values.min() <= 1)


def _advances(values: Floats) -> bool:
    steps = _steps(values)
    return len(steps) == 0 or bool(np.sum(steps > 0) > 4 * np.sum(steps < 0))


def _ticks(values: Floats) -> bool:
    """Whether values move on at a roughly steady pace, which a response that settles does not."""
    steps = _steps(values)
    if len(steps) == 0 or np.any(steps < 0) or np.mean(steps > 0) < 0.7:
        return False
    usual = np.median(steps[steps > 0])
    return bool(np.mean((steps > usual / 3) & (steps / 3 < usual)) >= 0.7)
