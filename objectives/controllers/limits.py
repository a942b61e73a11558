"""Input limits, with anti-windup for any law."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any

import numpy as np

from objectives.controllers.law import Law
from objectives.errors import InputError
from objectives.expressions.calculus import derivative
from objectives.expressions.evaluate import Array
from objectives.expressions.graph import ONE, ZERO, Expr, apply, clip, substitute, symbol, where
from objectives.expressions.scope import numeric_scope
from objectives.files.schema import for_each, source_at


def read_limits(
    given: Any,
    inputs: tuple[str, ...],
    constants: Mapping[str, float],
    place: str = "[controller] limits",
    kind: str = "input",
) -> Array:
    """The low and high limit of each input, or of each state."""
    numbers = numeric_scope(constants)
    limits = np.tile([-np.inf, np.inf], (len(inputs), 1))
    for name, pair in for_each(given, inputs, kind, place).items():
        if not isinstance(pair, list | tuple) or len(pair) != 2:
            raise InputError(f"{place}: expected [low, high], or a table of those by {kind}.")
        low, high = (numbers.number(source_at(end, place), place, infinite=True) for end in pair)
        if low >= high:
            raise InputError(
                f"{place}: the limits {low:g} and {high:g} are reversed or equal. Put low first."
            )
        limits[inputs.index(name)] = low, high
    return limits


def _applied(law: Law, inputs: tuple[str, ...], limits: Array) -> dict[str, Expr]:
    return {
        f"u.{name}": clip(raw, symbol(f"m.low.{name}"), symbol(f"m.high.{name}"))
        if np.isfinite(pair).any()
        else raw
        for name, raw, pair in zip(inputs, law.outputs, limits, strict=True)
    }


def _deepens(law: Law, applied: Mapping[str, Expr], state: str, change: Expr) -> Expr:
    """Whether this change of a state would push a saturated input further."""
    pushes = (
        (raw - u) * derivative(raw, state) * change
        for raw, u in zip(law.outputs, applied.values(), strict=True)
    )
    return sum((apply("lt", 0, push) for push in pushes), ZERO)


def limited(
    law: Law, inputs: tuple[str, ...], limits: Array, *, anti_windup: bool
) -> tuple[list[Expr], list[Expr]]:
    """The applied inputs and the next states. An integrator holds while it would deepen a saturation."""
    applied, updates = _applied(law, inputs, limits), []
    for name, (_, written) in law.states.items():
        state, update = symbol(f"c.{name}"), substitute(written, applied)
        # An update that reads the applied input already deals with the limits in its own way.
        if anti_windup and update is written and derivative(update, state.name) is ONE:
            update = where(_deepens(law, applied, state.name, update - state), state, update)
        updates.append(update)
    return list(applied.values()), updates


def limited_rates(law: Law, inputs: tuple[str, ...], limits: Array, *, anti_windup: bool) -> list[Expr]:
    """The rates of the continuous states, with the same anti-windup. They may read the inputs `u.*`."""
    applied, rates = _applied(law, inputs, limits), []
    for name, (_, rate) in law.flows.items():
        if anti_windup and name not in law.resets and rate.symbols.isdisjoint([*applied, f"c.{name}"]):
            rate = where(_deepens(law, applied, f"c.{name}", rate), 0, rate)
        rates.append(rate)
    return rates
