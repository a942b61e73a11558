"""Generate the kernel of one loop: plant, controller and metrics, for one plant and a block of gains."""

from __future__ import annotations

from dataclasses import dataclass

from objectives.controllers.limits import limited
from objectives.expressions.calculus import is_affine, jacobian
from objectives.expressions.graph import ZERO, Expr, apply, substitute, symbol, symbols_of, where
from objectives.loop import Loop
from objectives.simulation.emitter import LANES, Emitter
from objectives.simulation.metrics import RESTARTED, TALLIES, tally

_HEADER = """\
import math

import numpy as np


def kernel(gains, par, signals, lags, pieces, edges, steps, out, ends, trace):
    n = (gains.shape[1] + 3) // 4 * 4
    used = gains.shape[1]
    if n > {lanes}:
        return
    W = np.zeros({size})
    ring = np.empty(lags[-1] * {lanes})
"""


@dataclass(frozen=True)
class Kernel:
    source: str
    parameters: list[str]  # what `par` holds
    exact: bool  # whether the plant is advanced by its transition matrix `m.step.*`


def _is_exact(loop: Loop) -> bool:
    rates, variables = loop.equations[: len(loop.plant.states)], loop.plant.variables
    steady = symbols_of(rates + jacobian(rates, variables)).isdisjoint([*loop.scenario.names, "t"])
    return steady and not loop.late_outputs and is_affine(rates, variables)


class _Writer:
    def __init__(self, loop: Loop) -> None:
        self.loop, plant = loop, loop.plant
        self.exact, n = _is_exact(loop), len(plant.states)
        self.states = [symbol(name) for name in plant.variables[:n]]
        self.rates, self.outputs = loop.equations[:n], loop.equations[n:]
        self.parameters = [*sorted(loop.values), "m.runaway"]
        if self.exact:
            self.parameters += [
                f"m.step.{i}.{j}" for i in range(n) for j in range(n + 2 * len(plant.inputs) + 1)
            ]
        self.gains = [f"g.{name}" for name in loop.law.gains]
        self.code = Emitter(frozenset(self.parameters + self.gains))
        self.code.scalars = {name: f"p{i}" for i, name in enumerate(self.parameters)}
        self.code.scalars |= {name: f"s{i}" for i, name in enumerate(loop.scenario.names)}
        local = ["t", "k", "weight", "dt", "lead", "share"]
        local += [f"{kind}{j}" for j in range(len(plant.outputs)) for kind in ("inverse", "band", "follow")]
        local += [f"{kind}{i}" for i in range(len(plant.inputs)) for kind in ("prompt", "fresh")]
        self.code.scalars |= {name: f"_{name}" for name in local}
        # Each delayed signal: its column in `lags`, the slot that enters its ring and the one that leaves.
        self.channels = [(i, f"sent.{name}", f"due.{name}") for i, name in enumerate(plant.inputs)]
        self.channels += [(len(plant.inputs) + j, f"record.{j}", f"late.{j}") for j in loop.late_outputs]

    def _signal(self, name: str) -> Expr:
        return symbol(name) if name in self.loop.scenario.names else ZERO

    def sample(self) -> dict[object, Expr]:
        """At a sample: measure, act, tally and, if it is linear, advance the plant."""
        loop, plant = self.loop, self.loop.plant
        outputs = [symbol(f"late.{j}") if j in loop.late_outputs else y for j, y in enumerate(self.outputs)]
        measured = {f"y.{k}": y + self._signal(f"n.{k}") for k, y in zip(plant.outputs, outputs, strict=True)}
        applied, updates = limited(loop.law, tuple(plant.inputs), loop.limits, anti_windup=loop.anti_windup)
        new: dict[object, Expr] = {
            f"c.{name}": substitute(update, measured)
            for name, update in zip(loop.law.states, updates, strict=True)
        }
        travel, arriving = symbol("travel"), []
        for i, (name, law) in enumerate(zip(plant.inputs, applied, strict=True)):
            u = substitute(law, measured)
            sent = u + self._signal(f"d.{name}")
            arriving.append(where(symbol(f"prompt{i}"), sent, symbol(f"due.{name}")))
            travel = travel + abs(u - symbol(f"u.{name}"))
            new |= {
                f"u.{name}": u,
                f"sent.{name}": sent,
                f"{'v' if self.exact else 'new'}.{name}": arriving[-1],
            }
        new["travel"] = travel
        for j, (name, y) in enumerate(zip(plant.outputs, outputs, strict=True)):
            new |= {f"y.{name}": y, **tally(symbol(f"r.{name}") - y, j)}
        if self.exact:
            drivers = [*map(symbol, plant.variables), *arriving]
            for i, x in enumerate(self.states):
                change = symbol(f"m.step.{i}.{len(drivers)}")
                for j, driver in enumerate(drivers):
                    change = change + symbol(f"m.step.{i}.{j}") * driver
                new[x.name] = x + change
        return new

    def integrate(self) -> None:
        """Classical Runge-Kutta over pieces that end where an input arrives or an output is recorded."""
        code, inputs = self.code, self.loop.plant.inputs
        held = {
            f"v.{name}": where(symbol(f"fresh{i}"), symbol(f"new.{name}"), symbol(f"v.{name}"))
            for i, name in enumerate(inputs)
        }
        staged = {x.name: symbol(f"stage.{x.name}") for x in self.states}
        with code.block("for piece in range(len(pieces))"):
            code.line("_dt = pieces[piece, 1]")
            for i in range(len(inputs)):
                code.line(f"_fresh{i} = pieces[piece, {2 + i}]")
            code.line("_t = _k * h + pieces[piece, 0]")
            for j in self.loop.late_outputs:
                with code.block(f"if pieces[piece, {2 + len(inputs) + j}] != 0.0"):
                    code.assign({f"record.{j}": substitute(self.outputs[j], held)})
            code.assign({f"{kind}.{x.name}": x for x in self.states for kind in ("stage", "sum")})
            with code.block("for stage in range(4)"):
                code.line("_t = _k * h + pieces[piece, 0] + _dt * 0.5 * ((stage + 1) // 2)")
                code.line("_lead = _dt if stage == 2 else 0.5 * _dt")
                code.line("_share = _dt / 3 if 0 < stage < 3 else _dt / 6")
                new: dict[object, Expr] = {}
                for x, rate in zip(self.states, self.rates, strict=True):
                    slope = substitute(rate, held | staged)
                    new[f"sum.{x.name}"] = symbol(f"sum.{x.name}") + symbol("share") * slope
                    new[f"stage.{x.name}"] = x + symbol("lead") * slope
                code.assign(new)
            code.assign({x.name: symbol(f"sum.{x.name}") for x in self.states})
        code.assign({f"v.{name}": symbol(f"new.{name}") for name in inputs})

    def step(self) -> None:
        code, plant = self.code, self.loop.plant
        code.line("_k = float(k)")
        code.line("_t = _k * h")
        code.line("_weight = 0.5 * h if k == 0 or k == len(signals) - 1 else h")
        for i in range(len(self.loop.scenario.names)):
            code.line(f"s{i} = signals[k, {i}]")
        # An input written now is due after n samples, and an output recorded now after n + 1.
        for i, _, leaving in self.channels:
            code.line(f"row{i} = ring[base{i} + at{i} * {LANES} :]")
            code.copy((code.slot(leaving), f"row{i}[l]"))
        code.assign(self.sample())
        with code.block("if len(trace)"):
            shown = [f"y.{name}" for name in plant.outputs] + [f"u.{name}" for name in plant.inputs]
            for i, name in enumerate(shown):
                code.line(f"for l in range(used): trace[l, {i}, k] = {code.slot(name)}")
        if not self.exact:
            self.integrate()
        for i, entering, _ in self.channels:
            code.copy((f"row{i}[l]", code.slot(entering)))
            code.line(f"at{i} = at{i} + 1 if at{i} + 1 < size{i} else 0")

    def run(self) -> None:
        code, loop = self.code, self.loop
        outputs = range(len(loop.plant.outputs))
        with code.block("for part in range(len(edges) - 1)"):
            for j in outputs:
                for i, kind in enumerate(("inverse", "band", "follow")):
                    code.line(f"_{kind}{j} = steps[part, {j}, {i}]")
                with code.block(f"if steps[part, {j}, 3] != 0.0"):
                    code.assign({f"{name}{j}": apply("add", value, 0) for name, value in RESTARTED.items()})
            with code.block("for k in range(edges[part], edges[part + 1])"):
                self.step()
            with code.block("for l in range(used)"):
                for j in outputs:
                    for i, name in enumerate(TALLIES):
                        code.line(f"out[l, part, {j}, {i}] = {code.slot(f'{name}{j}')}")
        final = [x.name for x in self.states] + [f"u.{name}" for name in loop.plant.inputs]
        with code.block("for l in range(used)"):
            for i, name in enumerate([*final, *(f"c.{name}" for name in loop.law.states), "travel"]):
                code.line(f"ends[l, {i}] = {code.slot(name)}")

    def start(self) -> None:
        code, loop, plant = self.code, self.loop, self.loop.plant
        for i in range(len(self.parameters)):
            code.line(f"p{i} = par[{i}]")
        code.line(f"h = {code.scalars['m.h']}")
        code.copy(*((code.slot(name), f"gains[{i}, min(l, used - 1)]") for i, name in enumerate(self.gains)))
        first: dict[object, Expr] = {node: node for node in code.prepared}
        first |= {f"x.{name}": symbol(f"m.x0.{name}") for name in plant.states}
        first |= {f"{kind}.{name}": symbol(f"m.u0.{name}") for name in plant.inputs for kind in "uv"}
        first |= {f"c.{name}": start for name, (start, _) in loop.law.states.items()}
        code.assign(first, prepare=False)
        resting = [f"m.u0.{name}" for name in plant.inputs] + [f"m.y0.{name}" for name in plant.outputs]
        code.line("free = 0")
        for i, _, _ in self.channels:
            is_input = i < len(plant.inputs)
            code.line(f"size{i} = max(lags[{i}], 1)" if is_input else f"size{i} = lags[{i}] + 1")
            code.line(f"_prompt{i} = 1.0 if lags[{i}] == 0 else 0.0")
            code.line(f"at{i}, base{i} = 0, free")
            code.line(f"free += size{i} * {LANES}")
            code.line(f"for i in range(base{i}, free): ring[i] = {code.scalars[resting[i]]}")


def generate(loop: Loop) -> Kernel:
    writer = _Writer(loop)
    code = writer.code
    # The run is written first, because it decides which terms the start has to prepare.
    writer.run()
    body, code.lines = code.lines, [""] * len(code.lines)
    writer.start()
    lines = [line for line in code.lines + body if line]
    header = _HEADER.format(lanes=LANES, size=len(code.slots) * LANES)
    return Kernel(header + "\n".join(lines) + "\n", writer.parameters, writer.exact)
