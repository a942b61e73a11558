"""Formulas in pieces, each piece a simple form."""

from __future__ import annotations

import contextlib
import functools
import itertools
from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np

from studies.correlations.breaks import MIN_POINTS, partitions
from studies.correlations.errors import FitError
from studies.correlations.fitting import fit_sample
from studies.correlations.form import Array, Data, Form
from studies.correlations.formula import DIGITS, Formula
from studies.correlations.library import forms_in
from studies.correlations.printing import number_text, rounded
from studies.correlations.sample import Sample
from studies.correlations.selection import FLOOR, choose, score

_PIECES = ("constant", "power", "linear", "reciprocal", "exponential", "offset-power", "quadratic")
_SEARCHED_ROWS = 200


def piecewise_formulas(sample: Sample, max_coefficients: int | None) -> Iterator[Formula]:
    """The best formula found with 2 pieces, with 3, and so on while more pieces could help."""
    if sample.distinct < 2 * MIN_POINTS:
        return
    ((name, x),) = sample.x.items()
    simple = [form for form in forms_in([name]) if form.name in _PIECES and not (form.positive and x[0] <= 0)]

    @functools.cache
    def fits(low: int, high: int) -> list[Formula]:
        part, found = sample.take(slice(low, high)).thinned(_SEARCHED_ROWS), []
        for form in simple:
            with contextlib.suppress(FitError):
                if part.distinct >= 2 * form.size - 1:
                    found.append(fit_sample(form, part))
        return found

    def pieces(cuts: list[int]) -> list[Formula]:
        options = [fits(*ends) for ends in itertools.pairwise([0, *cuts, len(x)])]
        for most in (3, 2):
            chosen = [choose([f for f in found if f.form.size <= most]) for found in options]
            if max_coefficients is None or sum(f.form.size for f in chosen) <= max_coefficients:
                return chosen
        raise FitError("the pieces need more coefficients than are allowed.")

    few = sample.thinned(_SEARCHED_ROWS)
    for rows in partitions(few):
        cuts = np.searchsorted(x, few.x[name][rows]).tolist()
        with contextlib.suppress(FitError):
            for _ in range(3):
                cuts = _settled(sample, cuts, pieces(cuts))
            gaps = tuple((float(x[cut - 1]), float(x[cut])) for cut in cuts)
            formula = fit_sample(joined(name, [piece.form for piece in pieces(cuts)], gaps), sample)
            yield formula
            if score(formula) < FLOOR:
                return


def _settled(sample: Sample, cuts: list[int], pieces: Sequence[Formula]) -> list[int]:
    """Each cut moved to where its two pieces fit best, since not every place was tried."""
    edges = [0, *cuts, len(sample.y)]
    for i, pair in enumerate(itertools.pairwise(pieces)):
        part = sample.take(slice(edges[i], edges[i + 2]))
        left, right = (np.fmin(np.abs(part.errors(piece(part.x))), 1e3) ** 2 for piece in pair)
        firsts = np.flatnonzero(np.diff(part.groups, prepend=-1))[MIN_POINTS : 1 - MIN_POINTS]
        totals = np.cumsum(left - right)
        best = firsts[totals[firsts - 1].argmin()]
        if totals[best - 1] < totals[edges[i + 1] - edges[i] - 1] - 1e-12:
            edges[i + 1] = edges[i] + int(best)
    return edges[1:-1]


def _midpoint(low: float, high: float) -> float:
    middle = (low + high) / 2
    shorter = (rounded(middle, digits) for digits in range(DIGITS, 18))
    return next((m for m in shorter if abs(m - middle) < 0.01 * (high - low) and m < high), low)


def joined(variable: str, forms: Sequence[Form], gaps: tuple[tuple[float, float], ...]) -> Form:
    """One form that switches from each of `forms` to the next in the middle of a gap."""
    limits = [_midpoint(*gap) for gap in gaps]
    ends = itertools.accumulate((form.size for form in forms), initial=0)
    parts = list(zip(forms, itertools.starmap(slice, itertools.pairwise(ends)), strict=True))

    def masks(data: Data) -> list[Array]:
        piece = np.searchsorted(limits, data[variable])
        return [piece == i for i in range(len(forms))]

    def function(data: Data, c: Array) -> Any:
        return np.select(masks(data), [form.function(data, c[own]) for form, own in parts])

    def printer(c: Sequence[float]) -> str:
        tests = [f" if {variable} <= {number_text(limit)} else " for limit in limits]
        return "".join(
            form.text(c[own]) + test for (form, own), test in zip(parts, [*tests, ""], strict=True)
        )

    def starts(data: Data, y: Array, scale: Array) -> list[Array]:
        each = []
        for form, rows in zip(forms, masks(data), strict=True):
            if rows.sum() < form.size:
                raise FitError("a piece has fewer points than coefficients. Find the breaks again.")
            each.append(form.starts({variable: data[variable][rows]}, y[rows], scale[rows])[0])
        return [np.concatenate(each)]

    def divisors(data: Data, c: Array) -> list[Array]:
        return [
            np.where(rows, divisor, np.nan)
            for (form, own), rows in zip(parts, masks(data), strict=True)
            for divisor in (form.divisors(data, c[own]) if form.divisors else ())
        ]

    title = f"piecewise ({', '.join(form.name for form in forms)})"
    names = tuple(f"{name}{i}" for i, form in enumerate(forms, 1) for name in form.names)
    return Form(title, names, (variable,), function, printer, starts, divisors, breaks=gaps)
