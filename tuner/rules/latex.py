"""A formula in the expression language, as LaTeX."""

from __future__ import annotations

import re
from dataclasses import dataclass

from objectives.errors import InputError, shorten
from objectives.expressions.names import canonical

TOKEN = re.compile(
    r"(?P<number>(?:[0-9]+\.?[0-9]*|\.[0-9]+)(?:[eE][-+]?[0-9]+)?)|(?P<name>[^\W\d]\w*)|\*\*|[<>=!]=|\S"
)
_TYPESET = str.maketrans({"−": "-", "–": "-", "×": "*", "·": "*", "≤": "<=", "≥": ">=", "²": "^2", "³": "^3"})
_LETTERS = (
    "alpha beta gamma delta zeta eta theta iota kappa lambda mu nu xi pi rho sigma tau upsilon phi chi psi "
    "omega Gamma Delta Theta Lambda Xi Pi Sigma Upsilon Phi Psi Omega"
)
_SYMBOLS = {name: "\\" + name for name in _LETTERS.split()} | {"epsilon": r"\varepsilon", "inf": r"\infty"}
_OPERATORS = {
    name: "\\" + name for name in ("exp", "ln", "sin", "cos", "tan", "sinh", "cosh", "tanh", "min", "max")
}
_OPERATORS |= {"log": r"\ln", "log10": r"\log_{10}", "log2": r"\log_{2}"}
_OPERATORS |= {"asin": r"\arcsin", "acos": r"\arccos", "atan": r"\arctan"}
_FENCES = {
    "sqrt": (r"\sqrt{", "}"),
    "abs": (r"\left|", r"\right|"),
    "floor": (r"\left\lfloor ", r"\right\rfloor"),
    "ceil": (r"\left\lceil ", r"\right\rceil"),
}
_RELATIONS = {"<": "<", "<=": r"\le", ">": ">", ">=": r"\ge", "==": "=", "!=": r"\ne"}
_ESCAPES = {c: "\\" + c for c in "#$%&_{} "} | {"\\": r"\backslash{}", "^": r"\hat{}", "~": r"\sim{}"}
CASES, OR, AND, RELATION, SUM, SIGNED, PRODUCT, POWER, ATOM = range(9)


def plain_marks(text: str) -> str:
    """The text with typeset operators, such as × and ², spelt as they are typed."""
    return text.translate(_TYPESET)


def latex(name: str, text: str) -> str:
    """The equation `name = text`, for math mode. Conditionals need amsmath."""
    try:
        reader = _Reader(text)
        body = reader.conditional()
        reader.expect("")
    except RecursionError:
        raise InputError(f'"{shorten(text)}" is nested too deeply to typeset. Simplify it.') from None
    return f"{_symbol(name)} = {body.text}"


def _word(word: str) -> str:
    if word in _SYMBOLS or word.isdecimal() or (len(word) == 1 and word.isascii() and word.isalpha()):
        return _SYMBOLS.get(word, word)
    return r"\mathrm{" + "".join(_ESCAPES.get(c, c) for c in word) + "}"


def _symbol(name: str) -> str:
    name = canonical(name)
    match = re.fullmatch(r"([A-Za-z]+)(?:_(\w+)|(\d+))|([A-Z])([a-z])", name)
    if not match or name in _SYMBOLS:
        return _word(name)
    stem, below = filter(None, match.groups())
    return f"{_word(stem)}_{{{_word(below)}}}"


@dataclass(frozen=True)
class _Part:
    text: str
    binding: int
    rows: tuple[str, ...] = ()

    def within(self, binding: int) -> str:
        return self.text if self.binding >= binding else rf"\left({self.text}\right)"


def _number(text: str) -> _Part:
    digits, _, exponent = text.lower().partition("e")
    digits = ("0" + digits if digits.startswith(".") else digits).rstrip(".")
    if not exponent:
        return _Part(digits, ATOM)
    power = f"10^{{{int(exponent)}}}"
    return _Part(power, POWER) if digits == "1" else _Part(rf"{digits} \times {power}", PRODUCT)


class _Reader:
    """Follows the text and not its expression graph, which folds numbers and reorders terms."""

    def __init__(self, source: str) -> None:
        self.source = source
        matches = TOKEN.finditer(plain_marks(source))
        self.tokens = [("end", ""), *reversed([(m.lastgroup, m[0]) for m in matches])]

    def take(self, *texts: str) -> str | None:
        return self.tokens.pop()[1] if self.tokens[-1][1] in texts else None

    def expect(self, text: str) -> None:
        if self.take(text) is None:
            raise self.error()

    def error(self) -> InputError:
        found = f'"{shorten(self.tokens[-1][1])}"' if self.tokens[-1][1] else "the end"
        return InputError(f'in "{shorten(self.source)}", {found} is unexpected. Correct the formula.')

    def conditional(self) -> _Part:
        value = self.logic(OR)
        if not self.take("if"):
            return value
        test = self.logic(OR)
        self.expect("else")
        other = self.conditional()
        last = other.rows or (other.text + r" & \text{otherwise}",)
        rows = (rf"{value.text} & \text{{if }} {test.text}", *last)
        return _Part(r"\begin{cases} " + r" \\ ".join(rows) + r" \end{cases}", CASES, rows)

    def logic(self, binding: int) -> _Part:
        word = "or" if binding == OR else "and"
        parts: list[_Part] = []
        while not parts or self.take(word):
            parts.append(self.logic(AND) if binding == OR else self.relation())
        text = rf" \text{{ {word} }} ".join(part.within(binding) for part in parts)
        return _Part(text, binding) if parts[1:] else parts[0]

    def relation(self) -> _Part:
        if self.take("not"):
            return _Part(r"\text{not } " + self.relation().within(SUM), AND)
        value = self.sum()
        text = value.within(SUM)
        while mark := self.take(*_RELATIONS):
            text += f" {_RELATIONS[mark]} {self.sum().within(SUM)}"
            value = _Part(text, RELATION)
        return value

    def sum(self) -> _Part:
        value = self.product()
        while mark := self.take("+", "-"):
            value = _Part(f"{value.within(SUM)} {mark} {self.product().within(PRODUCT)}", SUM)
        return value

    def product(self) -> _Part:
        # Taken here so that the sign stands before a fraction, not above it.
        if mark := self.take("-", "+"):
            return _Part(mark + self.product().within(PRODUCT), SIGNED)
        value = self.signed()
        while mark := self.take("*", "/"):
            right = self.signed()
            if mark == "/":
                value = _Part(rf"\frac{{{value.text}}}{{{right.text}}}", PRODUCT)
            else:
                factor = right.within(PRODUCT)
                joint = r" \cdot " if factor[0].isdigit() or factor.startswith(r"\frac") else r" \, "
                value = _Part(value.within(PRODUCT) + joint + factor, PRODUCT)
        return value

    def signed(self) -> _Part:
        if mark := self.take("-", "+"):
            return _Part(mark + self.signed().within(PRODUCT), SIGNED)
        base = self.atom()
        return _Part(f"{base.within(ATOM)}^{{{self.signed().text}}}", POWER) if self.take("^", "**") else base

    def atom(self) -> _Part:
        if self.take("("):
            value = self.conditional()
            self.expect(")")
            return value
        if self.tokens[-1][0] not in ("name", "number"):
            raise self.error()
        kind, text = self.tokens.pop()
        if kind == "number":
            return _number(text)
        return self.call(text) if self.take("(") else _Part(_symbol(text), ATOM)

    def call(self, name: str) -> _Part:
        args = [self.conditional()]
        while self.take(","):
            args.append(self.conditional())
        self.expect(")")
        inside = ", ".join(arg.text for arg in args)
        if name == "pow" and len(args) == 2:
            return _Part(f"{args[0].within(ATOM)}^{{{args[1].text}}}", POWER)
        if name in _FENCES:
            return _Part(inside.join(_FENCES[name]), POWER if name == "sqrt" else ATOM)
        operator = _OPERATORS.get(name) or r"\operatorname{" + name.replace("_", r"\_") + "}"
        return _Part(rf"{operator}\left({inside}\right)", POWER)
