"""The residuals' spectrum, for intervals and tests that allow for correlation.

The noise is white plus one or two equal lags of any length. A cosine transform makes its covariance nearly
diagonal. A fit absorbs slow noise, so the residuals understate it: restricted likelihood allows for that, and
the spectrum is averaged over all that the data leave plausible.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from scipy import fft

from tuner.identification.record import Floats

# Below this share of the output's range, residuals are the optimiser's and not the sensor's.
_FLOOR = 1e-7
# The noise may have this many times the residuals' power, the rest having gone into the fit.
_HIDDEN = 3.0


@dataclass(frozen=True, eq=False)
class Noise:
    edges: np.ndarray
    """Of the frequency bands."""
    spectrum: Floats
    covariance: Floats
    """Of the least-squares parameters."""

    def variance_along(self, direction: Floats) -> float:
        """The variance of the noise's component along a signal."""
        power = np.add.reduceat(fft.dct(direction, norm="ortho") ** 2, self.edges[:-1])
        return float(power @ self.spectrum / (power.sum() or 1.0)) + _FLOOR**2


def _spectra(edges: np.ndarray) -> tuple[Floats, Floats]:
    """Each kind of noise by band, with its prior weight."""
    count = edges[-1]
    angle = np.pi * (edges[:-1] + edges[1:] - 1) / (2 * count)
    pole = np.exp(-1 / np.geomspace(0.4, count / 2, 18))[:, None]
    lag = (1 - pole) ** 2 / ((1 - pole) ** 2 + 4 * pole * np.sin(angle / 2) ** 2)
    coloured = np.vstack([lag, lag**2])
    coloured /= (coloured @ np.diff(edges) / count)[:, None]
    ratios = np.r_[np.geomspace(0.02, 100, 10), 1e3, 1e4, 1e6]
    spectra = np.vstack([np.ones(len(angle)), *(1 + ratio * coloured for ratio in ratios)])
    return spectra, np.r_[len(spectra) / 4, np.ones(len(spectra) - 1)]


def _capped(spectrum: Floats, widths: np.ndarray, power: float) -> Floats:
    """A model's own error is smooth, and would be extrapolated to far more slow noise than is there."""
    levels = np.sort(spectrum)
    totals = np.minimum(spectrum[1:], levels[:, None]) @ widths[1:]
    return np.minimum(spectrum, np.interp(power, totals, levels)) + _FLOOR**2


def noise_of(slopes: Floats, residual: Floats, known: Floats) -> Noise:
    """`slopes` has a row for each parameter: the fitted output's derivative. `known` is the prior."""
    count, size = len(residual), len(slopes)
    scale = np.linalg.norm(slopes, axis=1) + 1e-100
    rows = fft.dct(np.vstack([slopes / scale[:, None], residual]), norm="ortho", overwrite_x=True)
    edges = np.unique(np.r_[0, np.rint(np.geomspace(1, count, 90)).astype(int)])
    grams = np.array([part @ part.T for part in np.split(rows, edges[1:-1], axis=1)])
    spectra, prior = _spectra(edges)
    weighted = np.tensordot(1 / spectra, grams, 1)
    inner, cross = weighted[:, :-1, :-1], weighted[:, :-1, -1:]
    inner = inner + (1e-12 * np.einsum("kii->ki", inner)[:, :, None] + 1e-30) * np.eye(size)
    left = weighted[:, -1, -1] - (cross * np.linalg.solve(inner, cross)).sum(axis=(1, 2))
    left, freedom = np.maximum(left, 1e-60), max(count - size, 3)
    score = -(np.log(spectra) @ np.diff(edges) + np.linalg.slogdet(inner)[1] + freedom * np.log(left)) / 2
    belief = prior * np.exp(score - score.max())
    spectrum = (belief * left / (freedom - 2)) @ spectra / belief.sum()
    spectrum = _capped(spectrum, np.diff(edges), _HIDDEN * float(residual @ residual) * count / freedom)
    grams = grams[:, :-1, :-1] + 1e-14 * np.eye(size) / len(grams)
    power = max(float(residual @ residual) / freedom, 1e-8)
    held = power * (known / scale).T @ (known / scale)
    inverse = np.linalg.inv(grams.sum(axis=0) + held)
    covariance = inverse @ (np.tensordot(spectrum, grams, 1) + power * held) @ inverse
    return Noise(edges, spectrum, covariance / np.outer(scale, scale))
