"""Singular points: where the inputs lose their grip on the outputs, and an inverting law divides by zero."""

from __future__ import annotations

from dataclasses import dataclass
from functools import lru_cache
from itertools import combinations

import numpy as np

from objectives.expressions.calculus import derivative
from objectives.expressions.evaluate import Array, Program, Values
from objectives.geometry.curves import Curve
from objectives.geometry.lie import Structure
from objectives.geometry.model import Model, plain

MOST_EACH_WAY = 2
MOST_PAIRED = 8


@dataclass(frozen=True)
class Point:
    states: dict[str, float]
    inputs: dict[str, float]
    outputs: dict[str, float]

    def __str__(self) -> str:
        return ", ".join(f"{k} = {v:.4g}" for k, v in (self.outputs | self.states | self.inputs).items())


def point_at(structure: Structure, values: Values) -> Point:
    model = structure.model
    return Point(
        {} if model.plant.at_rest else {plain(name): float(values[name]) for name in model.states},
        {plain(name): float(values[name]) for name in model.inputs},
        dict(zip(structure.chains, Program(structure.outputs)(values).tolist(), strict=True)),
    )


@lru_cache(maxsize=8)
def _branches(model: Model, name: str) -> list[tuple[Curve, Array]]:
    """The steady states as one input rises, and as it falls. All of a plant's structures share them."""
    if model.rest is None or not model.states:
        return []
    columns = [*range(len(model.states)), model.variables.index(name)]
    curve = Curve(
        list(model.rates.values()), [*model.states, name], model.at(model.rest), model.scale[columns]
    )
    return [(curve, curve.follow(model.rest[columns], sign)) for sign in (1, -1)]


def singular_points(structure: Structure) -> list[tuple[str, Array]]:
    """The singular steady states, each with the input that leads there.

    The other inputs are varied too, since a disturbance can carry the plant where the law's own cannot.
    """
    model = structure.model
    found: list[tuple[str, Array]] = []
    if structure.decoupling.symbols.isdisjoint(model.variables):
        return found
    for name in dict.fromkeys([*structure.inputs, *model.inputs]):
        for curve, points in _branches(model, name):
            for count, (_, zero) in enumerate(curve.zeros(points, structure.decoupling), start=1):
                values = curve.at(zero)
                point = np.array([values[variable] for variable in model.variables])
                if not any((np.abs(point - other) < 1e-5 * model.scale).all() for _, other in found):
                    found.append((plain(name), point))
                # Past a singular point at which something has run out, the equations seldom mean anything.
                if count == MOST_EACH_WAY or ((point == 0) & (model.start != 0)).any():
                    break
    return found


def singular_planes(structure: Structure) -> list[str]:
    """Conditions such as `x = 0` or `s = sf` under which every point is singular, steady or not."""
    model, term = structure.model, structure.decoupling
    names, probes = [name for name in model.variables if name in term.symbols], model.probes()
    if model.vanishes(term):
        return []
    tried = {f"{plain(name)} = 0": {name: 0.0} for name in names}
    if len(names) <= MOST_PAIRED:
        tried |= {f"{plain(a)} = {plain(b)}": {a: probes[b]} for a, b in combinations(names, 2)}
    return [text for text, change in tried.items() if model.vanishes(term, probes | change)]


@np.errstate(all="ignore")
def sudden_limit(structure: Structure, sign: float) -> tuple[float, Array] | None:
    """Any singular point that a sudden push of a single input meets as it moves the output by `sign`.

    Such a push moves only the last derivative of the output that is free of the input. That one's value at
    the singular point comes first.
    """
    model, (name,), (chain,) = structure.model, structure.inputs, structure.chains.values()
    n = len(model.states)
    if len(chain) < 2 or structure.decoupling.symbols.isdisjoint(model.states):
        return None
    program = Program(
        [*(derivative(rate, name) for rate in model.rates.values()), structure.decoupling, chain[-2]]
    )
    point = model.start.copy()
    first = now = program(model.at(point))

    def moved(field: Array) -> Array:
        speed = np.abs(field[:n] / np.maximum(model.scale, np.abs(point))[:n]).max()
        return np.pad(0.02 * sign * np.sign(first[n]) * field[:n] / speed, (0, len(model.inputs)))

    for _ in range(300):
        step = moved(program(model.at(point + moved(now) / 2)))
        then = program(model.at(point + step))
        if not np.isfinite(then).all():
            return None
        if then[n] * first[n] <= 0:
            point = point + step * now[n] / (now[n] - then[n])
            there = program(model.at(point))
            return (float(there[-1]), point) if abs(there[n]) < abs(now[n] - then[n]) / 4 else None
        point, now = point + step, then
    return None
