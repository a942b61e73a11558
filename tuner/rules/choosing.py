"""The formulas to try for each gain: the user's own forms, or the simplest and then richer ones."""

from __future__ import annotations

import re
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager

from objectives.errors import InputError, located, shorten, unknown
from objectives.expressions.names import canonical
from studies.correlations import FORM_NAMES, FitError, Form, Formula, candidates, choose, fit_form, named_form
from tuner.rules.points import Points
from tuner.rules.user_form import user_form

SHORT = 5  # coefficients in a formula that is short enough to print
Forms = str | Sequence[str] | Mapping[str, str] | None


@contextmanager
def _about(gain: str) -> Iterator[None]:
    try:
        yield
    except FitError as error:
        raise InputError(f"{gain}: {error}") from None


def _form(text: str, points: Points) -> Form:
    with _about(shorten(text)):
        if named := named_form(text.strip().lower(), list(points.x)):
            return named
    if re.fullmatch(r"[a-z-]{3,}", text.strip()):
        raise unknown("form", text.strip(), FORM_NAMES)
    form = user_form(text, [*points.x, *points.gains])
    # A column that the table lacks would otherwise be fitted as a coefficient, and no one would notice.
    for name in form.names:
        if len(name.rstrip("0123456789_")) > 1:
            error = unknown("name", name, [*points.x, *points.gains])
            raise InputError(f"{error} A coefficient is one letter, with a number after it if need be.")
    return form


def read_forms(given: Forms, points: Points) -> dict[str, Form]:
    """Each is `GAIN=FORM`, or a form alone for every other gain that it does not use."""
    if isinstance(given, Mapping):
        given = [f"{name}={text}" for name, text in given.items()]
    general: dict[str, Form] = {}
    own: dict[str, Form] = {}
    with located("--form"):
        for text in [given] if isinstance(given, str) else given or []:
            if match := re.fullmatch(r"\s*(\w+)\s*=(?!=)(.*)", text, re.DOTALL):
                gain = canonical(match[1])
                if gain not in points.gains:
                    raise unknown("gain", gain, points.gains)
                own[gain] = _form(match[2], points)
                if gain in own[gain].uses:
                    raise InputError(f"the form for {gain} uses {gain} itself. Write it in the others.")
            else:
                form = _form(text, points)
                if not (served := [gain for gain in points.gains if gain not in form.uses]):
                    raise InputError(f'"{shorten(text)}" uses every gain, so none is left to fit to it.')
                general |= dict.fromkeys(served, form)
    return general | own


def ladder(
    points: Points, forms: Mapping[str, Form], max_coefficients: int | None, *, smooth_first: bool
) -> Iterator[dict[str, Formula]]:
    """Sets of formulas in the order in which to try them. The first is the simplest that fits well."""
    fixed, pools = {}, {}
    for gain, y in points.gains.items():
        with _about(gain):
            if gain in forms:
                data = points.x | {k: points.gains[k] for k in forms[gain].uses if k in points.gains}
                fixed[gain] = fit_form(forms[gain], data, y)
            else:
                pool = candidates(points.x, y, max_coefficients=max_coefficients)
                # Coefficients that the points leave open run off to sizes that no one would print.
                pools[gain] = [one for one in pool if None not in one.intervals.values()] or pool
    short = {
        gain: [one for one in pool if not one.breaks and one.form.size <= (max_coefficients or SHORT)] or pool
        for gain, pool in pools.items()
    }
    rungs = [{gain: choose(pool) for gain, pool in pools.items()}]
    if smooth_first:
        # The loop forgives a few per cent in a gain, so a short formula may do though it fits less well.
        closest = {
            g: min(pool, key=lambda one: (round(one.rms_error, 4), one.form.size))
            for g, pool in short.items()
        }
        rungs = [{gain: choose(pool) for gain, pool in short.items()}, closest, *rungs]
    tried: list[list[str]] = []
    for rung in rungs:
        if (texts := [formula.text for formula in rung.values()]) not in tried:
            tried.append(texts)
            yield {gain: (fixed | rung)[gain] for gain in points.gains}
