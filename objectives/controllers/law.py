"""What every controller provides, and what it is built from."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, field

from objectives.errors import InputError
from objectives.expressions.graph import Expr, symbol
from objectives.files.schema import ControllerSection
from objectives.plants.plant import Plant

H = symbol("m.h")


@dataclass(frozen=True)
class Setting:
    """What a controller may know when it is built."""

    section: ControllerSection
    plant: Plant
    constants: Mapping[str, float]
    tuned: tuple[str, ...]
    sample_time: float

    def allow_only(self, *keys: str) -> None:
        for key in sorted(self.section.model_fields_set - {"type", "sample_time", "limits", "anti_windup"}):
            if key not in keys:
                raise InputError(f"[controller] {key}: the {self.section.type} law has none. Remove it.")


@dataclass(frozen=True)
class Law:
    """A sampled law over set points `r.*`, measurements `y.*` and `x.*`, gains `g.*` and states `c.*`.

    Constants are `k.*` (the nominal values) and `m.*` (`parameters`, the sample time `m.h`, and the
    starting values `m.u0.*` and `m.y0.*`). An update may read the applied inputs `u.*`.
    """

    outputs: tuple[Expr, ...]  # one for each plant input, before the limits
    states: dict[str, tuple[Expr, Expr]]  # the starting value and the next one
    gains: dict[str, float | None]  # each with its default, if it has one
    positive: frozenset[str] = frozenset()
    parameters: dict[str, float] = field(default_factory=dict)
    chosen: dict[str, float] = field(default_factory=dict)
