"""Fit every built-in form that the points allow."""

from __future__ import annotations

import contextlib
from dataclasses import replace

import numpy as np

from studies.correlations.errors import FitError
from studies.correlations.fitting import counted, fit_sample
from studies.correlations.form import Array, Data, Form
from studies.correlations.formula import Formula
from studies.correlations.library import forms_in
from studies.correlations.piecewise import piecewise_formulas
from studies.correlations.sample import Sample, sample_of
from studies.correlations.selection import FLOOR, score

_MIN_POINTS = 3


def candidates(
    x: Data, y: Array, *, max_coefficients: int | None = None, piecewise: bool = True
) -> list[Formula]:
    """Every form that fits without a pole in range, least cross-validated error first."""
    if max_coefficients is not None and max_coefficients < 1:
        raise FitError(f"a formula cannot have {max_coefficients} coefficients. Allow at least 1.")
    sample = sample_of(x, y, list(x))
    if sample.distinct < _MIN_POINTS:
        raise FitError(
            f"{counted(sample)}, and choosing a formula takes at least {_MIN_POINTS}. "
            "Add points, or name the form to fit."
        )
    varied = {name: values for name, values in sample.x.items() if np.ptp(values)}
    sample = replace(sample, x=varied, notes=(*sample.notes, *_limits(sample)))
    found = []
    for form in forms_in(list(varied)):
        if form.size <= (max_coefficients or form.size) and _has_points(form, sample):
            with contextlib.suppress(FitError):
                found.append(fit_sample(form, sample))
    found = [formula for formula in found if not _swings(formula)]
    if piecewise and len(varied) == 1 and min(map(score, found), default=np.inf) > FLOOR:
        found += piecewise_formulas(sample, max_coefficients)
    return sorted(found, key=score)


def _has_points(form: Form, sample: Sample) -> bool:
    # With one point to spare, some of so many forms would predict it by luck.
    spare = 1 if form.size <= len(form.uses) + 1 else 2
    return sample.distinct >= form.size + spare


def _swings(formula: Formula) -> bool:
    """Whether it leaves the values far behind between the points, as beside a pair of complex poles."""
    y, between = formula.sample.y, formula(formula.sample.path)
    reach = np.ptp(y) + FLOOR * formula.sample.scale.max()
    return bool(between.max() > y.max() + reach or between.min() < y.min() - reach)


def _limits(sample: Sample) -> list[str]:
    notes = []
    for name, values in sample.x.items():
        if not np.ptp(values):
            notes.append(f"{name} is {values[0]:g} at every point, so the formula says nothing about it.")
        elif values.min() <= 0:
            notes.append(
                f"{name} goes down to {values.min():g}, so powers and logarithms of it were not tried."
            )
    if sample.distinct < 5:
        notes.append(f"With {sample.distinct} distinct points, only the simplest forms could be tried.")
    return notes
