"""What the three languages share: expressions in the graph's own order of operations, and statements."""

from __future__ import annotations

import re
from abc import ABC, abstractmethod
from collections import Counter
from collections.abc import Mapping, Sequence
from typing import ClassVar

from objectives.errors import InputError, shorten
from objectives.expressions.graph import Expr, ordered
from tuner.export.controller import Controller
from tuner.export.names import LONGEST, Names
from tuner.export.statements import Break, Fail, If, Let, Remark, Repeat, Require, Set, Statement

SUM, PRODUCT, ATOM = range(3)
LONG = 64  # characters, beyond which a term gets a name
_INFIX = {"add": ("+", SUM), "sub": ("-", SUM), "mul": ("*", PRODUCT), "div": ("/", PRODUCT)}
_COMPARISONS = ("lt", "le", "eq")

Term = tuple[str, int]  # its text, and how tightly it binds


def indented(lines: Sequence[str]) -> list[str]:
    return [f"    {line}" if line else "" for line in lines]


class Writer(ABC):
    language: ClassVar[str]
    syntax: ClassVar[Mapping[str, str]]  # templates for statements and comparisons
    ignore_case: ClassVar[bool] = False

    def __init__(self, controller: Controller, name: str) -> None:
        self.controller, self.name = controller, name
        self.names = Names(self.is_reserved, ignore_case=self.ignore_case)
        self.names.take(name)
        # The caller's signals and the gains get the first choice of names.
        for key in [*controller.inputs, *controller.outputs, *(k for k in controller.values if k[0] == "g")]:
            self.names[key]
        self.used: dict[str, None] = {}
        self.functions: set[str] = set()
        self._temporaries = 0

    @staticmethod
    @abstractmethod
    def is_reserved(name: str) -> bool: ...

    @abstractmethod
    def reference(self, key: str) -> str: ...

    @abstractmethod
    def literal(self, value: float) -> str: ...

    @abstractmethod
    def call(self, node: Expr, args: list[str]) -> str | None:
        """The operation as a function, or None for an infix operator."""

    @abstractmethod
    def usage(self) -> list[str]: ...

    @abstractmethod
    def file(self, header: Sequence[str]) -> str: ...

    @classmethod
    def check_name(cls, name: str) -> None:
        if not re.fullmatch("[A-Za-z](_?[A-Za-z0-9])*", name[: LONGEST + 1]) or len(name) > LONGEST:
            raise InputError(
                f'--name: "{shorten(name)}" is not an identifier. Use up to {LONGEST} ASCII letters and '
                "digits, a letter first, with single underscores between them."
            )
        if cls.is_reserved(name):
            raise InputError(f'--name: "{name}" is reserved in {cls.language}. Try "my_{name}".')

    def constants(self) -> dict[str, str]:
        """Those that the code written so far reads, and the sample time."""
        values = self.controller.values
        return {self.names[k]: self.literal(v) for k, v in values.items() if k in self.used or k == "m.h"}

    def _symbol(self, key: str) -> str:
        self.used[key] = None
        return self.reference(key)

    def _test(self, node: Expr, known: Mapping[Expr, Term]) -> str:
        if node.op in _COMPARISONS:
            return self.syntax[node.op].format(*(self._term(arg, known)[0] for arg in node.args))
        if node.op == "mul" and all(arg.op in _COMPARISONS for arg in node.args):
            return self.syntax["and"].format(*(self._test(arg, known) for arg in node.args))
        return self.syntax["true"].format(self._term(node, known)[0])

    def _term(self, node: Expr, known: Mapping[Expr, Term]) -> Term:
        if node in known:
            return known[node]
        if node.op == "sym":
            return self._symbol(node.name), ATOM
        if node.op == "num":
            return self.literal(node.value), SUM if node.value < 0 else ATOM
        if node.op in _COMPARISONS:
            return self.syntax["where"].format(self._test(node, known), "1.0", "0.0"), ATOM
        if node.op == "where":
            branches = (self._term(arg, known)[0] for arg in node.args[1:])
            return self.syntax["where"].format(self._test(node.args[0], known), *branches), ATOM
        terms = [self._term(arg, known) for arg in node.args]

        def operand(i: int, least: int) -> str:
            return terms[i][0] if terms[i][1] >= least else f"({terms[i][0]})"

        if node.op == "neg":
            return f"-{operand(0, ATOM)}", SUM
        if call := self.call(node, [text for text, _ in terms]):
            return call, ATOM
        # Floating point is not associative, so a right operand keeps its brackets.
        sign, level = _INFIX[node.op]
        return f"{operand(0, level)} {sign} {operand(1, level + 1)}", level

    def let(self, statement: Let) -> list[str]:
        """A term gets a name if it was given one, is long, or is used twice and is not trivial."""
        values, lines, done = statement.values, [], set()
        nodes = ordered(values.values())
        uses = Counter(arg for node in nodes for arg in node.args)
        named = {node: key for key, node in reversed(values.items())}
        known: dict[Expr, Term] = {}
        template = self.syntax["variable" if statement.variable else "let"]
        for node in nodes:
            if not node.args or (node.op in _COMPARISONS and node not in named):
                continue
            known[node] = text, _ = self._term(node, known)
            trivial = node.op in ("neg", "abs") and not node.args[0].args
            if node in named or (uses[node] > 1 and not trivial) or len(text) > LONG:
                self._temporaries += node not in named
                key = named.get(node, f"l.v{self._temporaries}")
                done.add(key)
                known[node] = self._symbol(key), ATOM
                lines.append(template.format(known[node][0], text))
        rest = {key: node for key, node in values.items() if key not in done}
        lines += [template.format(self._symbol(k), self._term(node, known)[0]) for k, node in rest.items()]
        return lines + self._require(statement.checked)

    def _require(self, keys: Sequence[str]) -> list[str]:
        tests = [self.syntax["finite"].format(self._symbol(key)) for key in keys]
        joint = self.syntax["joint"]
        groups = [joint.join(tests[i : i + 3]) for i in range(0, len(tests), 3)]
        return [line for group in groups for line in self._if(self.syntax["not"].format(group), [Fail()])]

    def _if(self, test: str, then: Sequence[Statement], otherwise: Sequence[Statement] = ()) -> list[str]:
        lines = [self.syntax["if"].format(test), *indented(self.lines(then))]
        if otherwise:
            lines += [self.syntax["else"], *indented(self.lines(otherwise))]
        return lines + self.syntax["end if"].splitlines()

    def lines(self, statements: Sequence[Statement]) -> list[str]:
        lines, syntax = [], self.syntax
        for statement in statements:
            match statement:
                case Let():
                    lines += self.let(statement)
                case Set(values):
                    pairs = ((self._symbol(key), self._term(new, {})[0]) for key, new in values.items())
                    lines += [syntax["set"].format(*pair) for pair in pairs]
                case Require(keys):
                    lines += self._require(keys)
                case If(test, then, otherwise):
                    lines += self._if(self._test(test, {}), then, otherwise)
                case Repeat(times, body):
                    lines += [syntax["repeat"].format(times), *indented(self.lines(body))]
                    lines += syntax["end repeat"].splitlines()
                case Break():
                    lines.append(syntax["break"])
                case Fail():
                    lines.append(syntax["fail"])
                case Remark(text):
                    lines.append(syntax["remark"].format(text))
        return lines
