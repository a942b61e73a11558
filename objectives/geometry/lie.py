"""Lie derivatives of the outputs: relative degree, the decoupling matrix and disturbance decoupling."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property

from objectives.errors import InputError
from objectives.expressions.algebra import determinant
from objectives.expressions.calculus import along, derivative, switches
from objectives.expressions.graph import Expr, ordered, substitute
from objectives.geometry.model import Model, plain

MAX_TERMS = 20_000
DECOUPLING = ("feedback", "feedforward", "impossible")


class NotInvertible(InputError):
    """The inputs cannot be found from the outputs. The message gives the cause and the fix."""


def lie_chain(model: Model, output: Expr, names: Sequence[str]) -> list[Expr] | None:
    """The output and its derivatives in time, up to the first that one of `names` moves, if any does."""
    chain = [output]
    while model.reaches(names, chain[-1]) and len(chain) <= len(model.states) + 1:
        if any(model.depends(chain[-1], name) for name in names):
            return chain
        # Names that only cancel must go, or a law would read the input that it is computing.
        chain[-1] = substitute(chain[-1], {name: model.values[name] for name in names})
        chain += along(chain[-1:], model.field)
        if len(ordered(chain[-1:])) > MAX_TERMS:
            raise NotInvertible(
                f"derivative {len(chain) - 1} of the output has over {MAX_TERMS:,} terms. "
                "Use a smaller model, or an output nearer to the input."
            )
    return None


@dataclass(frozen=True)
class Structure:
    """Some inputs `v.*`, and as many outputs, each with its Lie chain."""

    model: Model
    inputs: tuple[str, ...]
    chains: dict[str, list[Expr]]

    @property
    def label(self) -> str:
        return f"{', '.join(map(plain, self.inputs))} to {', '.join(self.chains)}"

    @property
    def degrees(self) -> dict[str, int]:
        return {name: len(chain) - 1 for name, chain in self.chains.items()}

    @property
    def outputs(self) -> list[Expr]:
        return [chain[0] for chain in self.chains.values()]

    @property
    def highest(self) -> list[Expr]:
        """The derivatives in which the inputs appear."""
        return [chain[-1] for chain in self.chains.values()]

    @cached_property
    def decoupling(self) -> Expr:
        """b in `A + b u`, or for several inputs the determinant of the decoupling matrix."""
        return determinant([[derivative(top, name) for name in self.inputs] for top in self.highest])

    def is_affine(self, roots: Sequence[Expr], names: Sequence[str]) -> bool:
        slopes = [derivative(root, name) for root in roots for name in names]
        return not switches(roots, names) and not any(self.model.depends(b, n) for b in slopes for n in names)

    def disturbance(self, name: str) -> tuple[int | None, str]:
        """The least relative degree of a disturbance, and which of `DECOUPLING` keeps it from the outputs."""
        found, worst = [], 0
        for output, degree in zip(self.outputs, self.degrees.values(), strict=True):
            if chain := lie_chain(self.model, output, [name]):
                found.append(len(chain) - 1)
                worst = max(worst, (found[-1] <= degree) + (found[-1] < degree))
        return min(found, default=None), DECOUPLING[worst]


def structure_of(model: Model, inputs: Sequence[str], outputs: Mapping[str, Expr]) -> Structure:
    names, listed = tuple(f"v.{name}" for name in inputs), " or ".join(inputs)
    if len(inputs) != len(outputs):
        raise NotInvertible(
            f"the inputs ({', '.join(inputs)}) and the outputs ({', '.join(outputs)}) differ in number. "
            "List as many under [controller] inputs, or move outputs to [plant] monitors."
        )
    chains = {}
    for name, output in outputs.items():
        chain = lie_chain(model, output, names)
        if chain is None:
            raise NotInvertible(
                f"{name} has no relative degree, since no derivative of it depends smoothly on {listed}. "
                "Choose another input or output."
            )
        chains[name] = chain
    found = Structure(model, names, chains)
    if len(names) > 1 and model.vanishes(found.decoupling):
        raise NotInvertible(
            f"the decoupling matrix of {found.label} is singular everywhere, so the inputs cannot steer the "
            "outputs apart. Choose other outputs, or make the input that acts first a state, "
            "driven by its rate."
        )
    return found
