"""Zero dynamics: the motion that is left when the outputs are held exactly."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from objectives.expressions.evaluate import Values
from objectives.geometry.lie import Structure
from objectives.geometry.model import with_size

MARGINAL = 1e-8


@dataclass(frozen=True)
class ZeroDynamics:
    eigenvalues: np.ndarray  # the least stable first
    verdict: str  # "none", "stable", "marginal" or "unstable"

    @property
    def harmless(self) -> bool:
        return self.verdict in ("none", "stable")


def is_singular(structure: Structure, values: Values) -> bool:
    value, size = with_size(structure.decoupling, values)
    return not abs(value[0]) > 1e-9 * size[0]


@np.errstate(all="ignore")
def zero_dynamics(structure: Structure, values: Values) -> ZeroDynamics | None:
    """Their linearisation at a steady state; None where that is singular or has no finite slopes."""
    model = structure.model
    n, held = len(model.states), [z for chain in structure.chains.values() for z in chain[:-1]]
    roots = [*model.rates.values(), *structure.highest, *held]
    slopes = model.slopes(roots, [*model.states, *structure.inputs], values)
    if not np.isfinite(slopes).all() or is_singular(structure, values):
        return None
    if len(held) >= n:
        return ZeroDynamics(np.zeros(0, complex), "none")
    slopes[:, :n] *= model.scale[:n]
    rates, highest, level = np.split(slopes, [n, n + len(structure.inputs)])
    rates = rates / model.scale[:n, None]
    holding = rates[:, :n] - rates[:, n:] @ np.linalg.solve(highest[:, n:], highest[:, :n])
    level = level[:, :n] / np.maximum(np.abs(level[:, :n]).max(axis=1, keepdims=True), 1e-300)
    free = np.linalg.svd(level)[2][len(held) :]
    roots_found = np.linalg.eigvals(free @ holding @ free.T).astype(complex)
    speed = max(np.abs(np.linalg.eigvals(rates[:, :n])).max(), np.abs(roots_found).max())
    roots_found.real[np.abs(roots_found.real) <= MARGINAL * speed] = 0
    # Rounding splits a double root into a pair.
    roots_found.imag[np.abs(roots_found.imag) <= 1e-6 * np.abs(roots_found)] = 0
    worst = roots_found.real.max()
    verdict = "unstable" if worst > 0 else "marginal" if worst == 0 else "stable"
    return ZeroDynamics(np.sort_complex(roots_found)[::-1], verdict)
