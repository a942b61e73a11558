"""A form with its coefficients as printed, and how well that printed formula fits."""

from __future__ import annotations

from dataclasses import dataclass, field
from functools import cached_property

import numpy as np

from studies.correlations.errors import FitError
from studies.correlations.form import Array, Coefficients, Data, Form
from studies.correlations.printing import rounded
from studies.correlations.sample import Sample, rms
from studies.correlations.uncertainty import Interval

DIGITS = 4
# Rounding may move a value by this fraction of the fit's rms error, or by _UNNOTICED if that is more.
_SHARE = 0.25
_UNNOTICED = 5e-5


@dataclass(frozen=True, eq=False)
class Formula:
    """Errors are relative, as fractions, and are those of the rounded coefficients."""

    form: Form
    coefficients: tuple[float, ...]
    intervals: dict[str, Interval]
    """95%. None without degrees of freedom, or where the points do not determine the coefficient."""
    notes: tuple[str, ...]
    sample: Sample = field(repr=False)
    growth: Array | None = field(repr=False)
    """What leaving its point out adds to the error of each fitted row."""

    def __call__(self, data: Data) -> Array:
        return self.form.evaluate(data, self.coefficients)

    @property
    def text(self) -> str:
        return self.form.text(self.coefficients)

    @property
    def breaks(self) -> tuple[tuple[float, float], ...]:
        """For each break, the points either side of it."""
        return self.form.breaks

    @cached_property
    def has_pole(self) -> bool:
        """Whether it is infinite or not real anywhere in the range of the points."""
        return self.form.has_pole(self.sample.path, self.coefficients)

    @property
    def max_error(self) -> float:
        return self._errors[0]

    @property
    def rms_error(self) -> float:
        return self._errors[1]

    @cached_property
    def cv_error(self) -> float | None:
        """The rms error at points left out of the fit, or None if the fit cannot do without one."""
        return None if self.growth is None else rms(self._left_out)

    @property
    def cv_spread(self) -> float:
        """The standard error of `cv_error`."""
        if not self.cv_error or self.cv_error == np.inf:
            return 0.0
        squares = (self._left_out / self.cv_error) ** 2
        return float(self.cv_error * squares.std() / (2 * np.sqrt(self.sample.fitted.distinct)))

    def with_coefficients(self, values: Coefficients, *, within: float = np.inf) -> Formula:
        """The same form with other coefficients, rounded. Intervals stay only if they hold them all.

        Rounding moves no value by more than the fraction `within`.
        """
        exact = np.asarray(values, dtype=float)
        if exact.shape != (self.form.size,):
            raise FitError(f"{self.form.name} takes {self.form.size} coefficients, not {exact.size}.")
        if tuple(exact) == self.coefficients:
            return self
        printed = as_printed(self.form, self.sample.fitted, exact, within)
        pairs = zip(printed, self.intervals.values(), strict=True)
        inside = all(span is None or span[0] <= value <= span[1] for value, span in pairs)
        intervals = self.intervals if inside else dict.fromkeys(self.intervals)
        return Formula(self.form, printed, intervals, self.notes, self.sample, self.growth)

    @cached_property
    def _errors(self) -> tuple[float, float]:
        errors = self.sample.errors(self(self.sample.x))
        return float(np.where(np.isnan(errors), np.inf, np.abs(errors)).max()), rms(errors)

    @cached_property
    def _left_out(self) -> Array:
        fitted = self.sample.fitted
        return fitted.errors(self(fitted.x)) + (0.0 if self.growth is None else self.growth)


def as_printed(form: Form, sample: Sample, exact: Array, within: float = np.inf) -> tuple[float, ...]:
    """Each coefficient to `DIGITS` significant digits, or to more where that would be noticed."""
    values = form.evaluate(sample.x, exact)
    allowed = min(max(_UNNOTICED, _SHARE * rms(sample.errors(values))), within)
    if allowed == np.inf:
        return tuple(rounded(value, DIGITS) for value in exact)

    def moves(trial: list[float]) -> float:
        with np.errstate(all="ignore"):
            return float(np.abs((form.evaluate(sample.x, trial) - values) / sample.scale).max())

    for digits in range(DIGITS, 18):
        printed = [rounded(value, digits) for value in exact]
        if moves(printed) <= allowed:
            break
    for i, value in enumerate(exact):
        # Exact data leave a coefficient that should be zero at some 1e-16.
        if moves([*exact[:i], 0.0, *exact[i + 1 :]]) < 1e-10:
            shorter = [0.0]
        else:
            shorter = [rounded(value, fewer) for fewer in range(DIGITS, digits)]
        printed[i] = next(
            (short for short in shorter if moves([*printed[:i], short, *printed[i + 1 :]]) <= allowed),
            printed[i],
        )
    return tuple(printed)
