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


def read_limits(given: Any, inputs: tuple[str, ...], constants: Mapping[str, float]) -> Array:
    """The low and high limit of each input."""
    place, numbers = "[controller] limits", numeric_scope(constants)
    limits = np.tile([-np.inf, np.inf], (len(inputs), 1))
    for name, pair in for_each(given, inputs, "input", place).items():
        if not isinstance(pair, list | tuple) or len(pair) != 2:
            raise InputError(f"{place}: expected [low, high], or a table of those by input.")
        low, high = (numbers.number(source_at(end, place), place, infinite=True) for end in pair)
        if low >= high:
            raise InputError(
                f"{place}: the limits {low:g} and {high:g} are reversed or equal. Put low first."
            )
        limits[inputs.index(name)] = low, high
    return limits


def limited(
    law: Law, inputs: tuple[str, ...], limits: Array, *, anti_windup: bool
) -> tuple[list[Expr], list[Expr]]:
    """The applied inputs and the next states. An integrator holds while it would deepen a saturation."""
    applied = [
        clip(raw, symbol(f"m.low.{name}"), symbol(f"m.high.{name}")) if np.isfinite(pair).any() else raw
        for name, raw, pair in zip(inputs, law.outputs, limits, strict=True)
    ]
    updates = []
    for name, (_, written) in law.states.items():
        state = symbol(f"c.{name}")
        update = substitute(written, {f"u.{n}": u for n, u in zip(inputs, applied, strict=True)})
        # An update that reads the applied input already deals with the limits in its own way.
        if anti_windup and update is written and derivative(update, state.name) is ONE:
            deepens = ZERO
            for raw, u in zip(law.outputs, applied, strict=True):
                push = (raw - u) * derivative(raw, state.name) * (update - state)
                deepens = deepens + apply("lt", 0, push)
            update = where(deepens, state, update)
        updates.append(update)
    return applied, updates
