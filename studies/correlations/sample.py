"""The points to fit: checked, sorted, and with a scale for their errors."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from studies.correlations.errors import FitError
from studies.correlations.form import Array, Data

MAX_ROWS = 100_000
FITTED_ROWS = 2_000
_PATH_POINTS = 1_500


@dataclass(frozen=True, eq=False)
class Sample:
    x: dict[str, Array]
    y: Array
    scale: Array
    """What each point's error is divided by."""
    notes: tuple[str, ...] = ()

    @cached_property
    def groups(self) -> Array:
        """For each row, the number of its distinct point. Copies are adjacent, as the rows are sorted."""
        changes = np.logical_or.reduce([np.diff(values) != 0 for values in self.x.values()])
        return np.concatenate([[0], np.cumsum(changes)])

    @property
    def distinct(self) -> int:
        return int(self.groups[-1]) + 1

    @cached_property
    def fitted(self) -> Sample:
        """The rows that the coefficients are fitted to."""
        return self.thinned(FITTED_ROWS)

    @cached_property
    def path(self) -> dict[str, Array]:
        """A fine path through the points, on which to look for poles."""
        corners = self.fitted.x
        rows = len(self.fitted.y)
        steps = max(2, _PATH_POINTS // rows)
        along = np.arange((rows - 1) * steps + 1) / steps
        return {name: np.interp(along, np.arange(rows), values) for name, values in corners.items()}

    def take(self, rows: Array | slice) -> Sample:
        x = {name: values[rows] for name, values in self.x.items()}
        return Sample(x, self.y[rows], self.scale[rows], self.notes)

    def thinned(self, most: int) -> Sample:
        """About `most` rows, which span the range of every variable."""
        if len(self.y) <= most:
            return self
        # One row at random from each stretch, since a fixed stride can fall in step with a grid.
        edges = np.linspace(0, len(self.y), most + 1).astype(int)
        rows = [np.random.default_rng(0).integers(edges[:-1], edges[1:])]
        rows += [np.array([values.argmin(), values.argmax()]) for values in self.x.values()]
        if self.distinct <= most:
            rows.append(np.flatnonzero(np.diff(self.groups, prepend=-1)))
        return self.take(np.unique(np.concatenate(rows)))

    def errors(self, values: Array) -> Array:
        with np.errstate(all="ignore"):
            return (values - self.y) / self.scale


def rms(values: Array) -> float:
    with np.errstate(all="ignore"):
        value = float(np.sqrt(values @ values / len(values)))
    return value if np.isfinite(value) else np.inf


def sample_of(data: Data, y: Array, names: Sequence[str]) -> Sample:
    """The rows in which `y` and the named data are all finite."""
    y = np.asarray(y, dtype=float)
    if not names:
        raise FitError("there is no variable to fit against. Give at least one.")
    for name in names:
        if name not in data:
            raise FitError(f'the form needs "{name}", but the data hold only {", ".join(data)}. Add it.')
        if y.ndim != 1 or np.shape(data[name]) != y.shape:
            raise FitError(
                f"{name} has shape {np.shape(data[name])} and the values to fit have {y.shape}. "
                "Give one number of each for every point."
            )
    if len(y) > MAX_ROWS:
        raise FitError(f"there are {len(y):,} rows, and the limit is {MAX_ROWS:,}. Average or thin them.")
    columns = np.array([data[name] for name in names], dtype=float)
    rows = np.flatnonzero(np.isfinite(columns).all(axis=0) & np.isfinite(y))
    if not rows.size:
        raise FitError(f"no row has both a value to fit and {', '.join(names)}. Fill in the empty cells.")
    rows = rows[np.lexsort(columns[::-1, rows])]
    scale, notes = error_scale(y[rows])
    sample = Sample(dict(zip(names, columns[:, rows], strict=True)), y[rows], scale)
    notes += _disagreement(sample)
    if len(rows) > FITTED_ROWS:
        notes.append(
            f"Fitted to about {FITTED_ROWS:,} of the {len(rows):,} rows, spread over the range. "
            "The largest and rms errors are of all rows."
        )
    return replace(sample, notes=tuple(notes))


def error_scale(y: Array) -> tuple[Array, list[str]]:
    """What to divide each error by, and a note if that is not the size of the value."""
    sizes = np.unique(np.abs(y))
    if sizes[-1] == 0:
        return np.ones_like(y), ["Every value is zero, so errors are absolute."]
    # A zero that arithmetic left as 1e-17 would otherwise outweigh every other point.
    has_zero = sizes[0] <= 1e-10 * sizes[min(1, len(sizes) - 1)]
    crosses = y.min() < 0 < y.max()
    if not has_zero and not crosses:
        return np.abs(y), []
    typical = sizes[-1] * rms(y / sizes[-1])
    cause = "change sign" if crosses else "include zero"
    note = f"The values {cause}, so errors are relative to their root mean square, {typical:.4g}."
    return np.full_like(y, typical), [note]


def _disagreement(sample: Sample) -> list[str]:
    firsts = np.flatnonzero(np.diff(sample.groups, prepend=-1))
    spans = np.maximum.reduceat(sample.y, firsts) - np.minimum.reduceat(sample.y, firsts)
    spreads = spans / np.maximum.reduceat(sample.scale, firsts)
    if spreads.max() < 1e-6:
        return []
    place = ", ".join(f"{name} = {v[firsts[spreads.argmax()]]:g}" for name, v in sample.x.items())
    return [
        f"Repeated points disagree, by up to {100 * spreads.max():.3g}% at {place}. "
        "The formula passes between them."
    ]
