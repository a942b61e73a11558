"""What every controller provides, and what it is built from."""

from __future__ import annotations

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field, replace
from typing import Any

from objectives.errors import InputError, Notice
from objectives.expressions.graph import Expr, substitute, symbol
from objectives.files.schema import ControllerSection
from objectives.plants.plant import Plant
from objectives.scenario import Scenario

H = symbol("m.h")
_COMMON = {"type", "name", "sample_time", "continuous", "limits", "anti_windup", "measured"}


@dataclass(frozen=True)
class Setting:
    """What a controller may know when it is built."""

    section: ControllerSection
    plant: Plant
    constants: Mapping[str, float]
    tuned: tuple[str, ...]
    sample_time: float

    def allow_only(self, *keys: str) -> None:
        for key in sorted(self.section.model_fields_set - _COMMON):
            if key not in keys:
                raise InputError(f"[controller] {key}: the {self.section.type} law has none. Remove it.")

    def constant(self, name: str) -> Expr:
        """Its nominal value, or its present one if the law measures it."""
        return symbol(f"{'w' if name in self.section.measured else 'k'}.{name}")

    def nominal(self, expr: Expr) -> Expr:
        """A plant's expression as the law's model has it."""
        return substitute(expr, {f"p.{name}": self.constant(name) for name in self.constants})

    def known_input(self, name: str) -> Expr:
        """What the law knows of an input that it does not drive."""
        return symbol(f"m.u0.{name}") + (symbol(f"d.{name}") if name in self.section.measured else 0)


@dataclass(frozen=True)
class Law:
    """A law over set points `r.*`, measurements `y.*` and `x.*`, gains `g.*` and states `c.*`.

    Constants are `k.*` (the nominal values) and `m.*` (`parameters`, the sample time `m.h`, and the
    starting values `m.u0.*` and `m.y0.*`). An update or a rate may read the applied inputs `u.*`.
    A set point's derivatives are `dr.*`, `ddr.*` and so on.
    """

    outputs: tuple[Expr, ...]  # one for each plant input, before the limits
    states: dict[str, tuple[Expr, Expr]]  # the starting value and the next one
    gains: dict[str, float | None]  # each with its default, if it has one
    positive: frozenset[str] = frozenset()
    parameters: dict[str, float] = field(default_factory=dict)
    chosen: dict[str, float] = field(default_factory=dict)
    flows: dict[str, tuple[Expr, Expr]] = field(default_factory=dict)  # continuous states: start and rate
    resets: dict[str, Expr] = field(default_factory=dict)  # their values after each integration step
    slides: bool = False  # it comes to rest on a hard switch, so there is nothing to linearise
    review: Callable[[Scenario], list[Notice]] | None = None  # what the law has to say about a scenario

    @property
    def expressions(self) -> list[Expr]:
        pairs = [*self.states.values(), *self.flows.values()]
        return [*self.outputs, *(expr for pair in pairs for expr in pair), *self.resets.values()]

    def substituted(self, replacements: Mapping[str, Expr]) -> Law:
        def new(*exprs: Expr) -> Any:
            return tuple(substitute(expr, replacements) for expr in exprs)

        return replace(
            self,
            outputs=new(*self.outputs),
            states={name: new(*pair) for name, pair in self.states.items()},
            flows={name: new(*pair) for name, pair in self.flows.items()},
            resets=dict(zip(self.resets, new(*self.resets.values()), strict=True)),
        )
