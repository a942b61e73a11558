"""The points of a sweep, from ranges, log ranges and lists."""

from __future__ import annotations

import itertools
import math
from collections.abc import Iterable, Iterator, Mapping
from dataclasses import dataclass

from objectives.errors import InputError, located, shorten
from objectives.expressions.names import canonical_keys
from objectives.expressions.scope import numeric_scope

MAX_POINTS = 10_000
ANCHOR_SPACING = 6
_FORMS = "Write START:STOP:STEP, log:START:STOP:COUNT or a list such as 1,2,5."

Index = tuple[int, ...]
Over = Mapping[str, str | Iterable[float]]


def _tidy(value: float) -> float:
    """Without the rounding error of the steps, so that 0.1 + 0.2 is 0.3."""
    return float(f"{value:.12g}") + 0.0


def _count(count: float) -> int:
    if not count <= MAX_POINTS:
        raise InputError(f"this makes {count:,.0f} points, and the limit is {MAX_POINTS:,}. Use fewer.")
    return int(count)


def _range(start: float, stop: float, step: float) -> list[float]:
    if step == 0 or (stop - start) / step < 0:
        raise InputError(f"a step of {step:g} never gets from {start:g} to {stop:g}. {_FORMS}")
    values = [start + i * step for i in range(_count((stop - start) / step + 1 - 1e-9))]
    return [0.0 if abs(value) < 1e-9 * abs(step) else value for value in values] + [stop]


def _log_range(start: float, stop: float, count: float) -> list[float]:
    if not (min(start, stop) > 0 or max(start, stop) < 0):
        raise InputError("a log range cannot include 0. Move an end, or use START:STOP:STEP.")
    if count < 2 or count != int(count):
        raise InputError(f"a log range ends with its number of points, at least 2, not {count:g}.")
    ratio = math.log(abs(stop)) - math.log(abs(start))
    inner = [start * math.exp(ratio * i / (count - 1)) for i in range(1, _count(count) - 1)]
    return [start, *(float(f"{value:.6g}") for value in inner), stop]


def _values(given: str | Iterable[float]) -> list[float]:
    scope = numeric_scope({})
    if not isinstance(given, str):
        try:
            values = [float(value) for value in itertools.islice(given, MAX_POINTS + 1)]
        except (TypeError, ValueError):
            raise InputError(f"expected a list of numbers, or text. {_FORMS}") from None
        if not values or not all(map(math.isfinite, values)):
            raise InputError("expected one or more finite numbers.")
        return values
    parts = [part.strip() for part in given.split(":" if ":" in given else ",")]
    _count(len(parts))
    words = [part for part in parts if part != "log"]
    if ":" in given and (len(words) != 3 or len(parts) > 4):
        raise InputError(f'"{shorten(given)}" is not a range. {_FORMS}')
    numbers = [scope.number(word, f'"{shorten(word)}"') for word in (words if ":" in given else parts)]
    return numbers if ":" not in given else _log_range(*numbers) if "log" in parts else _range(*numbers)


@dataclass(frozen=True)
class Grid:
    axes: dict[str, list[float]]  # each rising

    @classmethod
    def parse(cls, over: Over) -> Grid:
        axes = {}
        with located("--over"):
            if not over:
                raise InputError("nothing is swept. Name a constant, as in --over epsilon=0.1:1.8:0.1.")
            named = canonical_keys(over)
        for name, given in named.items():
            with located(f"--over {name}"):
                axes[name] = sorted(set(map(_tidy, _values(given))))
        with located("--over"):
            _count(math.prod(map(len, axes.values())))
        return cls(axes)

    @property
    def shape(self) -> Index:
        return tuple(map(len, self.axes.values()))

    def indices(self) -> list[Index]:
        return list(itertools.product(*map(range, self.shape)))

    def at(self, index: Index) -> dict[str, float]:
        return {name: values[i] for (name, values), i in zip(self.axes.items(), index, strict=True)}

    def anchors(self) -> list[Index]:
        """The points that get a global search: the corners, the centre and a coarse lattice between."""
        lines = []
        for size in self.shape:
            gaps = max(math.ceil((size - 1) / ANCHOR_SPACING), 1)
            lines.append(sorted({round(i * (size - 1) / gaps) for i in range(gaps + 1)}))
        centre = [tuple(size // 2 for size in self.shape)] if max(map(len, lines)) < 3 else []
        return sorted({*itertools.product(*lines), *centre})

    def neighbours(self, index: Index) -> Iterator[tuple[Index, Index]]:
        """Each adjacent point, with the one beyond it in the same line, which may lie off the grid."""
        for axis, size in enumerate(self.shape):
            for step in (-1, 1):
                if 0 <= index[axis] + step < size:
                    near, far = ((*index[:axis], index[axis] + k * step, *index[axis + 1 :]) for k in (1, 2))
                    yield near, far

    def cells(self) -> list[list[Index]]:
        """The corners of each cell between adjacent points."""
        sides: list[list[Index]] = [list(itertools.pairwise(range(size))) or [(0,)] for size in self.shape]
        return [list(itertools.product(*pairs)) for pairs in itertools.product(*sides)]

    def within(self, cell: list[Index], share: float) -> dict[str, float]:
        """The point this far along a cell's diagonal. Along an axis that is spaced by ratios, so is it."""
        point = {}
        for (name, values), i, j in zip(self.axes.items(), cell[0], cell[-1], strict=True):
            low, high, steps = values[i], values[j], [b - a for a, b in itertools.pairwise(values)]
            by_ratio = values[0] > 0 and len(steps) > 1 and steps[-1] > 3 * steps[0]
            point[name] = _tidy(low * (high / low) ** share if by_ratio else low + share * (high - low))
        return point
