"""The scenario: what happens to the loop, sample by sample."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from objectives.errors import InputError, located, unknown
from objectives.expressions.evaluate import Array
from objectives.expressions.graph import symbols_of
from objectives.expressions.scope import numeric_scope
from objectives.files.schema import Noise, ScenarioSection, checked, for_each, source_at
from objectives.plants.plant import Plant
from objectives.signals import MAX_STEPS, Curve, SignalReader, Steps

MAX_OPERATING_POINTS = 8


@dataclass(frozen=True)
class Scenario:
    """Set points `r.*`, loads `d.*`, changed constants `w.*` and noise `n.*`, a column each."""

    h: float
    names: tuple[str, ...]
    samples: Array
    jumps: Array  # the size of the step at each sample, or 0
    before: Array  # the values before t = 0

    def __len__(self) -> int:
        return len(self.samples)

    @property
    def time(self) -> Array:
        return np.arange(len(self)) * self.h

    @cached_property
    def edges(self) -> np.ndarray:
        """The samples at which something steps, between 0 and the length of the run."""
        return np.array([0, *(np.flatnonzero(self.jumps[1:].any(axis=1)) + 1), len(self)])

    @property
    def noisy(self) -> bool:
        return any(name.startswith("n.") for name in self.names)

    def column(self, name: str) -> Array:
        return self.samples[:, self.names.index(name)]

    def operating_points(self) -> list[tuple[int, Array]]:
        """Samples that span the conditions of the run, the last first, each with its noise-free signals."""
        quiet = self.samples * [not name.startswith("n.") for name in self.names]
        # A load that steps between samples leaves one sample at a level that is never held.
        moved = np.diff(quiet, axis=0).any(axis=1)
        lasting = np.flatnonzero(~moved) if moved.sum() <= 2 * len(self.edges) else np.arange(len(self))
        scaled = quiet / np.maximum(np.ptp(quiet, axis=0), 1e-300) * (np.ptp(quiet, axis=0) > 0)
        chosen, distance = [len(self) - 1], np.full(len(lasting), np.inf)
        while len(lasting) and len(chosen) < MAX_OPERATING_POINTS:
            distance = np.minimum(distance, np.abs(scaled[lasting] - scaled[chosen[-1]]).max(axis=1))
            if distance.max() < 0.05:
                break
            chosen.append(int(lasting[np.argmax(distance)]))
        return [(k, quiet[k]) for k in chosen]

    def extended(self, factor: int) -> Scenario:
        """A longer run with no steps marked, in which the signals hold their last values and noise stops."""
        last = self.operating_points()[0][1]
        samples = np.vstack([self.samples, np.tile(last, ((len(self) - 1) * (factor - 1), 1))])
        return Scenario(self.h, self.names, samples, np.zeros_like(samples), self.before)


def _jumps(signal: Steps | Curve, values: Array, before: float) -> Array:
    change = np.diff(values, prepend=before)
    size = np.pad(np.abs(change), 1)
    real = size[1:-1] > 1e-13 * np.abs(values).max()
    if isinstance(signal, Curve):
        real &= size[1:-1] > 10 * np.maximum(size[:-2], size[2:])
    real[-1] = False
    return change * real if real.sum() <= MAX_STEPS else np.zeros_like(change)


def _noise(
    section: ScenarioSection, plant: Plant, constants: Mapping[str, float], count: int
) -> dict[str, Array]:
    place, given, seed = "[scenario] noise", section.noise, section.seed
    if isinstance(given, Mapping) and not given.keys() & plant.outputs.keys():
        noise = checked(Noise, given, place)
        given, seed = noise.std, seed if noise.seed is None else noise.seed
    columns: dict[str, Array] = {}
    rng = np.random.default_rng(seed)
    for name, source in for_each(given, tuple(plant.outputs), "output", place).items():
        std = numeric_scope(constants).number(source_at(source, place), place)
        if std < 0:
            raise InputError(f"{place}: the standard deviation is negative. It must be 0 or more.")
        if std:
            columns[f"n.{name}"] = std * rng.standard_normal(count)
    return columns


def build_scenario(section: ScenarioSection, plant: Plant, reader: SignalReader, h: float) -> Scenario:
    constants = reader.constants
    t = np.arange(round(reader.duration / h) + 1) * h
    signals: dict[str, tuple[Steps | Curve, float]] = {}

    def add(key: str, given: object, start: float, place: str, name: str) -> None:
        signals[key] = reader.read(given, start, f"[scenario] {place}{name and '.'}{name}"), start

    setpoints = for_each(section.setpoint, tuple(plant.outputs), "output", "[scenario] setpoint")
    for name, y0 in zip(plant.outputs, plant.starting_outputs(constants), strict=True):
        given = setpoints.get(name, float(y0))
        add(f"r.{name}", given, y0, "setpoint", name if len(plant.outputs) > 1 else "")
    for name, given in for_each(section.load, tuple(plant.inputs), "input", "[scenario] load").items():
        add(f"d.{name}", given, 0.0, "load", name if len(plant.inputs) > 1 else "")
    for name, given in section.changes.items():
        with located("[scenario] changes"):
            if name not in constants:
                raise unknown("constant", name, constants)
            if f"p.{name}" in symbols_of([*plant.input_delays, *plant.output_delays]):
                raise InputError(f"{name} sets a delay, which cannot change in a run. Use [uncertainty].")
            if f"p.{name}" not in symbols_of(plant.equations):
                raise InputError(f"the plant does not use {name} itself. Name a constant that it uses.")
        add(f"w.{name}", given, constants[name], "changes", name)

    columns, jumps, before = [], [], []
    for key, (signal, start) in signals.items():
        sampled = signal.at(t)
        columns.append(sampled if key.startswith("r.") else signal.held(t, h))
        jumps.append(_jumps(signal, sampled, start))
        before.append(start)
        if key.startswith("r.") and np.ptp(sampled) and not jumps[-1].any():
            reader.notes.append(
                f"[scenario] setpoint: that of {key[2:]} moves without a step, so it has no overshoot or "
                "rise time, and a constraint on those fails. Constrain peak_error instead."
            )
    noise = _noise(section, plant, constants, len(t))
    return Scenario(
        h,
        (*signals, *noise),
        np.column_stack([*columns, *noise.values()]),
        np.column_stack(jumps + [np.zeros(len(t))] * len(noise)),
        np.array(before + [0.0] * len(noise)),
    )
