"""Python with the standard library alone, which gives inf or NaN where Python would raise."""

from __future__ import annotations

import builtins
import keyword
from collections.abc import Sequence
from typing import ClassVar

from objectives.expressions.evaluate import value_of
from objectives.expressions.graph import Expr
from tuner.export.bumpless import bumpless_start
from tuner.export.routines import plain_start, step
from tuner.export.writer import Writer, indented

_OWN = {"math", "self", "ok", "init", "init_bumpless", "step"}


def _guarded(name: str, params: str, attempt: str, failures: dict[str, str]) -> str:
    handlers = "".join(f"\n    except {error}:\n        return {value}" for error, value in failures.items())
    return f"def _{name}({params}):\n    try:\n        return {attempt}{handlers}"


_HELPERS = {
    "div": "def _div(a, b):\n    return a / b if b else a * math.copysign(math.inf, b)",
    "sign": "def _sign(a):\n    return 1.0 if a > 0.0 else -1.0 if a < 0.0 else a",
    "floor": "def _floor(a):\n    return float(math.floor(a)) if math.isfinite(a) else a",
    "pow": _guarded(
        "pow",
        "a, b",
        "math.pow(a, b)",
        {
            "OverflowError": "-math.inf if a < 0.0 and b % 2.0 == 1.0 else math.inf",
            "ValueError": "math.nan if a else math.copysign(math.inf, a if b % 2.0 == 1.0 else 1.0)",
        },
    ),
    "log": _guarded("log", "a", "math.log(a)", {"ValueError": "math.nan if a else -math.inf"}),
    "sinh": _guarded("sinh", "a", "math.sinh(a)", {"OverflowError": "math.copysign(math.inf, a)"}),
    **{f: _guarded(f, "a", f"math.{f}(a)", {"OverflowError": "math.inf"}) for f in ("exp", "cosh")},
    **{
        f: _guarded(f, "a", f"math.{f}(a)", {"ValueError": "math.nan"})
        for f in ("sqrt", "sin", "cos", "tan", "asin", "acos")
    },
}


class PythonWriter(Writer):
    language = "Python"
    syntax: ClassVar = {
        "lt": "{} < {}",
        "le": "{} <= {}",
        "eq": "{} == {}",
        "true": "{} != 0.0",
        "and": "{} and {}",
        "joint": " and ",
        "not": "not ({})",
        "finite": "math.isfinite({})",
        "where": "({1} if {0} else {2})",
        "let": "{} = {}",
        "variable": "{} = {}",
        "set": "{} = {}",
        "if": "if {}:",
        "else": "else:",
        "end if": "",
        "repeat": "for _ in range({}):",
        "end repeat": "",
        "break": "break",
        "fail": "return False",
        "remark": "# {}",
    }

    @staticmethod
    def is_reserved(name: str) -> bool:
        return keyword.iskeyword(name) or hasattr(builtins, name) or name in _OWN

    def reference(self, key: str) -> str:
        return f"self.{self.names[key]}" if key.startswith(("u.", "c.", "b.")) else self.names[key]

    def literal(self, value: float) -> str:
        return repr(value).replace("inf", "math.inf").replace("nan", "math.nan")

    def _is_safe_divisor(self, node: Expr) -> bool:
        values = self.controller.values
        return node.symbols <= values.keys() and value_of(node, values) != 0

    def call(self, node: Expr, args: list[str]) -> str | None:
        if node.op in ("add", "sub", "mul") or (node.op == "div" and self._is_safe_divisor(node.args[1])):
            return None
        self.functions.add(node.op)
        prefix = "_" if node.op in _HELPERS else "" if node.op in ("min", "max", "abs") else "math."
        return f"{prefix}{node.op}({', '.join(args)})"

    def _keys(self, *, starting: bool) -> list[str]:
        controller = self.controller
        return [*controller.inputs, *(f"now.{key}" for key in controller.outputs if starting)]

    def usage(self) -> list[str]:
        start, each = (
            ", ".join(f"{self.names[key]}=..." for key in self._keys(starting=flag)) for flag in (True, False)
        )
        held = ", ".join(self.names[key] for key in self.controller.outputs)
        return [
            f"c = {self.name}()",
            f"c.init_bumpless({start})   once, on going from manual to automatic; True for success",
            f"{held} = c.step({each})   at each sample; c.ok is False if the output was held",
        ]

    def _method(self, name: str, keys: list[str], text: str, body: list[str]) -> list[str]:
        params = ["self", *["*"] * bool(keys), *(self.names[key] for key in keys)]
        return ["", f"def {name}({', '.join(params)}):", *indented([f'"""{text}"""', *body])]

    def file(self, header: Sequence[str]) -> str:
        controller, names = self.controller, self.names
        each, start = self._keys(starting=False), self._keys(starting=True)
        floats = [f"{names[key]} = float({names[key]})" for key in start]
        passed = ", ".join(f"float({names[key]})" for key in each)
        held = ", ".join(self.reference(key) for key in controller.outputs)
        methods = [
            "def __init__(self):",
            "    self.init()",
            *self._method(
                "step",
                each,
                "One sample. At a bad measurement or a singular point, the last output is held.",
                [f"self.ok = self._advance({passed})", f"return {held}"],
            ),
            "",
            f"def _advance({', '.join(['self', *(names[key] for key in each)])}):",
            *indented([*self.lines(step(controller)), "return True"]),
            *self._method(
                "init",
                [],
                "The start that the simulation used.",
                [*self.lines(plain_start(controller)), "self.ok = True"],
            ),
            *self._method(
                "init_bumpless",
                start,
                "A start from the present signals. True if the first output will be the present one.",
                [*floats, "self.init()", *self.lines(bumpless_start(controller)), "return True"],
            ),
        ]
        lines = [*(f"# {line}".rstrip() for line in header), "", "import math", ""]
        lines += [f"{name} = {value}" for name, value in self.constants().items()]
        lines += [f"\n\n{source}" for op, source in _HELPERS.items() if op in self.functions]
        return "\n".join([*lines, "", "", f"class {self.name}:", *indented(methods), ""])
