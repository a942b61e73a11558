"""Numbers, sums and products as text in the expression language."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np


def rounded(value: float, digits: int) -> float:
    return float(f"{value:.{digits}g}") + 0.0


def number_text(value: float) -> str:
    """The shortest text that reads back as exactly this value."""
    if value == 0 or 1e-4 <= abs(value) < 1e6:
        return np.format_float_positional(value + 0.0, trim="-")
    return np.format_float_scientific(value, trim="-", exp_digits=1).replace("+", "")


def power_text(base: str, exponent: float) -> str:
    """The factor with its leading `*`, or nothing where it is 1."""
    if exponent == 0:
        return ""
    return f"*{base}" if exponent == 1 else f"*{base}^{number_text(exponent)}"


def term_text(coefficient: float, factors: str) -> str:
    """`factors` is empty or starts with its operator, as in `*x^2` and `/x`."""
    if abs(coefficient) == 1 and factors.startswith("*"):
        return "-" * bool(coefficient < 0) + factors[1:]
    return number_text(coefficient) + factors


def sum_text(coefficients: Sequence[float], factors: Sequence[str]) -> str:
    terms = [term_text(c, f) for c, f in zip(coefficients, factors, strict=True) if c != 0]
    return " + ".join(terms).replace(" + -", " - ") or "0"
