"""Expressions in the functions of IEC 61131-3, with no operation outside its domain.

Many PLCs stop the task at a division by zero or the root of a negative number. So such an operation gets a
harmless operand, and a count of faults tells the block to hold its output.
"""

from __future__ import annotations

import math
from collections.abc import Mapping

from objectives.expressions.evaluate import value_of
from objectives.expressions.graph import ONE, ZERO, Expr, apply, clip, number, ordered, where

_WHOLE = 2.0**52  # every float from here on is a whole number


def _sign(a: Expr) -> Expr:
    return where(apply("lt", 0, a), 1, where(apply("lt", a, 0), -1, 0))


def _floor(a: Expr) -> Expr:
    # Right whether the PLC's conversion rounds or truncates.
    near = Expr("whole", (clip(a, -_WHOLE, _WHOLE),), "", 0.0)
    return where(apply("lt", abs(a), _WHOLE), near - apply("lt", a, near), a)


def _atan2(a: Expr, b: Expr) -> Expr:
    upright = apply("eq", b, 0)
    turn = where(apply("lt", b, 0), where(apply("lt", a, 0), -math.pi, math.pi), 0)
    return where(upright, _sign(a) * (math.pi / 2), apply("atan", a / where(upright, 1, b)) + turn)


def _standard(op: str, args: list[Expr]) -> Expr:
    a, b = args[0], args[-1]
    match op:
        case "sign":
            return _sign(a)
        case "floor":
            return _floor(a)
        case "atan2":
            return _atan2(a, b)
        case "sinh":
            return (apply("exp", a) - apply("exp", -a)) / 2
        case "cosh":
            return (apply("exp", a) + apply("exp", -a)) / 2
        case "tanh":
            decay = apply("exp", -2 * apply("min", abs(a), 20))
            return _sign(a) * (1 - decay) / (1 + decay)
        case "pow" if b.op == "num" and b.value in (2, 3, 4):
            # Some PLCs take EXPT through a logarithm, and so refuse a negative base.
            return math.prod([a] * int(b.value), start=ONE)
    return apply(op, *args)


def _outside(op: str, a: Expr, b: Expr) -> Expr:
    """Whether the operands are outside the operation's domain."""
    match op:
        case "div":
            return apply("eq", b, 0)
        case "sqrt":
            return apply("lt", a, 0)
        case "log":
            return apply("le", a, 0)
        case "asin" | "acos":
            return apply("lt", 1, abs(a))
        case "pow":
            fraction = apply("lt", apply("floor", b) if b.op == "num" else _floor(b), b)
            return apply("lt", a, 0) * fraction + apply("eq", a, 0) * apply("lt", b, 0)
    return ZERO


def _is_safe(node: Expr, values: Mapping[str, float]) -> bool:
    """Whether no signal can take the operation out of its domain, so that it needs no guard."""

    def fixed(part: Expr) -> float:
        return value_of(part, values) if part.symbols <= values.keys() else math.nan

    if node.op != "div":
        return math.isfinite(fixed(node))
    divisor = node.args[1]
    if divisor.op == "add" and any(arg.op == "abs" for arg in divisor.args):
        return any(fixed(arg) > 0 for arg in divisor.args)
    return abs(fixed(divisor)) > 0


def lowered(roots: Mapping[str, Expr], values: Mapping[str, float]) -> tuple[dict[str, Expr], Expr]:
    """The same expressions, and the count of faults in the branches that they take."""
    new: dict[Expr, Expr] = {}
    faults: dict[Expr, dict[Expr, None]] = {}
    for node in ordered(roots.values()):
        args = [new[arg] for arg in node.args]
        if not args:
            new[node], faults[node] = node, {}
            continue
        if node.op == "where":
            test, *branches = (faults[arg] for arg in node.args)
            faults[node] = test | {where(args[0], *(sum(branch, ZERO) for branch in branches)): None}
        else:
            faults[node] = {fault: None for arg in node.args for fault in faults[arg]}
        if not _is_safe(node, values):
            risky = -1 if node.op == "div" else 0
            outside = _outside(node.op, args[0], args[-1])
            args[risky] = where(outside, number(1), args[risky])
            faults[node][outside] = None
        new[node] = _standard(node.op, args)
    found = {fault: None for root in roots.values() for fault in faults[root]}
    return {key: new[root] for key, root in roots.items()}, sum(found, ZERO)
