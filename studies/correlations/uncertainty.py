"""Leave-one-out errors and confidence intervals, from the fit linearised at its optimum."""

from __future__ import annotations

import numpy as np
from scipy.special import stdtrit

from studies.correlations.form import Array, Form
from studies.correlations.sample import Sample
from studies.correlations.solver import decompose

Interval = tuple[float, float] | None


def uncertainty(form: Form, sample: Sample, best: Array) -> tuple[Array | None, list[Interval]]:
    """How much each row's error grows when its point is left out, and the 95% intervals."""
    errors = sample.errors(form.evaluate(sample.x, best))
    slopes = form.jacobian(sample.x, best) / sample.scale[:, None]
    if not np.isfinite(slopes).all():
        return None, [None] * form.size
    u, s, vt, sizes = decompose(slopes)
    freedom = len(errors) - len(s)
    # Exact copies of a point carry no information about the scatter.
    if sample.distinct <= len(s) and not np.diff(sample.y)[np.diff(sample.groups) == 0].any():
        return None, [None] * form.size
    spread = np.sqrt(errors @ errors / freedom * ((vt.T / s) ** 2).sum(axis=1)) / sizes
    halves = stdtrit(freedom, 0.975) * spread
    identified = ((vt**2).sum(axis=0) > 1 - 1e-8) & np.isfinite(halves)
    intervals = [
        (float(value - half), float(value + half)) if known else None
        for value, half, known in zip(best, halves, identified, strict=True)
    ]
    return _left_out(sample, errors, (u**2).sum(axis=1)), intervals


def _left_out(sample: Sample, errors: Array, leverage: Array) -> Array | None:
    """Copies of a point have parallel rows in the Jacobian, so leaving all out is a rank-one update."""
    groups = sample.groups
    shared = np.bincount(groups, leverage)
    if shared.max() > 1 - 1e-10:
        return None
    root = np.sqrt(leverage)
    return root * (np.bincount(groups, root * errors) / (1 - shared))[groups]
