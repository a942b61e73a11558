"""The formulas to try for each gain: the user's own forms, or the simplest and then richer ones."""

from __future__ import annotations

import contextlib
import itertools
import re
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import replace

import numpy as np

from objectives.errors import InputError, located, shorten, unknown
from objectives.expressions.names import canonical
from studies.correlations import (
    FORM_NAMES,
    FitError,
    Form,
    Formula,
    candidates,
    choose,
    fit_form,
    joined,
    named_form,
)
from tuner.rules.points import Points
from tuner.rules.user_form import user_form

SHORT = 5  # coefficients in a formula that is short enough to print
PIECE = 3  # points
Rung = dict[str, Formula]
Pick = Callable[[Sequence[Formula]], Formula]
Forms = str | Sequence[str] | Mapping[str, str] | None


@contextlib.contextmanager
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


def _jumps(points: Points) -> list[int]:
    """The rows of a sweep in one constant at which its optimum leaps to another basin."""
    if len(points.x) > 1:
        return []
    columns = [
        np.log(np.abs(y)) if y.min() * y.max() > 0 else y / (np.ptp(y) or 1.0) for y in points.gains.values()
    ]
    steps, cuts = np.linalg.norm(np.diff(columns), axis=0), [0]
    for i in range(PIECE, len(steps) + 2 - PIECE):
        if steps[i - 1] > max(3 * max(steps[i - 2], steps[i]), 0.3) and i - cuts[-1] >= PIECE:
            cuts.append(i)
    return cuts[1:]


def _determined(pool: list[Formula]) -> list[Formula]:
    """Coefficients that the points leave open run off to sizes that no one would print."""
    return [one for one in pool if None not in one.intervals.values()] or pool


def _closest(pool: Sequence[Formula]) -> Formula:
    return min(pool, key=lambda one: (round(one.rms_error, 4), one.form.size))


def _in_pieces(points: Points, gain: str, cuts: list[int], most: int, pick: Pick) -> Formula:
    """A smooth formula for each basin. The gains switch together: a blend of two basins is no optimum."""
    ((name, x),), y = points.x.items(), points.gains[gain]
    pieces, reach = [], [x[0], *((x[i - 1] + x[i]) / 2 for i in cuts), x[-1]]
    for (a, b), ends in zip(itertools.pairwise([0, *cuts, len(x)]), itertools.pairwise(reach), strict=True):
        pool = _determined(candidates({name: x[a:b]}, y[a:b], max_coefficients=most, piecewise=False))
        piece = pick([f for f in pool if not f.form.has_pole({name: np.linspace(*ends, 99)}, f.coefficients)])
        pieces.append(replace(piece.form, starts=lambda *_, c=piece.coefficients: [np.array(c)]))
    return fit_form(joined(name, pieces, tuple((float(x[i - 1]), float(x[i])) for i in cuts)), points.x, y)


def _sweep_rungs(points: Points, pools: Mapping[str, list[Formula]], most: int | None) -> Iterator[Rung]:
    """The loop forgives a few per cent in a gain, so short formulas come before those that fit best."""
    cuts, picks = _jumps(points), (choose, _closest)
    for pick in picks if cuts else ():
        size = min(SHORT, most // (len(cuts) + 1)) if most else SHORT
        with contextlib.suppress(FitError):
            yield {
                gain: _in_pieces(points, gain, cuts, size, pick)
                if np.ptp(points.gains[gain])
                else choose(pool)
                for gain, pool in pools.items()
            }
    for pick in picks:
        yield {
            gain: pick([one for one in pool if not one.breaks and one.form.size <= (most or SHORT)] or pool)
            for gain, pool in pools.items()
        }


def ladder(points: Points, forms: Mapping[str, Form], most: int | None, *, swept: bool) -> Iterator[Rung]:
    """Sets of formulas in the order in which to try them, each with at most `most` coefficients."""
    fixed, pools = {}, {}
    for gain, y in points.gains.items():
        with _about(gain):
            if gain in forms:
                data = points.x | {k: points.gains[k] for k in forms[gain].uses if k in points.gains}
                fixed[gain] = fit_form(forms[gain], data, y)
            else:
                pools[gain] = _determined(candidates(points.x, y, max_coefficients=most))
    tried: list[list[str]] = []
    simplest = {gain: choose(pool) for gain, pool in pools.items()}
    for rung in itertools.chain(_sweep_rungs(points, pools, most) if swept else (), [simplest]):
        if (texts := [formula.text for formula in rung.values()]) not in tried:
            tried.append(texts)
            yield {gain: (fixed | rung)[gain] for gain in points.gains}
