"""The exact response to a held input, at any instants. Numba compiles this file on its own."""

import math
from typing import Any


def respond(
    order: int, tau: float, zeta: float, mix: Any, switches: Any, levels: Any, times: Any, out: Any
) -> None:
    """Add the response from rest at zero to `out`. Order 0 is an integrator.

    `mix` weighs the response at unit gain, and tau times its slope. `switches` and `times` never decrease.
    """
    x = v = level = 0.0
    now = min(switches[0], times[0])
    i = k = 0
    root = math.sqrt(abs(zeta * zeta - 1.0))
    while k < len(times):
        switching = i < len(switches) and switches[i] < times[k]
        then = switches[i] if switching else times[k]
        step, gap = (then - now) / tau, x - level
        if order == 0:
            x += level * step
        elif order == 1:
            x = level + gap * math.exp(-step)
        else:
            if zeta < 1.0:
                decay = math.exp(-zeta * step)
                even, odd = decay * math.cos(root * step), decay * math.sin(root * step) / root
            else:
                # Written around the slow pole, so that nothing overflows or cancels near critical damping.
                decay, fast = math.exp(-step / (zeta + root)), -math.expm1(-2.0 * root * step)
                even, odd = decay * (1.0 - fast / 2.0), decay * (fast / (2.0 * root) if root else step)
            x, v = level + even * gap + odd * (zeta * gap + v), even * v - odd * (gap + zeta * v)
        # Subnormal numbers are a hundred times slower.
        if abs(x) + abs(v) < 1e-200:
            x = v = 0.0
        now = then
        if switching:
            level = levels[i]
            i += 1
        else:
            out[k] += mix[0] * x + mix[1] * v
            k += 1
