"""Generate the kernel of one loop: plant, controller and metrics, for one plant and a block of gains."""

from __future__ import annotations

from dataclasses import dataclass

from objectives.controllers.limits import limited, limited_rates
from objectives.expressions.calculus import is_affine, jacobian
from objectives.expressions.graph import Expr, apply, substitute, symbol, symbols_of, where
from objectives.loop import Loop
from objectives.own_metrics import PARTS
from objectives.simulation.emitter import LANES, Emitter
from objectives.simulation.exponential import EXP_SOURCE
from objectives.simulation.metrics import RESTARTED, TALLIES, tally

_HEADER = """\
import math

import numpy as np


def kernel(gains, par, signals, lags, pieces, edges, steps, out, ends, trace):
{helpers}
    n = (gains.shape[1] + 3) // 4 * 4
    used = gains.shape[1]
    if n > {lanes}:
        return
    W = np.zeros({size})
    ring = np.empty(lags[-1] * {lanes})
"""

Targets = dict[str, Expr]


@dataclass(frozen=True)
class Kernel:
    source: str
    parameters: list[str]  # what `par` holds
    exact: bool  # whether the plant is advanced by its transition matrix `m.step.*`
    ends: list[str]  # what `ends` holds: the states and inputs, then the travel and the file's own tallies


def _is_exact(loop: Loop) -> bool:
    rates, variables = loop.equations[: len(loop.plant.states)], loop.plant.variables
    steady = symbols_of(rates + jacobian(rates, variables)).isdisjoint([*loop.scenario.names, "t"])
    plain = loop.hold and loop.method == "auto" and not (loop.late_outputs or loop.law.flows or loop.resets)
    return bool(steady and plain and is_affine(rates, variables))


class _Writer:
    def __init__(self, loop: Loop) -> None:
        self.loop, plant, law = loop, loop.plant, loop.law
        self.exact, n = _is_exact(loop), len(plant.states)
        self.states = [*plant.variables[:n], *(f"c.{name}" for name in law.flows)]
        self.parameters = [*sorted(loop.values), "m.runaway", "m.grid"]
        self.parameters += [
            f"m.during.{i}.{j}.{end}"
            for i, metric in enumerate(loop.own_metrics.values())
            for j in range(len(metric.during))
            for end in range(2)
        ]
        if self.exact:
            self.parameters += [
                f"m.step.{i}.{j}" for i in range(n) for j in range(n + 2 * len(plant.inputs) + 1)
            ]
        self.gains = [f"g.{name}" for name in law.gains]
        self.code = Emitter(frozenset(self.parameters + self.gains))
        self.code.scalars = {name: f"p{i}" for i, name in enumerate(self.parameters)}
        self.code.scalars |= {name: f"s{i}" for i, name in enumerate(loop.scenario.names)}
        local = ["t", "k", "weight", "dt", "lead", "share"]
        local += [f"{kind}{j}" for j in range(len(plant.outputs)) for kind in ("inverse", "band", "follow")]
        local += [f"{kind}{i}" for i in range(len(plant.inputs)) for kind in ("prompt", "fresh")]
        self.code.scalars |= {name: f"_{name}" for name in local}
        # Each delayed signal: its column in `lags`, the slot that enters its ring and the one that leaves.
        late = loop.lags[0].max(axis=0)
        self.channels = [(i, f"sent.{name}", f"due.{name}") for i, name in enumerate(plant.inputs) if late[i]]
        self.channels += [(len(plant.inputs) + j, f"record.{j}", f"late.{j}") for j in loop.late_outputs]
        self.ends = [
            *self.states,
            *(f"u.{name}" for name in plant.inputs),
            *(f"c.{name}" for name in law.states),
        ]
        self.ends += ["travel", *(f"own{i}.{part}" for i in range(len(loop.own_metrics)) for part in PARTS)]

        self.outputs = {
            f"y.{name}": symbol(f"late.{j}") if j in loop.late_outputs else y
            for j, (name, y) in enumerate(zip(plant.outputs, loop.equations[n:], strict=True))
        }
        self.measured = {key: y + loop.signal(f"n.{key[2:]}") for key, y in self.outputs.items()}
        acting = law, tuple(plant.inputs), loop.limits
        applied, updates = limited(*acting, anti_windup=loop.anti_windup)
        self.applied = {
            f"u.{k}": substitute(u, self.measured) for k, u in zip(plant.inputs, applied, strict=True)
        }
        self.updates = {
            f"c.{k}": substitute(c, self.measured) for k, c in zip(law.states, updates, strict=True)
        }
        flows = limited_rates(*acting, anti_windup=loop.anti_windup)
        self.rates = [*loop.equations[:n], *(substitute(rate, self.measured) for rate in flows)]

    def act(self) -> Targets:
        """At a sample: the law's inputs and next states."""
        travel = sum((abs(u - symbol(key)) for key, u in self.applied.items()), symbol("travel"))
        return {**self.applied, **self.updates, "travel": travel}

    def _loaded(self, inputs: dict[str, Expr]) -> dict[str, Expr]:
        """The applied inputs, and with their loads those that enter the plant."""
        return inputs | {f"v.{key[2:]}": u + self.loop.signal(f"d.{key[2:]}") for key, u in inputs.items()}

    def _reset(self, new: dict[str, Expr]) -> Targets:
        resets = {key: substitute(reset, self.measured) for key, reset in self.loop.resets.items()}
        return {key: substitute(resets[key], new) if key in resets else value for key, value in new.items()}

    def advance(self, inputs: dict[str, Expr]) -> Targets:
        """At each step: send the inputs, tally and, unless it takes Runge-Kutta, advance the plant."""
        loop, plant, loaded = self.loop, self.loop.plant, self._loaded(inputs)
        new: Targets = {}
        arriving = [loaded[f"v.{name}"] for name in plant.inputs]
        for i, entering, leaving in self.channels:
            if i < len(arriving):
                new[entering], arriving[i] = (
                    arriving[i],
                    where(symbol(f"prompt{i}"), arriving[i], symbol(leaving)),
                )
        stepped = self.exact or loop.method == "euler"
        new |= {f"{'v' if stepped else 'new'}.{k}": v for k, v in zip(plant.inputs, arriving, strict=True)}
        for j, (key, y) in enumerate(self.outputs.items()):
            new |= tally(symbol(f"r.{key[2:]}") - y, j)
        if self.exact:
            drivers = [*map(symbol, plant.variables), *arriving]
            for i, x in enumerate(self.states):
                terms = (symbol(f"m.step.{i}.{j}") * driver for j, driver in enumerate(drivers))
                new[x] = symbol(x) + sum(terms, symbol(f"m.step.{i}.{len(drivers)}"))
        elif stepped:
            moves = zip(self.states, self.rates, strict=True)
            new |= self._reset(
                {x: symbol(x) + symbol("m.grid") * substitute(rate, loaded) for x, rate in moves}
            )
        return new

    def integrate(self) -> None:
        """Classical Runge-Kutta over pieces that end where an input arrives or an output is recorded."""
        code, loop, inputs = self.code, self.loop, self.loop.plant.inputs
        held = {
            f"v.{name}": where(symbol(f"fresh{i}"), symbol(f"new.{name}"), symbol(f"v.{name}"))
            for i, name in enumerate(inputs)
        }
        staged = {x: symbol(f"stage.{x}") for x in self.states}
        driven = held if loop.hold else self._loaded(self.applied)
        if not loop.hold:
            elapsed = symbol("t") - symbol("k") * symbol("m.grid")
            references = (name for name in loop.scenario.names if name.lstrip("d").startswith("r."))
            staged |= {name: symbol(name) + loop.signal(f"d{name}") * elapsed for name in references}
        with code.block("for piece in range(len(pieces))"):
            code.line("_dt = pieces[piece, 1]")
            for i in range(len(inputs)):
                code.line(f"_fresh{i} = pieces[piece, {2 + i}]")
            code.line("_t = _k * h + pieces[piece, 0]")
            for j in loop.late_outputs:
                with code.block(f"if pieces[piece, {2 + len(inputs) + j}] != 0.0"):
                    code.assign({f"record.{j}": substitute(loop.equations[len(loop.plant.states) + j], held)})
            code.assign({f"{kind}.{x}": symbol(x) for x in self.states for kind in ("stage", "sum")})
            with code.block("for stage in range(4)"):
                code.line("_t = _k * h + pieces[piece, 0] + _dt * 0.5 * ((stage + 1) // 2)")
                code.line("_lead = _dt if stage == 2 else 0.5 * _dt")
                code.line("_share = _dt / 3 if 0 < stage < 3 else _dt / 6")
                new: Targets = {}
                for x, rate in zip(self.states, self.rates, strict=True):
                    slope = substitute(substitute(rate, driven), staged)
                    new[f"sum.{x}"] = symbol(f"sum.{x}") + symbol("share") * slope
                    new[f"stage.{x}"] = symbol(x) + symbol("lead") * slope
                code.assign(new)
            code.assign(self._reset({x: symbol(f"sum.{x}") for x in self.states}))
        code.assign({f"v.{name}": symbol(f"new.{name}") for name in inputs})

    def observe(self) -> None:
        """The file's own metrics, once the inputs are set and before the plant moves."""
        code = self.code
        for i, metric in enumerate(self.loop.own_metrics.values()):
            ends = [
                [code.scalars[f"m.during.{i}.{j}.{end}"] for end in range(2)]
                for j in range(len(metric.during))
            ]
            with code.block("if " + " or ".join(f"{low} <= _k < {high}" for low, high in ends)):
                code.assign(
                    {key: substitute(new, self.outputs) for key, new in metric.tally(f"own{i}").items()}
                )

    def trace(self, rows: dict[int, Expr]) -> None:
        with self.code.block("if len(trace)"):
            self.code.assign({f"shown{i}": value for i, value in rows.items()})
            for i in rows:
                self.code.line(f"for l in range(used): trace[l, {i}, k] = {self.code.slot(f'shown{i}')}")

    def step(self) -> None:
        code, loop, plant = self.code, self.loop, self.loop.plant
        code.line("_k = float(k)")
        code.line("_t = _k * h")
        ends = "0.5 * h if k == 0 or k" if loop.trapezoid else "0.0 if k"
        code.line(f"_weight = {ends} == len(signals) - 1 else h")
        for i in range(len(loop.scenario.names)):
            code.line(f"s{i} = signals[k, {i}]")
        # An input written now is due after n samples, and an output recorded now after n + 1.
        for i, _, leaving in self.channels:
            code.line(f"row{i} = ring[base{i} + at{i} * {LANES} :]")
            code.copy((code.slot(leaving), f"row{i}[l]"))
        held = {key: symbol(key) for key in self.applied}
        shown = dict(
            enumerate([*self.outputs.values(), *held.values(), *map(loop.moving, plant.monitors.values())])
        )
        inputs = {i: shown.pop(i) for i in range(len(self.outputs), len(self.outputs) + len(held))}
        self.trace(shown)
        if loop.hold > 1 or loop.own_metrics:
            with code.block("if k % hold == 0"):
                code.assign(self.act())
            self.observe()
            code.assign(self.advance(held))
        else:
            code.assign(self.act() | self.advance(self.applied))
        self.trace(inputs)
        if not self.exact and loop.method != "euler":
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
        with code.block("for l in range(used)"):
            for i, name in enumerate(self.ends):
                code.line(f"ends[l, {i}] = {code.slot(name)}")

    def start(self) -> None:
        code, loop, plant = self.code, self.loop, self.loop.plant
        for i in range(len(self.parameters)):
            code.line(f"p{i} = par[{i}]")
        code.line(f"h = {code.scalars['m.grid']}")
        code.line(f"hold = max(int({code.scalars['m.h']} / h + 0.5), 1)")
        code.copy(*((code.slot(name), f"gains[{i}, min(l, used - 1)]") for i, name in enumerate(self.gains)))
        first: dict[object, Expr] = {node: node for node in code.prepared}
        first |= {f"x.{name}": symbol(f"m.x0.{name}") for name in plant.states}
        first |= {f"{kind}.{name}": symbol(f"m.u0.{name}") for name in plant.inputs for kind in "uv"}
        first |= {f"c.{name}": start for name, (start, _) in (loop.law.states | loop.law.flows).items()}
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
    text = "\n".join(lines) + "\n"
    header = _HEADER.format(
        lanes=LANES, size=len(code.slots) * LANES, helpers=EXP_SOURCE * ("= exp(" in text)
    )
    return Kernel(header + text, writer.parameters, writer.exact, writer.ends)
