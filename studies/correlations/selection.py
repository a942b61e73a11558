"""Choose the simplest formula that predicts about as well as the best."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from studies.correlations.errors import FitError
from studies.correlations.formula import Formula

# Differences below this are the rounding of a four-digit table.
FLOOR = 5e-4
# Breaks are placed with every point in view, which flatters their cross-validated error.
_CLEARLY = 3.0
# A smooth formula with an rms error below this is never given up for pieces.
SMOOTH_ENOUGH = 0.006


def score(formula: Formula) -> float:
    return np.inf if formula.cv_error is None else formula.cv_error


def choose(formulas: Sequence[Formula]) -> Formula:
    """The fewest coefficients within a standard error of the best, with breaks only if clearly better."""
    if not formulas:
        raise FitError("no formula fits these points. Add points, or allow more coefficients.")
    counts = sorted({len(formula.breaks) for formula in formulas})
    levels = [[formula for formula in formulas if len(formula.breaks) == count] for count in counts]
    chosen = levels[0]
    for level in levels[1:]:
        # The rival is judged on the points that it saw: one hard end point must not condemn it.
        rival = min(formula.rms_error for formula in chosen)
        if rival > SMOOTH_ENOUGH and _CLEARLY * min(map(score, level)) < rival:
            chosen = level
    return _simplest(chosen)


def _simplest(formulas: Sequence[Formula]) -> Formula:
    best = min(formulas, key=lambda formula: (score(formula), formula.rms_error))
    if score(best) == np.inf:
        return best
    limit = score(best) + max(best.cv_spread, 0.15 * score(best), FLOOR)
    good = [formula for formula in formulas if score(formula) <= limit]
    return min(good, key=lambda f: (f.form.size, max(score(f), FLOOR / 10), len(f.text)))
