"""Plain Newton steps in machine code. They find most steady states; the rest need a sturdier method."""

from __future__ import annotations

from collections.abc import Sequence
from functools import reduce

from objectives.expressions.graph import ONE, ZERO, Expr, apply, number, symbol, symbols_of, where
from objectives.native.code import Code
from objectives.native.program import Lanewise

MAX_UNKNOWNS = 10
STEPS = 12
TOLERANCE = 1e-11  # of the terms that make up a residual, whatever their units


def _largest(values: Sequence[Expr]) -> Expr:
    return reduce(lambda a, b: apply("max", a, b), map(abs, values))


def _eliminate(rows: list[list[Expr]]) -> list[Expr]:
    """Solve an augmented system by Gauss's method, with scaled rows and partial pivoting."""
    rows = [[entry * (1 / _largest(row[:-1])) for entry in row] for row in rows]
    for k in range(len(rows)):
        for i in range(k + 1, len(rows)):
            if rows[i][k] is not ZERO:
                swap = ONE if rows[k][k] is ZERO else apply("lt", abs(rows[k][k]), abs(rows[i][k]))
                pairs = list(zip(rows[k], rows[i], strict=True))
                rows[k], rows[i] = (
                    [where(swap, b, a) for a, b in pairs],
                    [where(swap, a, b) for a, b in pairs],
                )
        for i in range(k + 1, len(rows)):
            factor = rows[i][k] * (1 / rows[k][k])
            rows[i] = [
                b - factor * a if j > k else ZERO
                for j, (a, b) in enumerate(zip(rows[k], rows[i], strict=True))
            ]
    solution: list[Expr] = []
    for k, row in reversed(list(enumerate(rows))):
        known = sum((a * x for a, x in zip(row[k + 1 : -1], solution, strict=True)), ZERO)
        solution.insert(0, (row[-1] - known) * (1 / row[k]))
    return solution


def plain_newton(residuals: Sequence[Expr], slopes: Sequence[Expr], unknowns: Sequence[str]) -> Lanewise:
    """Gives the unknowns, then 1 if they are a solution that each step came nearer to."""
    n, found, going = len(unknowns), symbol("found"), symbol("going")
    rows = [[*slopes[i * n : (i + 1) * n], residuals[i]] for i in range(n)]
    sizes, before = ([symbol(f"{kind} {i}") for i in range(n)] for kind in ("size", "before"))
    done = going
    for row in rows:
        scale = sum((abs(slope) * size for slope, size in zip(row, sizes, strict=False)), ZERO)
        done = done * apply("le", abs(row[-1]), TOLERANCE * scale) * apply("lt", scale, 1e300)
    steps = _eliminate(rows)
    # A step that is no shorter than the last may be leaving for another steady state.
    units = [
        1 / apply("max", _largest([size, step]), 1e-300) for size, step in zip(sizes, steps, strict=True)
    ]
    now, last = (
        sum((abs(s) * unit for s, unit in zip(side, units, strict=True)), ZERO) for side in (steps, before)
    )
    goes = (going - done) * apply("le", now, last)
    new = {"found": found + done, "going": goes}
    for name, step, size, old in zip(unknowns, steps, sizes, before, strict=True):
        new[name] = where(goes, symbol(name) - step, symbol(name))
        new |= {size.name: _largest([new[name], 1e-2 * _largest([size, step])]), old.name: step}

    def body(code: Code) -> None:
        first = {size.name: abs(symbol(name)) for size, name in zip(sizes, unknowns, strict=True)}
        code.assign(
            first | {old.name: number(float("inf")) for old in before} | {"found": ZERO, "going": ONE}
        )
        with code.loop(0, STEPS), code.when(going):
            code.assign(new)

    return Lanewise(sorted(symbols_of(residuals).union(unknowns)), [*unknowns, "found"], body)
