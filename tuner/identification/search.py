"""The global fit: every dead time on a grid of shapes, then descent from the best."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np
from scipy import fft

from tuner.identification.models import (
    DRIFTS,
    Candidate,
    Start,
    baselines,
    bounds,
    evaluate,
    free_motions,
    nudges,
    response,
)
from tuner.identification.record import Floats, Record

_SKETCH = 3000
_DAMPINGS = (0.06, 0.2, 0.5, 1.0, 2.5)
_SEEDED_AS: dict[Start, Start] = {"shifted": "moving"}
_LEADS = (-3.0, -1.5, -0.6, 0.6, 1.5, 3.0)


def descend(record: Record, start: Start, point: Floats) -> Candidate:
    """Levenberg-Marquardt within the bounds."""
    low, high = bounds(record, len(point) - 1)
    best, damping, count = evaluate(record, start, point.clip(low, high)), 1e-4, len(record.time)
    for _ in range(50 if count <= 10 * _SKETCH else 10):
        steps = nudges(record, best.point)
        slopes = np.array([evaluate(record, start, best.point + m).residual for m in np.diag(steps)])
        slopes -= best.residual
        slopes /= steps[:, None]
        gram, downhill = slopes @ slopes.T, -slopes @ best.residual
        free = ~np.where(downhill < 0, best.point <= low, best.point >= high)
        gram, downhill, before = gram * np.outer(free, free), downhill * free, best.error
        for _ in range(8):
            move = np.linalg.solve(gram + np.diag(damping * gram.diagonal() + 1e-30), downhill)
            move /= max(1.0, abs(move[1:]).max(initial=0.0) / 1.5)
            trial = evaluate(record, start, (best.point + move).clip(low, high))
            if trial.error < best.error:
                best, damping = trial, max(damping / 10, 1e-10)
                break
            damping = max(10 * damping, 1e-3)
        # A poor candidate's last digits are of no use to anyone.
        if (
            before - best.error
            <= before * max(0.003 / count, 1e-5 * before / record.variation) + 1e-18 * count
        ):
            break
    return best


def _shapes(record: Record, order: int, lag: float) -> list[Floats]:
    """`lag` is the first-order fit's log tau."""
    if order == 0:
        return [np.empty(0)]
    low, high = np.log(record.step / 2), np.log(record.span)
    if order == 1:
        return [np.array([tau]) for tau in np.arange(low, high + 2.5, 0.5)]
    pairs = [
        np.array([tau, np.log(zeta)])
        for zeta in _DAMPINGS
        for tau in np.arange(low, high, 0.2 if zeta < 0.1 else 0.4 if zeta < 0.4 else 0.6)
    ]
    if order == 3:
        return [np.r_[pair, lead] for pair in pairs if pair[1] > np.log(0.1) for lead in _LEADS]
    if order == 4:
        ringing = [pair for pair in pairs if pair[1] < np.log(0.3)]
        return [np.r_[pair, 0.0, third] for pair in ringing for third in (lag, pair[0] + 0.7)]
    return pairs


def _seeds(record: Record, shapes: Sequence[Floats], start: Start) -> list[Floats]:
    """The best few points. On an even grid, one correlation gives the error at every dead time."""
    count = int(np.clip(round(record.span / record.step), 64, 2 * _SKETCH)) + 1
    grid = np.linspace(0, record.span, count)
    cells = np.rint(record.time / grid[1]).astype(int)
    weight = np.bincount(cells, minlength=count).astype(float)
    root = np.sqrt(weight)
    target = np.bincount(cells, record.output, count) / np.maximum(root, 1)
    size, lags = fft.next_fast_len(2 * count, real=True), int(0.9 * record.observed / grid[1]) + 1
    weights = fft.rfft(weight, size)
    errors = []
    for shape in shapes:
        others = np.array(
            [np.ones(count), *(free_motions(shape, grid) if start == "moving" else baselines(start, grid))]
        )
        basis = np.linalg.qr((others * root).T)[0].T
        left = target - (basis @ target) @ basis
        x = response(shape, record.switches, record.levels, grid)
        x /= abs(x).max() or 1.0
        sums = fft.irfft(fft.rfft(np.vstack([left, basis]) * root, size) * fft.rfft(x, size).conj(), size)
        energy = fft.irfft(weights * fft.rfft(x * x, size).conj(), size)[:lags]
        own = np.maximum(energy - (sums[1:, :lags] ** 2).sum(axis=0), 1e-9 * energy.max() + 1e-100)
        errors.append(left @ left - sums[0, :lags] ** 2 / own)
    table = np.array(errors)
    profile = np.r_[np.inf, table.min(axis=0), np.inf]
    dips = np.flatnonzero((profile[1:-1] < profile[:-2]) & (profile[1:-1] <= profile[2:]))
    # A periodic input repeats its dips, and the first is the likeliest.
    picked = dict.fromkeys([*dips[np.argsort(profile[dips + 1])[:2]], dips[0]])
    return [np.r_[grid[lag], shapes[int(table[:, lag].argmin())]] for lag in picked]


def _least(found: Sequence[Candidate]) -> Candidate:
    """Of fits that the data cannot tell apart, such as a period later, the one with the least dead time."""
    best = min(found, key=lambda one: one.error)
    level = best.error * (1 + min(8 / len(best.residual), 0.1)) + 1e-16
    sooner = [one for one in found if one.error <= level and one.point[0] < 0.5 * best.point[0] - 0.02]
    return min(sooner, key=lambda one: one.point[0], default=best)


def _with_second_lag(record: Record, point: Floats) -> Floats:
    delay, tau = point[0], np.exp(point[1])
    lag = min(max(delay / 2, record.step / 2), tau)
    mean = np.sqrt(tau * lag)
    return np.array([max(delay - lag, 0.0), np.log(mean), np.log((tau + lag) / (2 * mean))])


def starts(record: Record) -> list[Start]:
    if not record.moves_later:
        return ["rest"]
    return ["rest", "moving"] if record.knows_before else ["rest", "shifted", "moving"]


def _search(record: Record, kinds: Sequence[Start], orders: range, lag: float) -> list[Candidate]:
    found: dict[tuple[int, Start], Candidate] = {}
    for order in orders:
        shapes = _shapes(record, order, lag)
        seeds = {
            kind: _seeds(record, shapes, kind) for kind in {_SEEDED_AS.get(kind, kind) for kind in kinds}
        }
        for kind in kinds:
            points = (
                seeds[_SEEDED_AS.get(kind, kind)]
                + [one.point for key, one in found.items() if key[0] == order][-1:]
            )
            if order == 2:
                points.append(_with_second_lag(record, found[1, kind].point))
            best = _least([descend(record, kind, point) for point in points])
            if order == 1:
                # A first-order response has a corner, which puts a ripple on the error at every sample.
                near = [best.point + np.array([side * record.step, 0]) for side in (-0.7, 0.7)]
                best = _least([best, *(descend(record, kind, point) for point in near)])
            found[order, kind] = best
    return list(found.values())


def fit_all(record: Record) -> list[Candidate]:
    """The best fit of each model without a zero, from each kind of start."""
    return _fit(record, starts(record), range(3), 0.0)


def fit_richer(record: Record, first_order: Candidate, start: Start) -> list[Candidate]:
    """The best fit of each model with a zero, from rest and from `start`, and of the lags on a drift."""
    kinds: list[Start] = ["rest"] if start == "rest" else ["rest", start]
    drifting = _fit(record, list(DRIFTS), range(1, 3), 0.0) if record.moves_later else []
    return _fit(record, kinds, range(3, 5), first_order.point[1]) + drifting


def _fit(record: Record, kinds: Sequence[Start], orders: range, lag: float) -> list[Candidate]:
    count = len(record.time)
    if count < 2 * _SKETCH:
        return _search(record, kinds, orders, lag)
    # Block means hide fast dynamics, so shorter stretches around the first move are searched too.
    move, width, rough = int(np.searchsorted(record.time, record.moves[0])), count, []
    while True:
        first = min(max(move - width // 10, 0), count - width)
        if sketch := record.sketch(first, width, _SKETCH):
            rough += _search(sketch, ["moving"] if first else kinds, orders, lag)
        if width < 2 * _SKETCH:
            break
        width = max(width // 20, _SKETCH)
    found: list[Candidate] = []
    for order in orders:
        for kind in kinds:
            points = [
                one.point for one in rough if len(one.point) == order + 1 and one.start in (kind, "moving")
            ]
            points += [one.point for one in found if len(one.point) == order + 1]
            points = points or [one.point for one in rough if len(one.point) == order + 1]
            points = points or [np.array([0.0, np.log(record.span / 10), -0.5, 0.0, lag])[: order + 1]]
            found.append(descend(record, kind, _least([evaluate(record, kind, p) for p in points]).point))
    return found
