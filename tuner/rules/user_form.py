"""A form that the user writes, such as `a + b*K_D*lambda1`."""

from __future__ import annotations

import difflib
import re
import unicodedata
from collections.abc import Iterator, Sequence

import numpy as np

from objectives.errors import InputError, shorten
from objectives.expressions.calculus import derivative
from objectives.expressions.evaluate import Program
from objectives.expressions.graph import ONE, Expr, apply, number, symbol, where
from objectives.expressions.names import canonical, checked_name
from objectives.expressions.parser import FUNCTIONS, parse
from studies.correlations import Data, Form
from studies.correlations.form import Array
from studies.correlations.printing import number_text
from studies.correlations.solver import linear
from tuner.rules.latex import TOKEN, plain_marks

MAX_COEFFICIENTS = 20
_RESERVED = {"if", "else", "and", "or", "not", "pi", "inf"}
_TRIES, _STARTS = 400, 20


def user_form(text: str, known: Sequence[str]) -> Form:
    """Names in `known` are data, and every other name is a coefficient to fit."""
    data = {canonical(name): name for name in known}
    source = plain_marks(text).strip()
    if re.search(r"(?<![<>=!])=(?!=)", source):
        raise InputError(f'the form "{shorten(text)}" has an "=". Give only what stands to the right of it.')
    words = [canonical(m["name"]) for m in TOKEN.finditer(source) if m["name"] and not _is_call(m, data)]
    words = [word for word in dict.fromkeys(words) if word in data or word not in _RESERVED | set(FUNCTIONS)]
    root = parse(source, {word: symbol(word) for word in words})
    names = tuple(checked_name(word) for word in words if word not in data)
    used = [word for word in words if word in data]
    _check(text, names, used, list(data))
    slopes = [derivative(root, name) for name in names]
    divisors = list(_divisors(root))
    value_program, slope_program, divisor_program = Program([root]), Program(slopes), Program(divisors)

    def run(program: Program, points: Data, c: Array) -> Array:
        values = {word: points[data[word]] for word in used} | dict(zip(names, c, strict=True))
        return program(values, np.broadcast_shapes(*map(np.shape, points.values())))

    # The form is linear in these together, so each start can solve for them.
    solved: list[int] = []
    for i, slope in enumerate(slopes):
        if slope.symbols.isdisjoint(names[k] for k in [*solved, i]):
            solved.append(i)

    def starts(points: Data, y: Array, scale: Array) -> list[Array]:
        scored = []
        for c in _guesses([points[data[word]] for word in used], y, len(names)):
            if solved:
                c[solved] = 0
                rest = y - run(value_program, points, c)[:, 0]
                c[solved] = linear(list(run(slope_program, points, c).T[solved]), rest, 1 / scale)[0]
            cost = np.sum(((run(value_program, points, c)[:, 0] - y) / scale) ** 2)
            if np.isfinite(cost):
                scored.append((round(float(cost), 12), c))
                if len(solved) == len(names):
                    break
        return [c for _, c in sorted(scored, key=lambda pair: pair[0])[:_STARTS]]

    return Form(
        " ".join(text.split()),
        names,
        tuple(data[word] for word in used),
        function=lambda points, c: run(value_program, points, c)[..., 0],
        printer=lambda c: _substituted(source, dict(zip(names, c, strict=True))),
        starts=starts,
        divisors=lambda points, c: list(run(divisor_program, points, c).T),
        slopes=lambda points, c: run(slope_program, points, c),
        iterations=200,
    )


def _is_call(match: re.Match[str], data: dict[str, str]) -> bool:
    """A short name before a bracket is a product without its `*`, which the parser explains."""
    name = canonical(match[0])
    is_factor = name not in FUNCTIONS and (len(name) == 1 or name in data)
    return match.string[match.end() :].lstrip().startswith("(") and not is_factor


def _check(text: str, names: Sequence[str], used: Sequence[str], known: Sequence[str]) -> None:
    place = f'the form "{shorten(text)}"'
    for name in names:
        if meant := _meant(name, known):
            raise InputError(
                f'{place} has the unknown name "{name}". Did you mean "{meant}"? '
                "If it is a coefficient, give it a name less like that."
            )
    example = f"a*{known[0] if known else 'x'}^b"
    if not names:
        raise InputError(f"{place} has no coefficient to fit. Write letters for them, as in {example}.")
    if len(names) > MAX_COEFFICIENTS:
        raise InputError(f"{place} has {len(names)} coefficients. Use at most {MAX_COEFFICIENTS}.")
    if not used and (len(names) > 1 or len(names[0]) > 2):
        raise InputError(
            f"{place} uses none of {', '.join(known)}, so all of {', '.join(names)} would be coefficients. "
            f"Write the variable by its name, as in {example}."
        )


def _meant(name: str, known: Sequence[str]) -> str | None:
    def fold(word: str) -> str:
        return unicodedata.normalize("NFKC", word).replace("_", "").lower()

    folded, own = {fold(word): word for word in known}, fold(name)
    if len(own) > 1 and own in folded:
        return folded[own]
    if len(own) < 3:
        return None
    near = difflib.get_close_matches(own, folded, n=1, cutoff=0.75)
    near += [word for word in folded if word.startswith(own) or sorted(word) == sorted(own)]
    return folded[near[0]] if near else None


def _guesses(columns: Sequence[Array], y: Array, size: int) -> Iterator[Array]:
    """Coefficients of the size of exponents, of the data, and of their inverses."""
    yield np.ones(size)
    sizes = [float(s) for v in (*columns, y) for s in (np.abs(v).max(), np.median(np.abs(v))) if s]
    units = np.array([*sizes, *(1 / s for s in sizes), *[1.0] * max(1, 2 * len(sizes))])
    random = np.random.default_rng(0)
    for _ in range(_TRIES):
        signs = random.choice([1, -1], size, p=[0.65, 0.35])
        yield signs * random.choice(units, size) * np.exp(random.normal(0, 0.8, size))


def _divisors(root: Expr) -> Iterator[Expr]:
    """What must not pass through zero. It is NaN where its branch is not taken, or its power is positive."""
    nan = number(np.nan)
    stack, seen = [(root, ONE, False)], set()
    while stack:
        if (state := stack.pop()) in seen:
            continue
        seen.add(state)
        node, active, divides = state
        args = node.args
        if divides and node.op in ("mul", "neg", "abs", "sqrt", "pow"):
            # An even power touches zero without a change of sign, so its base is watched instead.
            stack += [(arg, active, True) for arg in (args[:1] if node.op == "pow" else args)]
        elif divides:
            yield where(active, node, nan)
        elif node.op == "where":
            stack += [
                (args[1], where(args[0], active, 0), False),
                (args[2], where(args[0], 0, active), False),
            ]
        else:
            stack += [(arg, active, False) for arg in args]
            if node.op == "div":
                stack.append((args[1], active, True))
            elif node.op == "pow":
                stack.append((args[0], active * apply("lt", args[1], 0), True))
            elif node.op in ("tan", "log"):
                stack.append((apply("cos", args[0]) if node.op == "tan" else args[0], active, True))


def _substituted(source: str, values: dict[str, float]) -> str:
    def swap(match: re.Match[str]) -> str:
        name = canonical(match[0])
        if not match["name"] or name not in values:
            return name if match["name"] else match[0]
        is_base = source[match.end() :].lstrip().startswith(("^", "**"))
        text = number_text(values[name])
        return f"({text})" if is_base and values[name] < 0 else text

    text = " ".join(TOKEN.sub(swap, source).split())
    text = re.sub(r"\+( ?)-", r"-\1", text)
    text = re.sub(r"(?<=[\w)])(?<!\bif)(?<!\belse)( ?)-( ?)-", r"\1+\2", text)
    return text.replace("--", "")
