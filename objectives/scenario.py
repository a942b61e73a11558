"""The scenario: what happens to the loop, sample by sample."""

from __future__ import annotations

import itertools
import re
from collections.abc import Collection, Mapping
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from objectives.errors import InputError, located, unknown
from objectives.expressions.evaluate import Array
from objectives.expressions.graph import symbols_of
from objectives.expressions.parser import names_in
from objectives.expressions.scope import numeric_scope
from objectives.files.schema import Noise, ScenarioSection, checked, for_each, source_at
from objectives.plants.plant import Plant
from objectives.random_draws import draws
from objectives.signals import MAX_STEPS, Curve, SignalReader, Steps

MAX_OPERATING_POINTS = 8
MAX_MOVING_POINTS = 24  # where several signals move together


@dataclass(frozen=True)
class Scenario:
    """Set points `r.*`, loads `d.*`, changed constants `w.*`, slopes `dr.*` and noise `n.*`, as columns."""

    h: float
    names: tuple[str, ...]
    samples: Array
    jumps: Array  # the size of the step at each sample, or 0
    before: Array  # the values before t = 0
    drifting: frozenset[str] = frozenset()  # columns that only wander about their values before

    def __len__(self) -> int:
        return len(self.samples)

    @property
    def time(self) -> Array:
        return np.arange(len(self)) * self.h

    @cached_property
    def edges(self) -> np.ndarray:
        """The samples at which something steps, between 0 and the length of the run."""
        return np.array([0, *(np.flatnonzero(self.jumps[1:].any(axis=1)) + 1), len(self)], np.int64)

    @property
    def noisy(self) -> bool:
        return any(name.startswith("n.") for name in self.names)

    def column(self, name: str) -> Array:
        return self.samples[:, self.names.index(name)]

    @property
    def passing(self) -> np.ndarray:
        """The columns that stir the loop without moving its operating point."""
        return np.array(
            [name in self.drifting or not name.startswith(("r.", "d.", "w.")) for name in self.names]
        )

    @cached_property
    def ends_moving(self) -> bool:
        """Whether a signal other than noise still moves at the end, so that the loop cannot settle."""
        tail = self.samples[int(0.95 * len(self)) :, [not name.startswith("n.") for name in self.names]]
        return bool(np.diff(tail, axis=0).any(axis=1).sum() > 2)

    def operating_points(self) -> list[tuple[int, Array]]:
        """Samples that span the conditions of the run, the last first, each with its quiet signals."""
        return [(k, np.where(self.passing, self.before, self.samples[k])) for k in self._spanning]

    @cached_property
    def _spanning(self) -> list[int]:
        quiet = self.samples[:, ~self.passing]
        # A load that steps between samples leaves one sample at a level that is never held.
        moved = np.diff(quiet, axis=0).any(axis=1)
        stepwise = moved.sum() <= 2 * len(self.edges)
        lasting = np.flatnonzero(~moved) if stepwise else np.arange(len(self))
        scaled = quiet[:, np.ptp(quiet, axis=0) > 0]
        scaled = scaled / np.ptp(scaled, axis=0)
        chosen, distance = [len(self) - 1], np.full(len(lasting), np.inf)
        most = MAX_OPERATING_POINTS if stepwise or scaled.shape[1] < 2 else MAX_MOVING_POINTS
        if most == MAX_MOVING_POINTS and scaled.shape[1] < 4:
            # Where signals move together, trouble most often lies at the corners of their range.
            signs = itertools.product((-1.0, 1.0), repeat=scaled.shape[1])
            chosen = list(
                dict.fromkeys([*chosen, *(int(np.argmax((scaled * sign).sum(axis=1))) for sign in signs)])
            )
        for i in itertools.count():
            distance = np.minimum(
                distance, np.abs(scaled[lasting] - scaled[chosen[i]]).max(axis=1, initial=0)
            )
            if i + 1 == len(chosen):
                if i + 1 >= most or distance.max(initial=0) < 0.05:
                    break
                chosen.append(int(lasting[np.argmax(distance)]))
        return chosen

    def extended(self, factor: int) -> Scenario:
        """A longer run with no steps marked, in which the signals hold their last values and noise stops."""
        last = self.operating_points()[0][1]
        samples = np.vstack([self.samples, np.tile(last, ((len(self) - 1) * (factor - 1), 1))])
        return replace(self, samples=samples, jumps=np.broadcast_to(0.0, samples.shape))


def _jumps(signal: Steps | Curve, values: Array, before: float) -> Array:
    change = np.diff(values, prepend=before)
    size = np.pad(np.abs(change), 1)
    real = size[1:-1] > 1e-13 * np.abs(values).max()
    if isinstance(signal, Curve):
        real &= size[1:-1] > 10 * np.maximum(size[:-2], size[2:])
    real[-1] = False
    return change * real if real.sum() <= MAX_STEPS else np.zeros_like(change)


def _noise(section: ScenarioSection, plant: Plant, reader: SignalReader, t: Array) -> dict[str, Array]:
    place, given, seed = "[scenario] noise", section.noise, section.seed
    if isinstance(given, Mapping) and not given.keys() & plant.outputs.keys():
        noise = checked(Noise, given, place)
        given, seed = noise.std, seed if noise.seed is None else noise.seed
    columns: dict[str, Array] = {}
    rng = np.random.default_rng(seed)
    for name, source in for_each(given, tuple(plant.outputs), "output", place).items():
        if names_in(source_at(source, place)) & reader.draws.keys():
            columns[f"n.{name}"] = reader.read(source, 0.0, place).at(t)
            continue
        std = numeric_scope(reader.constants).number(source_at(source, place), place)
        if std < 0:
            raise InputError(f"{place}: the standard deviation is negative. It must be 0 or more.")
        if std:
            columns[f"n.{name}"] = std * rng.standard_normal(len(t))
    return columns


def _check_change(name: str, plant: Plant, constants: Mapping[str, float], read: Collection[str]) -> None:
    if name not in constants:
        raise unknown("constant", name, constants)
    if f"p.{name}" in symbols_of([*plant.input_delays, *plant.output_delays]):
        raise InputError(f"{name} sets a delay, which cannot change in a run. Use [uncertainty].")
    if f"p.{name}" not in symbols_of(plant.equations) and f"w.{name}" not in read:
        raise InputError(f"the plant does not use {name} itself. Name a constant that it uses.")


def build_scenario(
    section: ScenarioSection,
    plant: Plant,
    reader: SignalReader,
    h: float,
    *,
    read: Collection[str] = (),
    frozen: bool = False,
    continuous: bool = False,
) -> Scenario:
    """`read` holds the law's symbols. Signals are `frozen` at each step's start, or else take its mean."""
    constants, count = reader.constants, round(reader.duration / h) + 1
    # Rounded, so that a formula's `t < 1900` switches at that very sample.
    t = np.round(np.arange(count) * h, min(8 - int(np.floor(np.log10(h))), 300))
    if section.random:
        with located("[scenario] random"):
            reader.draws = draws(section.random, section.seed, count)
    signals: dict[str, tuple[Steps | Curve, float]] = {}

    def add(key: str, given: object, start: float, place: str, name: str) -> None:
        signals[key] = reader.read(given, start, f"[scenario] {place}{name and '.'}{name}"), start

    setpoints = for_each(section.setpoint, tuple(plant.outputs), "output", "[scenario] setpoint")
    for name, y0 in zip(plant.outputs, plant.starting_outputs(constants), strict=True):
        given = setpoints.get(name, float(y0))
        add(f"r.{name}", given, y0, "setpoint", name if len(plant.outputs) > 1 else "")
    for name, given in for_each(section.load, tuple(plant.inputs), "input", "[scenario] load").items():
        add(f"d.{name}", given, 0.0, "load", name if len(plant.inputs) > 1 else "")
    for key, table in (("changes", section.changes), ("drift", section.drift)):
        for name, given in table.items():
            with located(f"[scenario] {key}"):
                _check_change(name, plant, constants, read)
                if f"w.{name}" in signals:
                    raise InputError(f"{name} is under changes too. Remove one.")
            add(f"w.{name}", given, constants[name], key, name)
    drifting = {f"w.{name}" for name in section.drift}
    drifting |= {
        key for key, (signal, _) in signals.items() if isinstance(signal, Curve) and signal.is_random
    }

    columns, jumps = {}, []
    for key, (signal, start) in signals.items():
        sampled = signal.at(t)
        columns[key] = sampled if frozen or key.startswith("r.") else signal.held(t, h)
        jumps.append(np.zeros(count) if key in drifting else _jumps(signal, sampled, start))
    if continuous:
        # Within a step, such a law sees a smooth set point and its slopes go on along their tangents.
        curved = {key for key, (signal, _) in signals.items() if key[0] == "r" and isinstance(signal, Curve)}
        read = {*read, *(f"d{key}" for key in {*read, *curved} if key.lstrip("d") in curved)}
    for key in sorted(read):
        if slope := re.fullmatch(r"(d+)(r\..*)", key):
            columns[key] = signals[slope[2]][0].slope(t, len(slope[1]))
    columns |= _noise(section, plant, reader, t)
    others = len(columns) - len(signals)
    return Scenario(
        h,
        tuple(columns),
        np.column_stack(list(columns.values())),
        np.column_stack(jumps + [np.zeros(count)] * others),
        np.array([start for _, start in signals.values()] + [0.0] * others),
        frozenset(drifting),
    )
