"""C99 in one file, with math.h alone and no state outside the caller's struct."""

from __future__ import annotations

import math
import re
from collections.abc import Sequence
from typing import ClassVar

from objectives.expressions.graph import OPERATIONS, Expr
from tuner.export.bumpless import bumpless_start
from tuner.export.routines import plain_start, step
from tuner.export.statements import Statement
from tuner.export.writer import Writer, indented

_WORDS = """
    auto break case char const continue default do double else enum extern float for goto if inline int long
    register restrict return short signed sizeof static struct switch typedef union unsigned void volatile
    while asm typeof bool true false alignas alignof constexpr nullptr static_assert thread_local
    class new delete this template namespace operator private protected public virtual try catch throw xor
    NAN INFINITY NULL EOF MAXFLOAT errno linux unix i386 stdin stdout stderr math_errhandling complex
    fabs isfinite isnan isinf isnormal signbit fpclassify float_t double_t iteration unused main c p in
"""
_RESERVED = {*_WORDS.split(), *OPERATIONS.keys() - {"add", "sub", "mul", "div"}}
_MACROS = re.compile(r"(M_(E|PI|LN|LOG|SQRT|[12]_)|FP_|HUGE|MATH_ERR|DBL_|FLT_).*")
# Not fmin and fmax, which would turn a NaN into a limit.
_HELPERS = {
    "min": "(double a, double b) { return b < a ? b : a; }",
    "max": "(double a, double b) { return b > a ? b : a; }",
    "sign": "(double a) { return a > 0.0 ? 1.0 : a < 0.0 ? -1.0 : a; }",
}


class CWriter(Writer):
    language = "C"
    syntax: ClassVar = {
        "lt": "{} < {}",
        "le": "{} <= {}",
        "eq": "{} == {}",
        "true": "{} != 0.0",
        "and": "{} && {}",
        "joint": " && ",
        "not": "!({})",
        "finite": "isfinite({})",
        "where": "({} ? {} : {})",
        "let": "const double {} = {};",
        "variable": "double {} = {};",
        "set": "{} = {};",
        "if": "if ({}) {{",
        "else": "} else {",
        "end if": "}",
        "repeat": "for (int iteration = 0; iteration < {}; iteration++) {{",
        "end repeat": "}",
        "break": "break;",
        "fail": "return 0;",
        "remark": "/* {} */",
    }

    @staticmethod
    def is_reserved(name: str) -> bool:
        return name in _RESERVED or bool(_MACROS.fullmatch(name))

    def reference(self, key: str) -> str:
        if key in self.controller.values:
            return f"p->{self.names[key]}"
        if key in self.controller.inputs:
            return f"in->{self.names[key]}"
        return self.names[key] if key.startswith(("l.", "now.")) else f"c->{self.names[key]}"

    def literal(self, value: float) -> str:
        return repr(value) if math.isfinite(value) else repr(value).upper().replace("INF", "INFINITY")

    def call(self, node: Expr, args: list[str]) -> str | None:
        if node.op in ("add", "sub", "mul", "div"):
            return None
        self.functions.add(node.op)
        name = f"{self.name}_{node.op}" if node.op in _HELPERS else "fabs" if node.op == "abs" else node.op
        return f"{name}({', '.join(args)})"

    def usage(self) -> list[str]:
        now = ", ".join(self.names[f"now.{key}"] for key in self.controller.outputs)
        held = ", ".join(f"c.{self.names[key]}" for key in self.controller.outputs)
        return [
            f"{self.name}_state c;",
            f"{self.name}_inputs in;   fill it before each call",
            f"{self.name}_init_bumpless(&c, &in, {now});   once, on going from manual to automatic",
            f"{self.name}_step(&c, &in);   at each sample, then apply {held}",
            "Both return 1 for success. Link with -lm. Never use -ffast-math, which drops the NaN checks.",
        ]

    def _function(self, signature: str, body: Sequence[Statement], first: Sequence[str] = ()) -> list[str]:
        lines = [*first, *self.lines(body), *["return 1;"] * signature.startswith("int")]
        text = "\n".join(lines)
        opening = [f"const {self.name}_parameters *p = &{self.name}_tuned;"] * ("p->" in text)
        opening += ["(void)in;"] * ("*in" in signature and "in->" not in text)
        return [signature, "{", *indented([*opening, *lines]), "}", ""]

    def _struct(self, role: str, fields: Sequence[str]) -> list[str]:
        members = [f"double {field};" for field in fields or ["unused"]]
        return ["typedef struct {", *indented(members), f"}} {self.name}_{role};", ""]

    def file(self, header: Sequence[str]) -> str:
        name, names, controller = self.name, self.names, self.controller
        for role in ("state", "inputs", "parameters", "tuned", "init", *_HELPERS):
            names.take(f"{name}_{role}")
        own, signals = f"{name}_state *c", f"const {name}_inputs *in"
        now = ", ".join(f"double {names[f'now.{key}']}" for key in controller.outputs)
        stepping, starting, matching = signatures = [
            f"int {name}_step({own}, {signals})",
            f"void {name}_init({own})",
            f"int {name}_init_bumpless({own}, {signals},\n    {now})",
        ]
        functions = [
            "/* One sample. Returns 0, and changes nothing, at a bad measurement or a singular point. */",
            *self._function(stepping, step(controller)),
            "/* The start that the simulation used. */",
            *self._function(starting, plain_start(controller)),
            "/* A start from the present signals. Returns 1 if the first output will be the present one. */",
            *self._function(matching, bumpless_start(controller), [f"{name}_init(c);"]),
        ]
        constants = self.constants()
        helpers = [
            f"static double {name}_{op}{rest}" for op, rest in _HELPERS.items() if op in self.functions
        ]
        lines = [
            "/*",
            *(f" * {line}".rstrip() for line in header),
            " */",
            "#include <math.h>",
            "",
            *self._struct("inputs", [names[key] for key in controller.inputs]),
            *self._struct("state", [names[key] for key in (*controller.outputs, *controller.starts)]),
            *(f"{signature};" for signature in signatures),
            "",
            *self._struct("parameters", list(constants)),
            f"static const {name}_parameters {name}_tuned = {{",
            *indented([f".{field} = {value}," for field, value in constants.items()]),
            "};",
            "",
            *helpers,
            *[""] * bool(helpers),
            *functions,
        ]
        return "\n".join(lines)
