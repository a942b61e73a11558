"""The reactors that `[uncertainty]` asks for."""

from __future__ import annotations

import itertools
from collections.abc import Mapping
from typing import Any

from objectives.errors import InputError, located, unknown
from objectives.expressions.scope import numeric_scope
from objectives.files.schema import source_at
from objectives.photobioreactor.reactor import UNCERTAIN, Reactor
from objectives.plants.family import MAX_PLANTS


def _spread(name: str, source: Any, constants: Mapping[str, float]) -> float:
    place = f"[uncertainty] {name}"
    if name not in constants:
        raise InputError(f"[uncertainty]: {unknown('constant', name, [*UNCERTAIN, 'corners'])}")
    if name not in UNCERTAIN:
        raise InputError(f"{place}: this cannot vary here. Sweep it, or choose from: {', '.join(UNCERTAIN)}.")
    spread = numeric_scope(constants).number(source_at(source, place), place)
    if not 0 <= spread < 1:
        raise InputError(f"{place}: the spread is {spread:g}. Give a fraction below 1, as 0.2 for 20%.")
    return spread


def reactor_family(section: Mapping[str, Any], constants: Mapping[str, float]) -> dict[str, Reactor]:
    """By label, the nominal one first."""
    table, family = dict(section), {"nominal": Reactor(constants)}
    corners = table.pop("corners", False)
    if not isinstance(corners, bool):
        raise InputError("[uncertainty] corners: expected true or false.")
    spreads = {name: _spread(name, source, constants) for name, source in table.items()}
    pairs = [((name, spread), (name, -spread)) for name, spread in spreads.items() if spread]
    if (count := 1 + (2 ** len(pairs) if corners else 2 * len(pairs))) > MAX_PLANTS:
        raise InputError(f"[uncertainty]: this makes {count} plants; the limit is {MAX_PLANTS}. Vary fewer.")
    singly = [[move] for pair in pairs for move in pair]
    for moves in itertools.product(*pairs) if corners and pairs else singly:
        label = ", ".join(f"{name} {100 * move:+.3g}%" for name, move in moves)
        with located(f"[uncertainty] with {label}", ", "):
            family[label] = Reactor({**constants, **{n: constants[n] * (1 + move) for n, move in moves}})
    return family
