"""A fit in the log's own units, with 95% intervals."""

from __future__ import annotations

import math
from dataclasses import dataclass

import numpy as np

from tuner.identification.log import Log
from tuner.identification.models import DRIFTS, Candidate
from tuner.identification.record import Floats, Mask, Record

Interval = tuple[float, float]
_Z = 2.0


@dataclass(frozen=True)
class Estimate:
    value: float
    low: float
    high: float
    """Either end is infinite where the log sets no limit."""

    @property
    def spread(self) -> float:
        """The farther end's distance, relative to the value."""
        return (
            max(self.high - self.value, self.value - self.low) / abs(self.value) if self.value else math.inf
        )


def _estimate(value: float, width: float, *, reciprocal: bool = False) -> Estimate:
    """`width` is relative. A short test measures 1/tau, so there the interval is even in the reciprocal."""
    if reciprocal:
        ends = 1 / (1 + width), 1 / (1 - width) if width < 1 else math.inf
    else:
        ends = math.exp(-min(width, 700)), math.exp(width) if width < 0.5 else 1.15 + width
    return Estimate(float(value), *sorted(float(value * end) for end in ends))


def estimates(
    log: Log, used: Mask, record: Record, found: Candidate, covariance: Floats
) -> dict[str, Estimate]:
    """The model's parameters, then those derived from them."""
    span, count = float(log.time[-1]), len(found.point)
    gain = found.weights[0] * log.output_scale(used)[1] / log.input_range

    def width(k: float = 0, tau: float = 0, zeta: float = 0, lead: float = 0, tau3: float = 0) -> float:
        """Of a product of powers of the parameters."""
        slope = np.array([*[0, tau, zeta, lead, tau3][:count], k / found.weights[0]])
        return _Z * math.sqrt(abs(slope @ covariance[: count + 1, : count + 1] @ slope))

    delay, reach = float(found.point[0]) * span, _Z * math.sqrt(abs(covariance[0, 0])) * span
    t0 = Estimate(delay, max(delay - reach, 0.0), min(delay + reach, span))
    if found.model == "integrating":
        return {"K": _estimate(gain / span, width(k=1)), "t0": t0}
    tau = math.exp(found.point[1]) * span
    if found.model == "fopdt":
        slow = tau > record.observed * span / 3
        return {
            "K": _estimate(gain, width(k=1), reciprocal=slow),
            "tau": _estimate(tau, width(tau=1), reciprocal=slow),
            "t0": t0,
            "K/tau": _estimate(gain / tau, width(k=1, tau=-1)),
        }
    zeta = math.exp(found.point[2])
    slow = 2 * zeta * tau > record.observed * span / 3
    result = {
        "K": _estimate(gain, width(k=1), reciprocal=slow),
        "tau": _estimate(tau, width(tau=1)),
        "zeta": _estimate(zeta, width(zeta=1)),
    }
    if count > 4:
        tau3 = math.exp(found.point[4]) * span
        slow = tau3 > record.observed * span / 3
        result["K"] = _estimate(gain, width(k=1), reciprocal=slow)
        result["tau3"] = _estimate(tau3, width(tau3=1), reciprocal=slow)
        if slow:
            result["K/tau3"] = _estimate(gain / tau3, width(k=1, tau3=-1))
    if count > 3:
        lead = math.sinh(found.point[3])
        reach = tau * width(tau=lead, lead=math.cosh(found.point[3]))
        result["tz"] = Estimate(tau * lead, tau * lead - reach, tau * lead + reach)
    result["t0"] = t0
    if zeta > 1:
        root = math.sqrt(zeta**2 - 1)
        # Near critical damping the split between the lags has an infinite slope, but a bounded effect.
        power = zeta / max(root, math.sqrt(min(width(zeta=1), 1.0) / 2), 1e-6)
        result["tau1"] = _estimate(tau * (zeta + root), width(tau=1, zeta=power), reciprocal=slow)
        result["tau2"] = _estimate(tau / (zeta + root), width(tau=1, zeta=-power))
        if slow:
            result["K/tau1"] = _estimate(gain / result["tau1"].value, width(k=1, tau=-1, zeta=-power))
    return result


def operating_point(log: Log, used: Mask, found: Candidate, first_fitted: float) -> dict[str, float]:
    """An input and an output at which the model rests: where the test began, if it began at rest."""
    gain, offset, *start = found.weights.tolist()
    centre, size = log.output_scale(used)
    if found.model == "integrating":
        return {"u": log.base - sum(start) / gain * log.input_range, "y": first_fitted}
    shift = start[0] if start and log.before is None and found.start not in DRIFTS else 0.0
    level = (
        float(np.mean(log.input) - log.base) / log.input_range if found.start == "moving" else -shift / gain
    )
    return {"u": log.base + level * log.input_range, "y": centre + size * (offset + shift + gain * level)}
