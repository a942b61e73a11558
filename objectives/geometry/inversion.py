"""Solve a plant's equations for the inputs that give its outputs a wanted highest derivative."""

from __future__ import annotations

from collections.abc import Callable, Mapping, Sequence
from itertools import combinations

from objectives.expressions.algebra import determinant, solve
from objectives.expressions.calculus import derivative
from objectives.expressions.evaluate import value_of
from objectives.expressions.graph import TIME, ZERO, Expr, apply, substitute, symbol
from objectives.geometry.lie import NotInvertible, Structure
from objectives.geometry.model import plain

Stage = tuple[tuple[str, ...], tuple[str, ...]]  # some outputs, and the inputs that they settle


def stages(structure: Structure) -> list[Stage]:
    """An order in which each step is linear in its own inputs, given those before.

    A plant that is affine in all its inputs at once takes one step. One with a term such as `D*sf` can
    still be solved if an output settles `D` alone.
    """
    highest = dict(zip(structure.chains, structure.highest, strict=True))
    if structure.is_affine(structure.highest, structure.inputs):
        return [(tuple(highest), structure.inputs)]
    uses = {y: {u for u in structure.inputs if structure.model.depends(top, u)} for y, top in highest.items()}
    order: list[Stage] = []
    while uses:
        for outputs in (group for size in range(len(uses)) for group in combinations(uses, size + 1)):
            inputs = tuple(u for u in structure.inputs if any(u in uses[y] for y in outputs))
            if len(inputs) == len(outputs) and structure.is_affine([highest[y] for y in outputs], inputs):
                break
        else:
            left = ", ".join(plain(u) for u in structure.inputs if any(u in used for used in uses.values()))
            raise NotInvertible(
                f"the equations of {', '.join(uses)} are not affine in {left} (of the form A + b*u), so they "
                "cannot be solved for it. Make the nonlinear term itself the input, or make the input "
                "a state, driven by its rate. Put any clipping under [controller] limits."
            )
        order.append((outputs, inputs))
        uses = {y: used - set(inputs) for y, used in uses.items() if y not in outputs}
    return order


def _dot(left: Sequence[Expr], right: Sequence[Expr]) -> Expr:
    return sum((a * b for a, b in zip(left, right, strict=True)), ZERO)


def _regularized(matrix: list[list[Expr]], vector: list[Expr], epsilon: Expr) -> list[Expr]:
    """Lien and Wang's b/(ε + b²), which for several inputs is Bᵀ (ε I + B Bᵀ)⁻¹."""
    gram = [
        [_dot(row, other) + (epsilon if i == j else ZERO) for j, other in enumerate(matrix)]
        for i, row in enumerate(matrix)
    ]
    weights = list(solve(gram, vector))
    return [_dot(column, weights) for column in zip(*matrix, strict=True)]


def sides(structure: Structure, order: Sequence[Stage]) -> dict[str, float]:
    """For each stage, as a parameter of the law: the sign of its determinant at the start."""
    found = {}
    for i, (outputs, inputs) in enumerate(order):
        matrix = [[derivative(structure.chains[y][-1], u) for u in inputs] for y in outputs]
        found[f"m.side{i}"] = -1.0 if value_of(determinant(matrix), structure.model.values) < 0 else 1.0
    return found


def _exact(matrix: list[list[Expr]], vector: list[Expr], side: Expr) -> list[Expr]:
    """The solution, which has no value past a singular point, so that a run ends there.

    A fixed step would jump the pole, and a search would then favour gains that chatter on it.
    """
    divisor, found = determinant(matrix), solve(matrix, vector)
    if not any(name.startswith(("x.", "y.", "c.", "r.", "d.", "w.", TIME.name)) for name in divisor.symbols):
        return found
    # Unlike a comparison, this is no switch, which would cost the loop its stability verdict.
    root = apply("sqrt", side * divisor)
    return [u * (root / root) for u in found]


def invert(
    order: Sequence[Stage],
    highest: Mapping[str, Expr],
    wanted: Mapping[str, Expr],
    epsilon: Expr | None,
    applied: Callable[[str, Expr], Expr],
) -> dict[str, Expr]:
    """The inputs at which `highest` is `wanted`. Later stages allow for what is `applied` of earlier ones."""
    inputs: dict[str, Expr] = {}
    known = {name: ZERO for _, names in order for name in names}
    for i, (outputs, names) in enumerate(order):
        others = {name: value for name, value in known.items() if name not in names}
        matrix = [[substitute(derivative(highest[y], u), known) for u in names] for y in outputs]
        vector = [wanted[y] - substitute(highest[y], known) for y in outputs]
        if epsilon is None:
            found = _exact(matrix, vector, symbol(f"m.side{i}"))
        else:
            found = _regularized(matrix, vector, epsilon)
        inputs |= zip(names, found, strict=True)
        known = others | {name: applied(name, inputs[name]) for name in names}
    return inputs
