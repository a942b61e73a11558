"""Builders of forms: sums, products of powers, offset powers and rationals."""

from __future__ import annotations

import itertools
import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from studies.correlations.form import Array, Data, Form
from studies.correlations.printing import number_text, power_text, sum_text, term_text
from studies.correlations.solver import linear, separable


@dataclass(frozen=True)
class Term:
    text: str
    """With its leading operator, as in `*x^2`."""
    value: Callable[[Data], Any]


ONE = Term("", lambda data: 1.0)


def monomial(*names: str, log: bool = False) -> Term:
    text = "".join(power_text(f"log({n})" if log else n, names.count(n)) for n in dict.fromkeys(names))
    return Term(text, lambda data: math.prod(np.log(data[n]) if log else data[n] for n in names))


def inverse(name: str) -> Term:
    return Term(f"/{name}", lambda data: 1 / data[name])


def _letters(size: int, uses: Sequence[str]) -> tuple[str, ...]:
    names = itertools.chain("abcdefghjkmnpqrs", (f"a{i}" for i in itertools.count(1)))
    return tuple(itertools.islice((name for name in names if name not in uses), size))


def _total(terms: Sequence[Term], data: Data, c: Array) -> Any:
    return sum(k * term.value(data) for k, term in zip(c, terms, strict=True))


def _logarithms(y: Array, scale: Array) -> tuple[float, Array, Array]:
    """The sign of most values, and a target and weights in which errors are those of `y` to first order."""
    sign = 1.0 if np.sum(y / scale) >= 0 else -1.0
    size = np.maximum(sign * y, 1e-3 * scale)
    return sign, np.log(size), size / scale


def sum_form(name: str, uses: tuple[str, ...], terms: Sequence[Term]) -> Form:
    """`a + b*term + ...`"""
    terms = [ONE, *terms]
    return Form(
        name,
        _letters(len(terms), uses),
        uses,
        function=lambda data, c: _total(terms, data, c),
        printer=lambda c: sum_text(c, [term.text for term in terms]),
        starts=lambda data, y, scale: [linear([term.value(data) for term in terms], y, 1 / scale)[0]],
        divisors=lambda data, c: [data[term.text[1:]] for term in terms if term.text.startswith("/")],
        positive=uses if any("log(" in term.text for term in terms) else (),
    )


def product_form(
    name: str, uses: tuple[str, ...], *, powers: bool = True, shift: int = 0, inside: Sequence[Term] = ()
) -> Form:
    """`a * x^b * ... * (c + shift*x)^d * exp(e*term + ...)`, with the factors asked for."""
    bases = uses if powers else ()
    at = 1 + len(bases)
    rest = at + 2 * abs(shift)

    def function(data: Data, c: Array) -> Any:
        value = c[0] * math.prod(data[base] ** k for base, k in zip(bases, c[1:at], strict=True))
        if shift:
            value = value * (c[at] + shift * data[uses[0]]) ** c[at + 1]
        return value * np.exp(_total(inside, data, c[rest:]))

    def printer(c: Sequence[float]) -> str:
        factors = "".join(map(power_text, bases, c[1:at]))
        if shift:
            factors += power_text(f"({number_text(c[at])} {'+' if shift > 0 else '-'} {uses[0]})", c[at + 1])
        if any(c[rest:]):
            factors += f"*exp({sum_text(c[rest:], [term.text for term in inside])})"
        return term_text(c[0], factors)

    def starts(data: Data, y: Array, scale: Array) -> list[Array]:
        sign, target, weights = _logarithms(y, scale)
        columns = [1.0, *(np.log(data[base]) for base in bases), *(term.value(data) for term in inside)]
        if shift:
            x = shift * data[uses[0]]

            def offset(inner: Array) -> float:
                # Far beyond the range the factor is an exponential, with c and d unbounded.
                return np.ptp(x) * np.exp(np.clip(inner[0], -12, 2.5)) - x.min()

            grid = np.linspace(-7.2, 2.2, 14)[:, None]
            c, inner = separable(lambda t: [*columns, np.log(offset(t) + x)], grid, target, weights)
            c = np.concatenate([c[:at], [offset(inner), c[-1]], c[at:-1]])
        else:
            c = linear(columns, target, weights)[0]
        return [np.array([sign * np.exp(c[0]), *c[1:]])]

    def divisors(data: Data, c: Array) -> list[Array]:
        return [c[at] + shift * data[uses[0]]] if shift else []

    names = _letters(rest + len(inside), uses)
    return Form(name, names, uses, function, printer, starts, divisors, positive=bases)


def offset_form(name: str, uses: tuple[str, ...], *, exponential: bool = False) -> Form:
    """`a + b * x^c * ...`, or `a + b*exp(c*x)`."""
    product = product_form(name, uses, powers=not exponential, inside=[monomial(*uses)] * exponential)

    def starts(data: Data, y: Array, scale: Array) -> list[Array]:
        logs = np.array([data[n] if exponential else np.log(data[n]) for n in uses])
        middle, spans = logs.mean(axis=1), np.ptp(logs, axis=1)
        spans[spans == 0] = 1
        unit = (logs - middle[:, None]) / spans[:, None]
        rates = np.array([-12, -6, -3, -1, -0.2, 0.2, 1, 3, 6, 12])
        grid = np.random.default_rng(0).choice(rates[1:-1], (60, len(uses))) if uses[1:] else rates[:, None]
        (a, b), inner = separable(lambda t: [1.0, np.exp(t @ unit)], grid, y, 1 / scale)
        return [np.array([a, b * np.exp(-middle @ (inner / spans)), *(inner / spans)])]

    def printer(c: Sequence[float]) -> str:
        return sum_text(c[:2], ["", product.text([2, *c[2:]])[1:]])

    def function(data: Data, c: Array) -> Any:
        return c[0] + product.function(data, c[1:])

    names = _letters(product.size + 1, uses)
    return Form(name, names, uses, function, printer, starts, positive=product.positive)


def rational_form(name: str, variable: str, above: int, below: int) -> Form:
    """`(a + b*x + ...)/(1 + c*x + ...)`, with these degrees."""
    top = [monomial(*[variable] * k) for k in range(above + 1)]
    bottom = [monomial(*[variable] * k) for k in range(1, below + 1)]

    def divisor(data: Data, c: Array) -> Any:
        return 1 + _total(bottom, data, c[-below:])

    def printer(c: Sequence[float]) -> str:
        numerator = sum_text(c[:-below], [term.text for term in top])
        denominator = sum_text([1, *c[-below:]], ["", *(term.text for term in bottom)])
        return (f"({numerator})" if " " in numerator else numerator) + f"/({denominator})"

    def starts(data: Data, y: Array, scale: Array) -> list[Array]:
        # Sanathanan-Koerner: multiply out the denominator, then divide the weights by its last estimate.
        columns = [term.value(data) for term in top] + [-y * term.value(data) for term in bottom]
        c = linear(columns, y, 1 / scale)[0]
        for _ in range(3):
            again = linear(columns, y, 1 / np.abs(scale * divisor(data, c)))[0]
            c = again if np.isfinite(again).all() else c
        return [c]

    return Form(
        name,
        _letters(above + below + 1, [variable]),
        (variable,),
        function=lambda data, c: _total(top, data, c[:-below]) / divisor(data, c),
        printer=printer,
        starts=starts,
        divisors=lambda data, c: [divisor(data, c)],
        iterations=15,
    )
