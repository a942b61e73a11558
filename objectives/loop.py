"""A closed loop: plant family, law and scenario, ready to simulate or linearise."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from objectives.controllers.law import Law
from objectives.expressions.evaluate import Array
from objectives.expressions.graph import Expr, substitute, symbol, symbols_of
from objectives.plants.family import Family
from objectives.plants.plant import Plant
from objectives.scenario import Scenario


@dataclass(frozen=True)
class Loop:
    plant: Plant
    family: Family
    law: Law
    limits: Array
    anti_windup: bool
    scenario: Scenario
    constants: dict[str, float]

    @cached_property
    def equations(self) -> list[Expr]:
        """The plant's derivatives and outputs. A changed constant keeps its plant's relative error."""
        changed = [name[2:] for name in self.scenario.names if name.startswith("w.")]
        moving = {f"p.{name}": symbol(f"w.{name}") * symbol(f"f.{name}") for name in changed}
        return [substitute(equation, moving) for equation in self.plant.equations]

    @cached_property
    def values(self) -> dict[str, Array]:
        """Every number that is fixed during a run, by plant."""
        plant = self.plant
        fixed: dict[str, Any] = {"m.h": self.scenario.h, **plant.parameters, **self.law.parameters}
        fixed |= {f"k.{name}": value for name, value in self.constants.items()}
        fixed |= {f"m.x0.{name}": value for name, value in plant.states.items()}
        for (name, start), (low, high) in zip(plant.inputs.items(), self.limits, strict=True):
            fixed |= {f"m.u0.{name}": start, f"m.low.{name}": low, f"m.high.{name}": high}
        values = {name: np.full(len(self.family.labels), value) for name, value in fixed.items()}
        starts = [
            plant.starting_outputs({name: self.family.values[f"p.{name}"][i] for name in self.constants})
            for i in range(len(self.family.labels))
        ]
        values |= {f"m.y0.{n}": y0 for n, y0 in zip(plant.outputs, np.transpose(starts), strict=True)}
        return values | self.family.values

    @cached_property
    def lags(self) -> tuple[np.ndarray, Array]:
        """Each delay as whole samples n and a part in (0, 1], or as (0, 0) where there is none."""
        samples = self.family.delays / self.scenario.h
        samples = np.where(np.abs(samples - samples.round()) < 1e-9, samples.round(), samples)
        whole = np.maximum(np.ceil(samples) - 1, 0)
        return whole.astype(np.int64), samples - whole

    @cached_property
    def autonomous(self) -> bool:
        updates = [update for _, update in self.law.states.values()]
        return "t" not in symbols_of([*self.equations, *self.law.outputs, *updates])

    @cached_property
    def ends_quietly(self) -> bool:
        """Whether nothing from outside stirs the loop in the second half of the run."""
        samples, delay = self.scenario.samples, 2 * int(self.lags[0].max())
        calm = not np.ptp(samples[max(len(samples) // 2 - delay, 0) :], axis=0).any()
        return self.autonomous and calm and delay < len(samples) // 2

    @cached_property
    def late_outputs(self) -> list[int]:
        return np.flatnonzero(self.lags[1][:, len(self.plant.inputs) :].any(axis=0)).tolist()
