"""An IEC 61131-3 function block, in standard functions alone."""

from __future__ import annotations

import math
import re
from collections.abc import Sequence
from dataclasses import replace
from typing import ClassVar

from objectives.errors import InputError
from objectives.expressions.graph import ZERO, Expr, apply, symbol
from tuner.export.bumpless import bumpless_start
from tuner.export.lowering import lowered
from tuner.export.routines import plain_start, step
from tuner.export.statements import Fail, If, Let, Set
from tuner.export.writer import Writer, indented

# The standard's keywords, types, functions, blocks and IL operators, and the commonest vendors' additions.
_WORDS = """
    abstract action and andn any array at by case class configuration constant continue do else elsif en eno
    exit extends false final for from function function_block if implements initial_step interface internal
    interval method mod namespace non_retain not null of on or orn overlap override persistent pointer
    priority private program property protected public r_edge f_edge read_only read_write ref reference
    repeat resource retain return single step struct super task then this to transition true type union until
    using var while with xor xorn and_then or_else params jmp jmpc jmpcn cal calc calcn ret retc retcn ld ldn
    st stn s r s1 r1 clk cu cd pv in pt bit bool byte word dword lword sint int dint lint usint uint udint
    ulint real lreal time ltime date ldate tod ltod dt ldt time_of_day date_and_time string wstring char wchar
    abs sqrt ln log exp sin cos tan asin acos atan atan2 add mul sub div expt move shl shr rol ror sel max min
    limit mux gt ge eq le lt ne len left right mid concat insert delete replace find trunc adr sizeof indexof
    ini sr rs r_trig f_trig ctu ctd ctud tp ton tof rtc begin goto region void
    reset track ok started iteration
"""
_RESERVED = frozenset(_WORDS.split())
_FAMILIES = re.compile(r"(end|var|any|to|trunc)_.*|(l?real|[usdl]*int|bool|l?time|[dl]?word|byte|ref)_to.*")
_FUNCTIONS = {"log": "LN({})", "pow": "EXPT({})", "whole": "LINT_TO_LREAL(LREAL_TO_LINT({}))"}


def _section(title: str, lines: Sequence[str]) -> list[str]:
    return [title, *indented(lines), "END_VAR"] if lines else []


class StructuredTextWriter(Writer):
    language = "Structured Text"
    ignore_case = True
    syntax: ClassVar = {
        "lt": "{} < {}",
        "le": "{} <= {}",
        "eq": "{} = {}",
        "true": "{} <> 0.0",
        "and": "({}) AND ({})",
        "joint": " AND ",
        "not": "NOT ({})",
        # The standard has no test for NaN, but every comparison with one is false.
        "finite": "(ABS({}) < 1.0E308)",
        "where": "SEL({0}, {2}, {1})",
        "let": "{} := {};",
        "variable": "{} := {};",
        "set": "{} := {};",
        "if": "IF {} THEN",
        "else": "ELSE",
        "end if": "END_IF;",
        "repeat": "FOR iteration := 1 TO {} DO",
        "end repeat": "END_FOR;",
        "break": "EXIT;",
        "fail": "RETURN;",
        "remark": "(* {} *)",
    }

    @staticmethod
    def is_reserved(name: str) -> bool:
        return name.lower() in _RESERVED or bool(_FAMILIES.fullmatch(name.lower()))

    def reference(self, key: str) -> str:
        return self.names[key]

    def literal(self, value: float) -> str:
        if not math.isfinite(value):
            raise InputError(
                f"the law holds the number {value}, which Structured Text cannot write. "
                "Use a large finite number in its place."
            )
        digits, _, exponent = repr(value).partition("e")
        return digits + ".0" * ("." not in digits) + (f"E{int(exponent)}" if exponent else "")

    def call(self, node: Expr, args: list[str]) -> str | None:
        if node.op in ("add", "sub", "mul", "div"):
            return None
        return _FUNCTIONS.get(node.op, node.op.upper() + "({})").format(", ".join(args))

    def let(self, statement: Let) -> list[str]:
        values, faults = lowered(statement.values, self.controller.values)
        if faults is ZERO or not statement.checked:
            return super().let(replace(statement, values=values))
        lines = super().let(replace(statement, values=values | {"l.faults": faults}))
        return lines + self.lines([If(apply("lt", 0, symbol("l.faults")), [Fail()])])

    def usage(self) -> list[str]:
        now = ", ".join(self.names[f"now.{key}"] for key in self.controller.outputs)
        return [
            "Call one instance from a cyclic task, once in each sample time.",
            f"In manual, set track and give the present value in {now}. The output then follows it,",
            "and the return to automatic is bumpless. ok is FALSE if it would not be, or if the",
            "output was held. The first call, and any with reset, start as the simulation did.",
        ]

    def file(self, header: Sequence[str]) -> str:
        controller = self.controller

        def declared(keys: Sequence[str]) -> list[str]:
            return [f"{self.names[key]} : LREAL;" for key in keys]

        now = declared([f"now.{key}" for key in controller.outputs])
        # Any starting value may need a function that the standard lacks.
        starts = [Let(one.values) for one in plain_start(controller) if isinstance(one, Set)]
        body = [
            "ok := FALSE;",
            "IF reset OR NOT started THEN",
            *indented([*self.lines(starts), "started := TRUE;"]),
            "END_IF;",
            "",
            "IF NOT track THEN",
            *indented(self.lines(step(controller))),
            "ELSE",
            *indented(self.lines(bumpless_start(controller))),
            "END_IF;",
            "ok := TRUE;",
        ]
        local = declared([key for key in self.used if key.startswith("l.")])
        local += ["iteration : INT;"] * ("l.damping" in self.used)
        lines = [
            "(*",
            *(f"  {line}".rstrip() for line in header),
            "*)",
            f"FUNCTION_BLOCK {self.name}",
            *_section("VAR_INPUT", [*declared(controller.inputs), "track : BOOL;", *now, "reset : BOOL;"]),
            *_section("VAR_OUTPUT", [*declared(list(controller.outputs)), "ok : BOOL;"]),
            *_section("VAR CONSTANT", [f"{k} : LREAL := {value};" for k, value in self.constants().items()]),
            *_section("VAR", [*declared(list(controller.starts)), "started : BOOL;"]),
            *_section("VAR_TEMP", local),
            "",
            *body,
            "END_FUNCTION_BLOCK",
            "",
        ]
        return "\n".join(lines)
