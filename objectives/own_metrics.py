"""The metrics that a file defines under `[metrics]`."""

from __future__ import annotations

from collections.abc import Collection, Mapping
from dataclasses import dataclass

import numpy as np

from objectives.errors import InputError
from objectives.expressions.evaluate import Array
from objectives.expressions.graph import TIME, Expr, apply, symbol
from objectives.expressions.scope import Scope, numeric_scope, tagged
from objectives.files.schema import MetricSection
from objectives.plants.plant import Plant
from objectives.scenario import Scenario

MAX_METRICS = 20
PARTS = ("weight", "first", "second")


@dataclass(frozen=True)
class OwnMetric:
    of: Expr  # over noise-free outputs `y.*`, set points, states, applied inputs `u.*` and t
    take: str
    during: tuple[tuple[int, int], ...]  # samples, each from the first up to the second

    def tally(self, key: str) -> dict[str, Expr]:
        weight, first, second = (symbol(f"{key}.{part}") for part in PARTS)
        step = symbol("weight")
        if self.take in ("max", "min"):
            new = apply("where", weight, apply(self.take, first, self.of), self.of)
            return {weight.name: weight + 1, first.name: new}
        sums = weight + step, first + step * self.of, second + step * self.of * self.of
        return dict(zip((weight.name, first.name, second.name), sums, strict=True))

    def value(self, tallies: Array) -> Array:
        weight, first, second = np.moveaxis(tallies, -1, 0)
        if self.take in ("max", "min", "integral"):
            return np.where(weight > 0, first, np.nan)
        return (
            first / weight if self.take == "mean" else np.maximum(second / weight - (first / weight) ** 2, 0)
        )


def signal_names(scope: Scope, plant: Plant) -> Scope:
    """Add the set points, outputs, errors and inputs, as laws and metrics call them."""
    scope.add("an output", tagged("y", plant.outputs)).add("an input", tagged("u", plant.inputs))
    if not plant.at_rest:
        scope.add("a plant state", tagged("x", tuple(n for n in plant.states if n not in plant.outputs)))
    for i, name in enumerate(plant.outputs, start=1):
        r, y = symbol(f"r.{name}"), symbol(f"y.{name}")
        for tag in (str(i), f"_{name}", *([""] if len(plant.outputs) == 1 else [])):
            scope.add("a set point", {f"r{tag}": r}).add("an output", {f"y{tag}": y})
            scope.add("an error", {f"e{tag}": r - y})
    return scope


def read_metrics(
    sections: Mapping[str, MetricSection],
    plant: Plant,
    constants: Mapping[str, float],
    scenario: Scenario,
    taken: Collection[str],
) -> dict[str, OwnMetric]:
    if len(sections) > MAX_METRICS:
        raise InputError(f"[metrics]: the limit is {MAX_METRICS}. Define fewer.")
    scope = signal_names(
        Scope().add("the time", {"t": TIME}).add("a constant", tagged("k", constants)), plant
    )
    numbers, metrics = numeric_scope(constants), {}
    for name, section in sections.items():
        place, spans = f"[metrics] {name}", []
        if name in taken:
            raise InputError(f"{place}: a built-in metric has this name. Choose another.")
        for span in section.during or [[0.0, np.inf]]:
            ends = [numbers.number(end, f"{place}.during", infinite=True) / scenario.h for end in span]
            if len(ends) != 2 or not ends[0] < ends[1]:
                raise InputError(
                    f"{place}.during: expected a list of [from, to] times, each with from first."
                )
            begin, end = (int(np.clip(np.ceil(k - 1e-6), 0, len(scenario))) for k in ends)
            spans.append((begin, end))
        metrics[name] = OwnMetric(scope.parse(section.of, f"{place}.of"), section.take, tuple(spans))
    return metrics
