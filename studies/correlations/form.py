"""The shape of a formula, with its coefficients still open."""

from __future__ import annotations

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np
from numpy.typing import NDArray

Array = NDArray[Any]
Data = Mapping[str, Array]
Coefficients = Sequence[float] | Array

_STEP = 1e-40


@dataclass(frozen=True, eq=False)
class Form:
    name: str
    names: tuple[str, ...]
    """Of the coefficients."""
    uses: tuple[str, ...]
    """The names of the data that it reads."""
    function: Callable[[Data, Array], Any] = field(repr=False)
    printer: Callable[[Sequence[float]], str] = field(repr=False)
    starts: Callable[[Data, Array, Array], Sequence[Array]] = field(repr=False)
    """Coefficients to start from, given the data, the values and the scale of their errors."""
    divisors: Callable[[Data, Array], Sequence[Array]] | None = field(default=None, repr=False)
    """Quantities whose zeros are poles. NaN where one does not apply."""
    slopes: Callable[[Data, Array], Array] | None = field(default=None, repr=False)
    """The Jacobian. Without it, `function` must be analytic and take complex coefficients."""
    positive: tuple[str, ...] = ()
    """The data that must be above zero."""
    iterations: int = 6
    """Steps to take from each start. Few are needed where the starts are all but optimal."""
    breaks: tuple[tuple[float, float], ...] = ()

    @property
    def size(self) -> int:
        return len(self.names)

    def evaluate(self, data: Data, coefficients: Coefficients) -> Array:
        """The values, which are NaN or infinite where the formula is undefined."""
        arrays = {name: np.asarray(values, dtype=float) for name, values in data.items()}
        with np.errstate(all="ignore"):
            values = self.function(arrays, np.asarray(coefficients, dtype=float))
        return values + np.zeros(np.broadcast_shapes(*(array.shape for array in arrays.values())))

    def text(self, coefficients: Coefficients) -> str:
        return self.printer([float(value) for value in coefficients])

    def jacobian(self, data: Data, coefficients: Array) -> Array:
        """A row for each point and a column for each coefficient."""
        with np.errstate(all="ignore"):
            if self.slopes:
                slopes = self.slopes(data, coefficients)
            else:
                # A complex step has no cancellation, so it suits coefficients of any size, and zero.
                steps = _STEP * np.where(coefficients == 0, 1, np.abs(coefficients))
                moved = (coefficients[:, None] + 1j * np.diag(steps))[:, :, None]
                shape = (self.size, len(next(iter(data.values()))))
                slopes = np.broadcast_to(self.function(data, moved).imag, shape).T / steps
        return np.where(np.isfinite(slopes), slopes, 0.0)

    def has_pole(self, path: Data, coefficients: Coefficients) -> bool:
        """Whether it is undefined at, or between, successive points of `path`."""
        if not np.isfinite(self.evaluate(path, coefficients)).all():
            return True
        with np.errstate(all="ignore"):
            divisors = self.divisors(path, np.asarray(coefficients, dtype=float)) if self.divisors else ()
        return any((np.sign(d[1:]) * np.sign(d[:-1]) <= 0).any() for d in divisors)
