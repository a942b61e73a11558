"""Curves of steady states, followed by arclength so that they go round folds."""

from __future__ import annotations

from collections.abc import Iterator, Sequence

import numpy as np

from objectives.expressions.calculus import jacobian
from objectives.expressions.evaluate import Array, Program, Values
from objectives.expressions.graph import Expr

MAX_POINTS = 250
LONGEST_STEP = 0.1
REACH = 1e3  # in multiples of each variable's starting size


class Curve:
    """The points at which `residuals` are zero, with one unknown more than there are residuals."""

    def __init__(self, residuals: Sequence[Expr], unknowns: Sequence[str], values: Values, scale: Array):
        self.unknowns, self.values, self.scale, self._rows = list(unknowns), values, scale, len(residuals)
        self._program = Program([*residuals, *jacobian(residuals, unknowns)])

    def at(self, points: Array) -> Values:
        return {**self.values, **dict(zip(self.unknowns, points.T, strict=True))}

    def _balanced(self, points: Array, unit: Array) -> tuple[Array, Array]:
        """Residuals and slopes, free of the units of both equations and unknowns. Not finite becomes NaN."""
        flat = self._program(self.at(points), (len(points),))
        slopes = flat[:, self._rows :].reshape(len(points), self._rows, len(unit)) * unit
        size = np.maximum(np.abs(slopes).max(axis=2), 1e-300)
        residual = np.where(np.isfinite(size), flat[:, : self._rows] / size, np.nan)
        return residual, np.nan_to_num(slopes / size[..., None], posinf=0, neginf=0)

    def _unit(self, point: Array) -> Array:
        return np.maximum(self.scale, np.abs(point))

    def _corrected(self, points: Array, unit: Array) -> tuple[Array, np.ndarray]:
        """The nearest points of the curve, and whether each was found."""
        for _ in range(8):
            residual, slopes = self._balanced(points, unit)
            found = np.abs(residual).max(axis=1) < 1e-12
            if found.all():
                break
            step = np.linalg.pinv(slopes, rcond=1e-12) @ np.nan_to_num(residual)[..., None]
            points = points - np.where(found[:, None], 0, step[..., 0] * unit)
        return points, found

    def _tangent(self, point: Array, like: Array) -> Array:
        unit = self._unit(point)
        _, sizes, rows = np.linalg.svd(self._balanced(point[None], unit)[1][0])
        free = rows[int((sizes > 1e-12).sum()) :]
        tangent = free.T @ (free @ (like / unit))
        if np.linalg.norm(tangent) < 1e-9 * np.linalg.norm(like / unit):
            tangent = free[-1] * np.sign(like.sum())
        return tangent / np.linalg.norm(tangent) * unit

    @np.errstate(all="ignore")
    def follow(self, start: Array, sign: int, until: float = np.inf) -> Array:
        """Points from `start` on, as the last unknown first moves by `sign`, and until it passes `until`."""
        points, step = [start], LONGEST_STEP / 8
        tangent = self._tangent(start, sign * np.eye(len(start))[-1])
        for _ in range(2 * MAX_POINTS):
            unit, guess = self._unit(points[-1]), points[-1] + step * tangent
            (point,), (found,) = self._corrected(guess[None], unit)
            # A long correction may have landed on another branch.
            if found and np.linalg.norm((point - guess) / unit) < 0.1 * step:
                points.append(point)
                tangent, step = self._tangent(point, tangent), min(1.5 * step, LONGEST_STEP)
            else:
                step /= 3
            far = (np.abs(points[-1]) > REACH * self.scale).any() or points[-1][-1] > until
            if far or step < 1e-7 or len(points) == MAX_POINTS:
                break
        return np.array(points)

    def zeros(self, points: Array, term: Expr) -> Iterator[tuple[int, Array]]:
        """Where `term` crosses or touches zero along `points`, each with the index of the point before."""
        program = Program([term])
        value = program(self.at(points), (len(points),))[:, 0]
        size, resume = np.abs(value), 0
        if size[0] == 0:
            yield 0, points[0]
        for i in range(len(points) - 1):
            crosses = np.sign(value[i]) * np.sign(value[i + 1]) < 0
            dips = i + 2 < len(points) and size[i + 1] < 0.9 * max(size[i], size[i + 2])
            dips = dips and size[i + 1] < size[i] and size[i + 1] <= size[i + 2]
            # A curve can end at a zero, as that of a tank does when it is empty.
            if i + 2 == len(points) and size[i + 1] < 1e-6 * size[0] and len(points) < MAX_POINTS:
                if i >= resume and (np.abs(points[-1]) <= REACH * self.scale).all():
                    yield i, points[-1]
            elif i >= resume and (crosses or dips):
                end = i + 1 if crosses else i + 2
                point, least = self._least(points[i], points[end], program)
                # A pole or a jump changes the sign too.
                if least <= 1e-6 * max(size[i], size[end]):
                    resume = end
                    yield i, point

    @np.errstate(all="ignore")
    def _least(self, first: Array, last: Array, program: Program) -> tuple[Array, float]:
        unit = self._unit(first)
        for _ in range(9):
            points, _ = self._corrected(np.linspace(first, last, 25), unit)
            size = np.nan_to_num(np.abs(program(self.at(points), (25,))[:, 0]), nan=np.inf)
            k = int(size.argmin())
            first, last = points[max(k - 1, 0)], points[min(k + 1, 24)]
        return np.where(np.abs(points[k]) < 1e-7 * self.scale, 0, points[k]), float(size[k])
