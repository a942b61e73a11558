"""Readings that are the sensor's or the logger's, and not the plant's.

Suspects are found from the signal alone, and left out of a first fit. Those that it predicts come back.
"""

from __future__ import annotations

import numpy as np
from scipy.ndimage import median_filter

from tuner.identification.record import Floats, Mask

ERROR_CODES = (-99999, -32768, -32767, -9999, -999.25, -999, 9999, 32767, 65535, 99999)


def _scatter(values: Floats) -> float:
    """The noise from one reading to the next, and at least half of a quantised sensor's step."""
    steps = abs(np.diff(values))
    moved = steps[steps > 0]
    return max(float(np.median(steps)), float(np.quantile(moved, 0.1)) / 2 if len(moved) > 4 else 0.0)


def _runs(values: Floats) -> tuple[np.ndarray, np.ndarray]:
    """The first row and the length of each stretch of equal values."""
    firsts = np.flatnonzero(np.r_[True, values[1:] != values[:-1]])
    return firsts, np.diff(np.r_[firsts, len(values)])


def suspects(values: Floats, first_move: int) -> Mask:
    """Spikes, flat stretches reached by a jump, and a stuck sensor. The input is still up to `first_move`."""
    firsts, lengths = _runs(values)
    levels = values[firsts]
    if len(levels) < 8:
        return np.zeros(len(values), dtype=bool)
    reach, scatter = float(np.ptp(np.quantile(levels, [0.1, 0.9]))), _scatter(values)
    jumps = np.diff(levels)
    # A jump is large against its neighbours too: a fast plant's first move is followed by more.
    usual = np.maximum(median_filter(abs(jumps), 9, mode="mirror"), scatter)
    large = (abs(jumps) > 6 * usual) & (abs(jumps) > 0.03 * reach)
    entered, left = np.r_[False, large], np.r_[large, False]
    away = entered & left & np.r_[False, jumps[:-1] * jumps[1:] < 0, False]
    away[0] = left[0] and lengths[0] <= first_move
    away[-1] = entered[-1] and abs(jumps[-1]) > reach / 2
    # Frequent dropouts crowd out the usual jump, but they share one value far from the rest.
    others = values[values != 0]
    away |= (
        (levels == 0) & (abs(others).min() > max(10 * _scatter(others), 0.2 * np.ptp(others))) & (firsts > 0)
    )
    away |= np.isin(levels, ERROR_CODES) & (entered | left)
    stuck = (lengths >= 4) & left | (lengths >= max(8, 10 * np.quantile(lengths, 0.9))) & (
        np.mean(lengths > 1) < 0.3
    )
    stuck[0] = False
    frozen = np.repeat(stuck, lengths)
    spikes = abs(values - median_filter(values, 7, mode="mirror")) > max(8 * scatter, 0.1 * reach)
    spikes[[0, -1]] &= large[[0, -1]]
    dropped = np.repeat(away, lengths)
    for found in (dropped | frozen | spikes, dropped):
        if found.mean() < 0.5 and np.ptp(values[~found]):
            return found
    return np.zeros(len(values), dtype=bool)


def confirmed(values: Floats, fitted: Floats, suspected: Mask) -> Mask:
    """The suspects that the fit contradicts, and spikes that only show against it."""
    residual = values - fitted
    spread = max(float(np.std(residual[~suspected])), 1e-3 * float(np.ptp(fitted)))
    firsts, lengths = _runs(np.where(suspected, values, np.nan))
    # A stuck stretch starts near the truth, so it is judged as a whole.
    wrong = np.repeat(np.maximum.reduceat(abs(residual), firsts) > 4 * spread, lengths)
    local = abs(residual - median_filter(residual, 11, mode="mirror"))
    spikes = local > max(6 * spread, 0.05 * float(np.ptp(fitted)))
    alone = abs(values - median_filter(values, 11, mode="mirror")) > local / 2
    return (suspected & wrong) | (spikes & alone)
