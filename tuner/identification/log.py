"""A log's time, input and output, checked and scaled for the fit."""

from __future__ import annotations

import math
from dataclasses import dataclass, replace

import numpy as np

from objectives.errors import InputError, Notice, located, shorten
from objectives.tables import Column, DateOrder, Series, Table, read_series
from tuner.identification.actuator import Limits, beyond, checked_limits, held, stored_rows
from tuner.identification.columns import choose, signals, unclear
from tuner.identification.record import Floats, Mask, Record

MIN_ROWS = 10


@dataclass(frozen=True, eq=False)
class Log:
    source: str
    series: Series
    input_column: Column
    output_column: Column
    others: list[Column]
    input: Floats
    """With the last value held over gaps."""
    before: float | None
    notes: tuple[str, ...]
    repairs: tuple[Notice, ...] = ()

    @property
    def time(self) -> Floats:
        return self.series.time

    @property
    def output(self) -> Floats:
        return self.series.values[1]

    @property
    def names(self) -> tuple[str, str]:
        return shorten(self.input_column.name), shorten(self.output_column.name)

    @property
    def base(self) -> float:
        """The input that the fit counts from."""
        return float(self.input[0]) if self.before is None else self.before

    @property
    def input_range(self) -> float:
        return float(max(self.input.max(), self.base) - min(self.input.min(), self.base))

    def output_scale(self, used: Mask) -> tuple[float, float]:
        return float(np.mean(self.output[used])), float(np.ptp(self.output[used]))

    def record(self, used: Mask) -> Record:
        time, levels = self.time / self.time[-1], (self.input - self.base) / self.input_range
        changes = np.diff(levels, prepend=0.0) != 0
        centre, size = self.output_scale(used)
        output = (self.output[used] - centre) / size
        return Record(time[changes], levels[changes], time[used], output, self.before is not None)


def _check(log: Log) -> None:
    (u, y), seen = log.names, ~np.isnan(log.output)
    if (count := len(np.unique(log.time[seen]))) < MIN_ROWS:
        raise InputError(f"{y} has {count} readings, and a fit needs {MIN_ROWS}. Log for longer, or faster.")
    for name, values in (("the time", log.time), (u, np.r_[log.input, log.base]), (y, log.output[seen])):
        if (size := abs(values).max()) > 1e100 or 0 < size < 1e-100:
            raise InputError(f"{name} reaches {size:g}, which is out of range. Correct it, or rescale it.")
    if log.input_range <= 1e-12 * abs(log.base):
        fix = (
            "--input-before is the same. Give the value that it had before the step."
            if log.before is not None
            else "If it was 0 before the log began, add --input-before 0."
            if log.base
            else "If it had another value before the log began, give that with --input-before."
        )
        raise InputError(f"{u} is {log.base:g} in every row, so the log shows no step. {fix}")
    if not np.ptp(log.output[seen]):
        raise InputError(
            f"{y} is {log.output[seen][0]:g} in every row, so it does not respond to {u}. "
            "Check the column and the sensor, or make a larger step."
        )
    first = log.time[np.argmax(abs(log.input - log.base) > 0.1 * log.input_range)]
    if (after := int(np.sum(log.time[seen] > first))) < 5:
        raise InputError(
            f"{u} first moves {after} readings before the end, too late to show a response. Log for longer."
        )


def _as_stored(log: Log) -> Log:
    """Lines drawn between stored points start the response before its cause, which hides the dead time."""
    rows = stored_rows(log.time, log.input, log.output)
    if rows is None:
        return log
    old, period = log.series, log.time[rows[1]] - log.time[rows[0]]
    values = tuple(one[rows] for one in old.values)
    series = replace(old, time=old.time[rows] - old.time[rows[0]], values=values, rows=old.rows[rows])
    message = (
        f"The log is interpolated between points {period:.4g} apart, so only those were used. Each step of "
        f"{log.names[0]} was taken at its earliest, so the dead time may be too long by as much. "
        "Export the raw values if you can."
    )
    early = log.input[np.r_[rows[1:], rows[-1]]]
    before = log.before if early[0] == log.input[0] else log.base
    return replace(log, series=series, input=early, before=before, repairs=(Notice("interpolated", message),))


def _within(log: Log, limits: Limits) -> Log:
    limits = checked_limits(log.input, log.names[0], limits)
    if not (words := beyond(log.input, log.names[0], limits)):
        return log
    notice = Notice("saturated", f"{words}, so the fit takes the actuator to have stopped there.")
    return replace(log, input=log.input.clip(*limits), repairs=(*log.repairs, notice))


def read_log(
    table: Table,
    keys: tuple[str | int | None, str | int | None, str | int | None],
    before: float | None,
    sample_time: float | None,
    date_order: DateOrder | None,
    limits: Limits | None,
) -> Log:
    """`keys` name the time, the input and the output, or leave them open."""
    if before is not None and not math.isfinite(before):
        raise InputError(f"--input-before is {before}. Give the input's value before the log began.")
    clock, u, y = (None if key is None else table.column(key) for key in keys)
    if clock is None and sample_time is None:
        clock = table.time_column()
        if clock is None:
            cause = "no one column is clearly the time. If there is none, add --sample-time"
            raise unclear(
                table,
                cause,
                {"time": [c for c in table.columns if c.is_numeric or c.is_clock] or [*table.columns]},
            )
    elif clock is None and len(signals(table, None)) > 2:
        clock = table.time_column()
    columns = signals(table, clock)
    u, y = choose(table, columns, (u, y), before)
    if sample_time is None and clock in (u, y):
        raise InputError(
            f"{table.source}: {shorten(clock.name)} is the time, so it cannot be a signal too. "
            "Columns are numbered from 1. If the log has no time, add --sample-time."
        )
    series = read_series(
        table, [u.number, y.number], time=keys[0], sample_time=sample_time, date_order=date_order
    )
    with located(table.source):
        applied, notes = held(series.values[0], series.values[1], shorten(u.name))
        others = [c for c in columns if c not in (u, y)]
        log = Log(table.source, series, u, y, others, applied, before, (*table.notes, *series.notes, *notes))
        _check(log)
        log = _within(_as_stored(log), limits) if limits else _as_stored(log)
        if log.repairs:
            _check(log)
    return log
