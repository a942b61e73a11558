"""Fit one form to the points."""

from __future__ import annotations

import numpy as np

from studies.correlations.errors import FitError
from studies.correlations.form import Array, Data, Form
from studies.correlations.formula import Formula, as_printed
from studies.correlations.sample import Sample, sample_of
from studies.correlations.solver import descend
from studies.correlations.uncertainty import uncertainty

_SCOUTED_ROWS = 200
_SCOUTING_STEPS = 15
_FINALISTS = 4


def fit_form(form: Form, data: Data, y: Array) -> Formula:
    """The form fitted for least relative error, without a pole in range. Rows with NaN are ignored."""
    return fit_sample(form, sample_of(data, y, form.uses or list(data)))


def fit_sample(form: Form, sample: Sample) -> Formula:
    _check(form, sample)
    with np.errstate(all="ignore"):
        best, notes = _optimum(form, sample)
        growth, spans = uncertainty(form, sample.fitted, best)
    printed = as_printed(form, sample.fitted, best)
    if form.has_pole(sample.path, printed):
        # A pole just outside the range can be rounded into it.
        printed = tuple(best.tolist())
    intervals = {
        name: span and (min(span[0], value), max(span[1], value))
        for name, span, value in zip(form.names, spans, printed, strict=True)
    }
    if sample.distinct == form.size:
        notes.append(
            "There are as many coefficients as distinct points, so nothing checks the formula. Add points."
        )
    elif loose := [name for name, span in intervals.items() if span is None]:
        notes.append(f"The points do not determine {', '.join(loose)}: other values fit equally well.")
    if form.breaks:
        gaps = ", or between ".join(f"{low:.10g} and {high:.10g}" for low, high in form.breaks)
        notes.append(
            f"The data do not say which piece holds for {form.uses[0]} between {gaps}. "
            "The formula switches at the midpoint."
        )
    return Formula(form, printed, intervals, (*sample.notes, *notes), sample, growth)


def _check(form: Form, sample: Sample) -> None:
    if sample.distinct < form.size:
        raise FitError(
            f'the form "{form.name}" has {form.size} coefficients, but {counted(sample)}. '
            f"Give at least {form.size + 1}, or choose a form with fewer coefficients."
        )
    for name in form.positive:
        if (least := sample.x[name].min()) <= 0:
            raise FitError(
                f'the form "{form.name}" needs {name} above zero, but it goes down to {least:g}. '
                "Leave out those points, or choose a form such as linear or quadratic."
            )


def counted(sample: Sample) -> str:
    """The number of distinct points, for a message."""
    count = (
        "is only 1 distinct point" if sample.distinct == 1 else f"are only {sample.distinct} distinct points"
    )
    rows = f" among the {len(sample.y)} rows" if len(sample.y) > sample.distinct else ""
    return f"there {count} in {', '.join(sample.x)}{rows}"


def _optimum(form: Form, sample: Sample) -> tuple[Array, list[str]]:
    fitted = sample.fitted
    starts = list(form.starts(fitted.x, fitted.y, fitted.scale))
    if len(starts) > _FINALISTS:
        few = fitted.thinned(_SCOUTED_ROWS)
        scouted = sorted((descend(form, few, s, _SCOUTING_STEPS) for s in starts), key=lambda end: end[0])
        safe = [c for _, c in scouted if not form.has_pole(sample.path, c)]
        starts = [scouted[0][1], *safe[:_FINALISTS]]
    ends = [descend(form, fitted, start, form.iterations) for start in starts]
    # Among equal fits the earlier start wins, which tends to have the plainer numbers.
    ends = sorted((end for end in ends if end[0] < np.inf), key=lambda end: round(end[0], 9))
    ranges = ", ".join(f"{name} from {v.min():g} to {v.max():g}" for name, v in sample.x.items())
    if not ends:
        raise FitError(
            f'the form "{form.name}" has no finite value at some of the points ({ranges}). Look for a '
            "division by zero, or a root or logarithm of a negative number, or choose another form."
        )
    for cost, best in ends:
        if not form.has_pole(sample.path, best):
            worse = cost > 1.5 * ends[0][0] + 1e-6
            return best, ["A closer fit of this form has a pole in the range, and was rejected."] * worse
    raise FitError(
        f'the fit of the form "{form.name}" has a pole within the points ({ranges}). '
        "Choose another form, or fit each side of the pole alone."
    )
