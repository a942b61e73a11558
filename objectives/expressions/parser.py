"""Parse a user's text into an expression graph. The text never reaches Python's own parser."""

from __future__ import annotations

import math
import re
from collections.abc import Callable, Mapping
from functools import partial, reduce

from objectives.errors import InputError, shorten, unknown
from objectives.expressions.graph import Expr, apply, clip, number, where
from objectives.expressions.names import canonical

MAX_LENGTH = 10_000
MAX_DEPTH = 50

# A function's least and greatest number of arguments, and how to build it.
Function = tuple[int, int, Callable[..., Expr]]

_PLAIN = "abs sign floor sqrt exp log sin cos tan asin acos atan sinh cosh tanh"
FUNCTIONS: dict[str, Function] = {name: (1, 1, partial(apply, name)) for name in _PLAIN.split()}
FUNCTIONS |= {
    "ln": FUNCTIONS["log"],
    "sgn": FUNCTIONS["sign"],
    "log10": (1, 1, lambda a: apply("log", a) / math.log(10)),
    "log2": (1, 1, lambda a: apply("log", a) / math.log(2)),
    "ceil": (1, 1, lambda a: -apply("floor", -a)),
    "mod": (2, 2, lambda a, b: a - b * apply("floor", a / b)),
    "pow": (2, 2, partial(apply, "pow")),
    "atan2": (2, 2, partial(apply, "atan2")),
    "sat": (1, 1, lambda a: clip(a, -1, 1)),
    "clip": (3, 3, clip),
    "min": (2, 100, lambda *args: reduce(partial(apply, "min"), args)),
    "max": (2, 100, lambda *args: reduce(partial(apply, "max"), args)),
}
_BUILT_IN = {"pi": number(math.pi), "inf": number(math.inf)}
_COMPARISONS: dict[str, Callable[[Expr, Expr], Expr]] = {
    "<": partial(apply, "lt"),
    "<=": partial(apply, "le"),
    ">": lambda a, b: apply("lt", b, a),
    ">=": lambda a, b: apply("le", b, a),
    "==": partial(apply, "eq"),
    "!=": lambda a, b: 1 - apply("eq", a, b),
}
_TYPESET = str.maketrans({"−": "-", "–": "-", "×": "*", "·": "*", "≤": "<=", "≥": ">=", "²": "^2", "³": "^3"})
_TOKEN = re.compile(
    r"(?P<number>(?:[0-9]+\.?[0-9]*|\.[0-9]+)(?:[eE][-+]?[0-9]+)?)|(?P<name>[^\W\d]\w*)"
    r"|(?P<mark>\*\*|[<>=!]=|\S)"
)


def parse(
    source: str | float, names: Mapping[str, Expr], functions: Mapping[str, Function] | None = None
) -> Expr:
    """The graph of `source`, in which only `names`, `FUNCTIONS` and `functions` may appear."""
    if not isinstance(source, str):
        return number(source)
    if len(source) > MAX_LENGTH:
        raise InputError(
            f"the expression has {len(source):,} characters, and the limit is {MAX_LENGTH:,}. "
            "Split it into named terms."
        )
    return _Parser(source, names, {**FUNCTIONS, **(functions or {})}).whole()


def names_in(source: str | float) -> set[str]:
    """Every name that the text mentions, without parsing it."""
    tokens = _tokens(source[:MAX_LENGTH]) if isinstance(source, str) else []
    return {text for kind, text in tokens if kind == "name"}


def _tokens(source: str) -> list[tuple[str, str]]:
    matches = _TOKEN.finditer(source.translate(_TYPESET))
    return [(m.lastgroup or "", canonical(m[0]) if m.lastgroup == "name" else m[0]) for m in matches]


def _truth(value: Expr) -> Expr:
    return value if value.op in ("lt", "le", "eq") else 1 - apply("eq", value, 0)


class _Parser:
    """Recursive descent, with Python's precedence and `^` for powers."""

    def __init__(self, source: str, names: Mapping[str, Expr], functions: Mapping[str, Function]) -> None:
        self.source, self.names, self.functions = source, names, functions
        self.tokens = [("end", ""), *reversed(_tokens(source))]
        self.depth = 0

    def whole(self) -> Expr:
        if len(self.tokens) == 1:
            raise InputError("the expression is empty. Write a number or a formula.")
        result = self.conditional()
        self.expect("")
        return result

    def take(self, *texts: str) -> str | None:
        return self.tokens.pop()[1] if self.tokens[-1][1] in texts else None

    def expect(self, text: str) -> None:
        if self.take(text) is not None:
            return
        kind, found = self.tokens[-1]
        if kind in ("name", "number") or found == "(":
            raise self.error(f'an operator is missing before "{shorten(found)}". Write products with *')
        if found == "," and not text:
            raise self.error('"," is unexpected. Write decimals with a point, as in 1.5')
        raise self.unexpected(f'"{text}"' if text else "an operator")

    def error(self, cause: str) -> InputError:
        return InputError(f'in "{shorten(self.source)}", {cause}.')

    def unexpected(self, wanted: str) -> InputError:
        found = self.tokens[-1][1]
        return self.error(f"expected {wanted} but found " + (f'"{shorten(found)}"' if found else "the end"))

    def nested(self, rule: Callable[[], Expr]) -> Expr:
        self.depth += 1
        if self.depth > MAX_DEPTH:
            raise self.error(f"terms are nested more than {MAX_DEPTH} deep. Split it into named terms")
        result = rule()
        self.depth -= 1
        return result

    def conditional(self) -> Expr:
        value = self.either()
        if not self.take("if"):
            return value
        test = self.either()
        self.expect("else")
        return where(test, value, self.nested(self.conditional))

    def either(self) -> Expr:
        value = self.both()
        while self.take("or"):
            value = apply("max", _truth(value), _truth(self.both()))
        return value

    def both(self) -> Expr:
        value = self.comparison()
        while self.take("and"):
            value = _truth(value) * _truth(self.comparison())
        return value

    def comparison(self) -> Expr:
        if self.take("not"):
            return 1 - _truth(self.nested(self.comparison))
        left, tests = self.sum(), []
        while mark := self.take(*_COMPARISONS):
            right = self.sum()
            tests.append(_COMPARISONS[mark](left, right))
            left = right
        return reduce(Expr.__mul__, tests) if tests else left

    def sum(self) -> Expr:
        value = self.product()
        while mark := self.take("+", "-"):
            value = apply("add" if mark == "+" else "sub", value, self.product())
        return value

    def product(self) -> Expr:
        value = self.signed()
        while mark := self.take("*", "/"):
            value = apply("mul" if mark == "*" else "div", value, self.signed())
        return value

    def signed(self) -> Expr:
        if mark := self.take("+", "-"):
            value = self.nested(self.signed)
            return -value if mark == "-" else value
        base = self.atom()
        return base ** self.nested(self.signed) if self.take("^", "**") else base

    def atom(self) -> Expr:
        if self.take("("):
            value = self.nested(self.conditional)
            self.expect(")")
            return value
        kind, text = self.tokens[-1]
        if kind not in ("name", "number"):
            raise self.unexpected("a number, a name or a bracket")
        self.tokens.pop()
        if kind == "number":
            return number(float(text))
        if self.tokens[-1][1] == "(" and (text in self.functions or text not in self.names):
            return self.call(text)
        if text in self.names:
            return self.names[text]
        if text in _BUILT_IN:
            return _BUILT_IN[text]
        if text in self.functions:
            raise self.error(f"{text} is a function. Write {text}(...)")
        raise unknown("name", text, self.names)

    def call(self, name: str) -> Expr:
        if name not in self.functions:
            raise unknown("function", name, self.functions)
        least, most, build = self.functions[name]
        self.expect("(")
        args = [self.nested(self.conditional)]
        while self.take(","):
            args.append(self.nested(self.conditional))
        self.expect(")")
        if not least <= len(args) <= most:
            wanted = str(least) if least == most else f"{least} to {most}"
            raise self.error(f"{name} takes {wanted} argument{'s' * (most > 1)}, not {len(args)}")
        return build(*args)
