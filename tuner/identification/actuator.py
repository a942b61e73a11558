"""What the actuator did, where the log's input column says something else."""

from __future__ import annotations

import math

import numpy as np

from objectives.errors import InputError
from tuner.identification.dropouts import ERROR_CODES
from tuner.identification.record import Floats

Limits = tuple[float, float]


def held(u: Floats, y: Floats, name: str) -> tuple[Floats, list[str]]:
    """A logger that loses a row may write zeros in all of it, or an error code."""
    notes, known = [], u[~np.isnan(u)]
    if not len(known):
        raise InputError(f"{name} has no numbers in the rows that have a time. Choose another column.")
    lost = np.zeros(len(u), dtype=bool)
    if (coded := np.isin(u, ERROR_CODES)).any() and len(real := u[~coded & ~np.isnan(u)]):
        lost = coded & (abs(u) > 8 * abs(real).max()) & (coded.mean() < 0.2)
    blank, readings = (u == 0) & (y == 0), y[(y != 0) & ~np.isnan(y)]
    if len(readings) and abs(readings).min() > 0.2 * np.ptp(readings) and blank.mean() < 0.2:
        lost |= blank
    if lost.any():
        notes.append(
            f"{name} was taken as unchanged in {lost.sum():,} rows that hold only zeros or an error code."
        )
    good = ~np.isnan(u) & ~lost
    return u[np.maximum.accumulate(np.where(good, np.arange(len(u)), good.argmax()))], notes


def checked_limits(u: Floats, name: str, limits: Limits) -> Limits:
    low, high = map(float, limits)
    if not (math.isfinite(low) and math.isfinite(high) and low < high):
        raise InputError(
            f"--input-limits: {low:g},{high:g} is not a range. Give two numbers, the lower first."
        )
    slack = 0.05 * (high - low)
    inside = u.clip(low, high)
    # A saturated step still starts in range, and overshoots it by less than the range itself.
    saturates = np.ptp(inside) > 0 and u[0] == inside[0] and abs(u - inside).max() < high - low
    if not (saturates or low - slack <= float(np.median(u)) <= high + slack):
        raise InputError(
            f"--input-limits: {name} runs from {u.min():g} to {u.max():g} in the "
            f"log, outside {low:g} to {high:g}. Give the limits in that column's unit."
        )
    return low, high


def beyond(u: Floats, name: str, limits: Limits) -> str | None:
    """Words for an input that asks for more than the actuator can give, by enough to bias the gain."""
    excess = abs(u - u.clip(*limits))
    if excess.max() <= 0.02 * np.ptp(u):
        return None
    return f"{name} reaches {u[excess.argmax()]:g}, beyond the limits of {limits[0]:g} to {limits[1]:g}"


def stored_rows(time: Floats, u: Floats, y: Floats) -> np.ndarray | None:
    """The rows that a historian stored, if it drew straight lines through them to fill the others.

    The sign is an input whose steps have become ramps, and an output that bends only on the ramps' grid.
    """
    edges = np.flatnonzero(np.diff(np.diff(u) != 0, prepend=False, append=False))
    if not len(edges) or np.isnan(y).any() or not np.ptp(y) or not np.diff(time).all():
        return None
    every = int(np.diff(edges)[::2].min())
    if not 3 <= every < len(u) / 5 or ((edges - edges[0]) % every)[edges < len(u) - 1].any():
        return None

    def error(first: int) -> float:
        rows = np.arange(first % every, len(y), every)
        inside = slice(rows[0], rows[-1])
        return float(abs(np.interp(time[inside], time[rows], y[rows]) - y[inside]).max())

    rounding = max(1.01 * np.diff(np.unique(y)).min(), 1e-6 * np.ptp(y))
    if error(edges[0]) > rounding or error(edges[0] + every // 2) < 3 * rounding:
        return None
    return np.arange(edges[0] % every, len(y), every)
