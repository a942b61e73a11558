"""Find where points in one variable break into pieces, by dynamic programming."""

from __future__ import annotations

import itertools

import numpy as np

from studies.correlations.form import Array
from studies.correlations.sample import Sample

MIN_POINTS = 3
MAX_PIECES = 5
_EVEN_CUTS = 20
_JUMP_CUTS = 10


def partitions(sample: Sample) -> list[list[int]]:
    """For 2, 3, ... pieces, the best rows at which to start each piece after the first."""
    (x,) = sample.x.values()
    firsts = np.flatnonzero(np.diff(sample.groups, prepend=-1))
    counts = np.diff(firsts, append=len(x))
    x, y, scale = x[firsts], *(np.add.reduceat(v, firsts) / counts for v in (sample.y, sample.scale))
    cuts = _cuts(y, scale)
    cost = np.full((len(cuts), len(cuts)), np.inf)
    low, high = np.nonzero(cuts[None, :] - cuts[:, None] >= MIN_POINTS)
    with np.errstate(all="ignore"):
        cost[low, high] = _costs(x, y, scale, cuts[low], cuts[high])
    found = []
    best = cost[0]
    routes: list[list[int]] = [[] for _ in cuts]
    for _ in range(MAX_PIECES - 1):
        totals = best[:, None] + cost
        best = totals.min(axis=0)
        routes = [[*routes[i], int(firsts[min(cuts[i], len(x) - 1)])] for i in totals.argmin(axis=0)]
        if best[-1] < np.inf:
            found.append(routes[-1])
    return found


def _cuts(y: Array, scale: Array) -> Array:
    """The places to try: all of them, or among many points an even spread and the sharpest jumps."""
    if len(y) <= _EVEN_CUTS + _JUMP_CUTS:
        return np.arange(len(y) + 1)
    steps = np.diff(y) / np.maximum(scale[1:], scale[:-1])
    surprise = np.abs(steps[1:-1] - (steps[:-2] + steps[2:]) / 2)
    jumps = np.argsort(-surprise)[:_JUMP_CUTS] + 2
    return np.union1d(np.linspace(0, len(y), _EVEN_CUTS + 1).astype(int), jumps)


def _costs(x: Array, y: Array, scale: Array, low: Array, high: Array) -> Array:
    """For each stretch, the least sum of squared leave-one-out errors among forms with linear fits."""
    rows = np.arange(len(x))
    inside = (rows >= low[:, None]) & (rows < high[:, None])
    axes = [x, np.log(x), 1 / x] if x[0] > 0 else [x]
    models = list(itertools.product(axes, [(y, 1 / scale)]))
    if (y > 0).all() or (y < 0).all():
        models += itertools.product(axes[:2], [(np.log(np.abs(y)), np.abs(y) / scale)])
    least = np.full(len(low), np.inf)
    for axis, (target, weights) in models:
        unit = (axis - axis[low, None]) / (axis[high - 1] - axis[low])[:, None]
        column = inside * weights
        errors, leverage = column * target, np.zeros(inside.shape)
        basis: list[Array] = []
        for degree in range(3):
            # Gram-Schmidt gives the constant, the line and the parabola of every stretch in one pass.
            for earlier in basis:
                column = column - earlier * (earlier * column).sum(axis=1, keepdims=True)
            column = column / np.linalg.norm(column, axis=1, keepdims=True)
            basis.append(column)
            errors = errors - column * (column * errors).sum(axis=1, keepdims=True)
            leverage += column**2
            press = ((errors / (1 - leverage)) ** 2).sum(axis=1)
            least = np.fmin(least, np.where(high - low >= 2 * degree + 1, press, np.inf))
            column = column * unit
    return least
