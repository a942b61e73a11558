"""A test in the form that the fit works on."""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from numpy.typing import NDArray

Floats = NDArray[np.float64]
Mask = NDArray[np.bool_]


@dataclass(frozen=True, eq=False)
class Record:
    """Time, input and output are scaled to about 1, and the input is 0 before time 0."""

    switches: Floats
    levels: Floats
    time: Floats
    output: Floats
    knows_before: bool
    """Whether the user gave the input before the log."""

    @cached_property
    def step(self) -> float:
        """The usual time between samples."""
        steps = np.diff(self.time)
        return float(np.median(steps[steps > 0]))

    @property
    def span(self) -> float:
        return float(self.time[-1])

    @cached_property
    def moves(self) -> Floats:
        """When the input has gone a tenth of its range from where it started, and from where it ended."""
        levels = np.r_[0.0, self.levels]
        size = 0.1 * np.ptp(levels)
        first = np.argmax(abs(self.levels) > size)
        return self.switches[[first, np.flatnonzero(abs(levels - levels[-1]) > size)[-1]]]

    @property
    def observed(self) -> float:
        """For how long a response could be seen."""
        return max(self.span - float(self.moves[0]), self.step)

    @property
    def moves_later(self) -> bool:
        """A single step at the very start cannot be told from a start that is not at rest."""
        return bool(self.moves[1] > self.time[0] + 2.5 * self.step)

    @cached_property
    def variation(self) -> float:
        return float(np.var(self.output) * len(self.output))

    def keeping(self, rows: Mask) -> Record:
        return replace(self, time=self.time[rows], output=self.output[rows])

    def sketch(self, first: int, count: int, size: int) -> Record | None:
        """`count` rows as `size` block means, to search on. None if the input is still there."""
        width = max(1, count // size)
        rows = slice(first, first + count // width * width)
        origin = self.time[first] if first else 0.0
        time, output = (a[rows].reshape(-1, width).mean(axis=1) for a in (self.time, self.output))
        held = np.searchsorted(self.switches, origin)
        end = np.searchsorted(self.switches, time[-1])
        switches = self.switches[held:end]
        levels = self.levels[held:end] - (self.levels[held - 1] if held else 0.0)
        if len(switches) > size:
            knots = np.r_[switches, time[-1]]
            edges = np.linspace(knots[0], knots[-1], size + 1)
            area = np.interp(edges, knots, np.r_[0.0, np.cumsum(levels * np.diff(knots))])
            switches, levels = edges[:-1], np.diff(area) / np.diff(edges)
        if not levels.any() or not np.ptp(output) or not np.ptp(time):
            return None
        return Record(switches - origin, levels, time - origin, output, self.knows_before and not first)
