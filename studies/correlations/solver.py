"""Least squares: linear, separable and general."""

from __future__ import annotations

from collections.abc import Callable, Sequence

import numpy as np
from scipy.optimize import leastsq

from studies.correlations.form import Array, Form
from studies.correlations.sample import Sample, rms

_RANK = 1e-13


def decompose(matrix: Array) -> tuple[Array, Array, Array, Array]:
    """The SVD without its null space, after dividing the columns by their sizes, which come last."""
    sizes = np.abs(matrix).max(axis=0)
    sizes[sizes == 0] = 1
    u, s, vt = np.linalg.svd(matrix / sizes, full_matrices=False)
    kept = s > _RANK * s[0]
    return u[:, kept], s[kept], vt[kept], sizes


def linear(columns: Sequence[Array | float], target: Array, weights: Array) -> tuple[Array, Array]:
    """The coefficients and the weighted residuals, which are huge if a column is not finite."""
    matrix = np.array([column * weights for column in columns]).T
    if not np.isfinite(matrix).all():
        return np.full(len(columns), np.nan), np.full(len(target), 1e50)
    u, s, vt, sizes = decompose(matrix)
    along = u.T @ (target * weights)
    return vt.T @ (along / s) / sizes, u @ along - target * weights


def separable(
    columns: Callable[[Array], Sequence[Array | float]], grid: Array, target: Array, weights: Array
) -> tuple[Array, Array]:
    """Variable projection: the linear coefficients, and the others, searched from the best row of `grid`."""

    def residuals(inner: Array) -> Array:
        return linear(columns(inner), target, weights)[1]

    start = min(grid, key=lambda inner: rms(residuals(inner)))
    budget = 15 * (len(start) + 1)
    inner = leastsq(residuals, start, maxfev=budget, ftol=1e-6, epsfcn=1e-12, factor=1, full_output=True)[0]
    return linear(columns(inner), target, weights)[0], inner


def descend(form: Form, sample: Sample, start: Array, iterations: int) -> tuple[float, Array]:
    """Levenberg-Marquardt on the relative errors, which steps back from where the form is undefined."""
    best = np.asarray(start, dtype=float)
    errors = sample.errors(form.evaluate(sample.x, best))
    cost, damping = rms(errors), 0.0
    for _ in range(iterations if cost < np.inf else 0):
        slopes = form.jacobian(sample.x, best) / sample.scale[:, None]
        if cost < 1e-14 or not np.isfinite(slopes).all():
            break
        u, s, vt, sizes = decompose(slopes)
        along = u.T @ errors
        if np.linalg.norm(along) <= 1e-5 * np.linalg.norm(errors):
            break
        for _ in range(14):
            trial = best - vt.T @ (along * s / (s**2 + damping)) / sizes
            trial_errors = sample.errors(form.evaluate(sample.x, trial))
            if rms(trial_errors) < cost:
                break
            damping = max(10 * damping, 1e-8)
        else:
            break
        best, errors, cost, damping = trial, trial_errors, rms(trial_errors), damping / 10
    return cost, best
