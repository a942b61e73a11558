"""The built-in forms, by name."""

from __future__ import annotations

import itertools
from collections.abc import Callable, Sequence
from dataclasses import replace

from studies.correlations.errors import FitError
from studies.correlations.form import Form
from studies.correlations.shapes import (
    Term,
    inverse,
    monomial,
    offset_form,
    product_form,
    rational_form,
    sum_form,
)

Names = tuple[str, ...]


def _degree(v: Names, degree: int, *, log: bool = False) -> list[Term]:
    return [monomial(*names, log=log) for names in itertools.combinations_with_replacement(v, degree)]


def _polynomial(v: Names, degree: int) -> list[Term]:
    return [term for k in range(1, degree + 1) for term in _degree(v, k)]


def _pairs(v: Names, *, log: bool = False) -> list[Term]:
    return [monomial(*names, log=log) for names in itertools.combinations(v, 2)]


_ANY: dict[str, Callable[[str, Names], Form]] = {
    "constant": lambda n, v: sum_form(n, (), []),
    "power": product_form,
    "linear": lambda n, v: sum_form(n, v, _degree(v, 1)),
    "reciprocal": lambda n, v: sum_form(n, v, [inverse(name) for name in v]),
    "exponential": lambda n, v: product_form(n, v, powers=False, inside=_degree(v, 1)),
    "logarithmic": lambda n, v: sum_form(n, v, _degree(v, 1, log=True)),
    "offset-power": offset_form,
    "power-exponential": lambda n, v: product_form(n, v, inside=_degree(v, 1)),
    "quadratic": lambda n, v: sum_form(n, v, _polynomial(v, 2)),
    "log-quadratic": lambda n, v: product_form(n, v, inside=_degree(v, 2, log=True)),
}
_ONE: dict[str, Callable[[str, Names], Form]] = {
    "cubic": lambda n, v: sum_form(n, v, _polynomial(v, 3)),
    "quartic": lambda n, v: sum_form(n, v, _polynomial(v, 4)),
    "linear-reciprocal": lambda n, v: sum_form(n, v, [monomial(*v), inverse(*v)]),
    "offset-exponential": lambda n, v: offset_form(n, v, exponential=True),
    "inverse-linear": lambda n, v: rational_form(n, v[0], 0, 1),
    "rational": lambda n, v: rational_form(n, v[0], 1, 1),
    "rational-2-1": lambda n, v: rational_form(n, v[0], 2, 1),
    "rational-1-2": lambda n, v: rational_form(n, v[0], 1, 2),
    "rational-2-2": lambda n, v: rational_form(n, v[0], 2, 2),
    "power-product": lambda n, v: product_form(n, v, shift=-1),
    "power-product-plus": lambda n, v: product_form(n, v, shift=1),
    "power-product-exponential": lambda n, v: product_form(n, v, shift=-1, inside=_degree(v, 1)),
}
_SEVERAL: dict[str, Callable[[str, Names], Form]] = {
    "bilinear": lambda n, v: sum_form(n, v, _degree(v, 1) + _pairs(v)),
    "log-bilinear": lambda n, v: product_form(n, v, inside=_pairs(v, log=True)),
}
_BUILDERS = _ANY | _ONE | _SEVERAL
FORM_NAMES = tuple(_BUILDERS)


def named_form(name: str, variables: Sequence[str]) -> Form | None:
    """The built-in form in these variables, or None if there is none of this name."""
    key = "-".join(name.lower().replace("_", " ").split())
    if key not in _BUILDERS:
        return None
    if not variables:
        raise FitError(f"the {key} form needs a variable. Give at least one.")
    if key in _ONE and len(variables) > 1:
        raise FitError(
            f"the {key} form takes one variable, not {len(variables)} ({', '.join(variables)}). "
            f"Choose from: {', '.join(_ANY | _SEVERAL)}."
        )
    return _BUILDERS[key](key, tuple(variables))


def forms_in(variables: Sequence[str]) -> list[Form]:
    """Every built-in form in all of the variables, and in each alone."""
    if len(variables) < 2:
        builders = _ANY | _ONE if variables else {"constant": _ANY["constant"]}
        return [build(name, tuple(variables)) for name, build in builders.items()]
    forms = [build(name, tuple(variables)) for name, build in (_ANY | _SEVERAL).items()]
    for variable in variables:
        forms += [replace(f, name=f"{f.name} in {variable}") for f in forms_in([variable]) if f.uses]
    return forms
