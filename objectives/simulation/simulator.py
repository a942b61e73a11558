"""Run a loop's kernel over batches of gains, on all cores."""

from __future__ import annotations

import functools
from dataclasses import dataclass
from itertools import pairwise

import numpy as np

from objectives.expressions.calculus import jacobian
from objectives.expressions.evaluate import Array, Program
from objectives.linear.sampling import advance
from objectives.loop import Loop
from objectives.own_metrics import PARTS
from objectives.scenario import Scenario
from objectives.simulation.cache import compiled
from objectives.simulation.emitter import LANES
from objectives.simulation.kernel import generate
from objectives.simulation.metrics import TALLIES, metrics_from, step_table
from objectives.simulation.threads import pool

# A run has diverged once its error is this many e-folds above the size of its signals.
RUNAWAY = 35.0


@dataclass(frozen=True)
class Runs:
    """Everything is indexed by candidate and plant first. A run that diverged has NaN metrics."""

    metrics: dict[str, Array]
    survived: Array  # the share of the run before it diverged
    ends: Array  # [x, u, c] at the end
    traces: Array  # outputs, inputs and monitors, by sample; empty unless asked for


class Simulator:
    def __init__(self, loop: Loop) -> None:
        self.loop, self.kernel = loop, generate(loop)
        self._function = compiled(self.kernel.source, "kernel")
        outputs = len(loop.plant.outputs)
        size = max(np.abs(loop.scenario.samples[:, :outputs]).max(), np.abs(loop.plant.start).max(), 1.0)
        shared = {"m.runaway": np.exp(RUNAWAY) * size, "m.grid": loop.scenario.h}
        for i, metric in enumerate(loop.own_metrics.values()):
            shared |= {f"m.during.{i}.{j}.{end}": k for (j, end), k in np.ndenumerate(metric.during)}
        values = loop.values | {
            name: np.full(len(loop.family.labels), float(v)) for name, v in shared.items()
        }
        if self.kernel.exact:
            values |= self._transition()
        self._parameters = np.column_stack([values[name] for name in self.kernel.parameters])
        whole = loop.lags[0]
        self._lags = np.column_stack([whole, (whole + 1).sum(axis=1)])
        self._pieces = functools.cache(self._plan_pieces)

    def _transition(self) -> dict[str, Array]:
        loop, count = self.loop, len(self.loop.family.labels)
        n, m, h = len(loop.plant.states), len(loop.plant.inputs), loop.scenario.h
        rates, variables = loop.equations[:n], loop.plant.variables
        values = loop.values | dict.fromkeys(variables, 0.0)
        slopes = Program(jacobian(rates, variables))(values, (count,)).reshape(count, n, n + m)
        # The constant term is one more input, which is always 1.
        b = np.concatenate([slopes[:, :, n:], Program(rates)(values, (count,))[..., None]], axis=2)
        switch = np.column_stack([loop.lags[1][:, :m] * h, np.zeros(count)])
        with np.errstate(all="ignore"):
            step = np.delete(advance(slopes[:, :, :n], b, switch, np.full(count, h)), n + m, axis=2)
        return {f"m.step.{i}.{j}": step[:, i, j] for i, j in np.ndindex(step.shape[1:])}

    def _plan_pieces(self, member: int, substeps: int) -> Array:
        """Rows of: offset, length, which inputs have arrived, and which outputs are recorded at its start."""
        m, h = len(self.loop.plant.inputs), self.loop.scenario.h
        parts = self.loop.lags[1][member]
        arrivals, records = parts[:m].round(12), (1 - parts[m:]).round(12)
        rows = []
        for begin, end in pairwise(sorted({0.0, 1.0, *arrivals, *records})):
            count = int(np.ceil((end - begin) * substeps))
            for i in range(count):
                length = (end - begin) / count
                flags = [*(arrivals <= begin), *((records == begin) & (i == 0))]
                rows.append([(begin + i * length) * h, length * h, *flags])
        return np.array(rows, dtype=float)

    def run(
        self, gains: Array, substeps: int, *, traces: bool = False, scenario: Scenario | None = None
    ) -> Runs:
        """Simulate each row of `gains`, in the order of the law's gains, on every plant."""
        loop, scenario = self.loop, scenario or self.loop.scenario
        outputs, plants, count = tuple(loop.plant.outputs), len(loop.family.labels), len(gains)
        steps = step_table(scenario, len(outputs))
        raw = np.empty((plants, count, len(steps), len(outputs), len(TALLIES)))
        ends = np.empty((plants, count, len(self.kernel.ends)))
        trace = np.empty(
            (
                plants,
                count * traces,
                len(outputs) + len(loop.plant.inputs) + len(loop.plant.monitors),
                len(scenario),
            )
        )
        width = LANES if plants > 1 else min(LANES, (count + 7) // 8 * 4)

        def block(task: tuple[int, int]) -> None:
            member, lanes = task[0], slice(task[1], task[1] + width)
            self._function(
                np.ascontiguousarray(gains[lanes].T),
                self._parameters[member],
                scenario.samples,
                self._lags[member],
                self._pieces(member, substeps),
                scenario.edges,
                steps,
                raw[member, lanes],
                ends[member, lanes],
                trace[member, lanes],
            )

        tasks = [(member, first) for first in range(0, count, width) for member in range(plants)]
        list(pool().map(block, tasks))
        raw, ends = raw.swapaxes(0, 1), ends.swapaxes(0, 1)
        ends, travel, own = np.split(ends, np.add(self.kernel.ends.index("travel"), [0, 1]), axis=-1)
        with np.errstate(all="ignore"):
            metrics = metrics_from(raw, scenario, outputs) | {"travel": travel[..., 0]}
            for i, (name, metric) in enumerate(loop.own_metrics.items()):
                metrics[name] = metric.value(own[..., len(PARTS) * i : len(PARTS) * (i + 1)])
        alive = raw[:, :, -1, :, TALLIES.index("alive")].min(axis=-1)
        survived = np.minimum(
            alive, len(scenario) - ~np.isfinite(np.dstack([ends, travel])).all(axis=-1)
        ) / len(scenario)
        metrics = {name: np.where(survived < 1, np.nan, value) for name, value in metrics.items()}
        return Runs(metrics, survived, ends, trace.swapaxes(0, 1))
