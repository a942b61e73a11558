"""Which column is the input and which the output."""

from __future__ import annotations

import re
from collections.abc import Sequence
from typing import Literal

import numpy as np

from objectives.errors import InputError, shorten
from objectives.tables import Column, Table
from objectives.tables.names import mentions_time, split_unit

Role = Literal["input", "output", "setpoint"]

# The first line that matches decides: "heater temperature" is measured, and "controller output" is not.
_WORDS: list[tuple[Role, str]] = [
    ("setpoint", r"sp|sv|set ?(point|value|temp\w*)|setp|ref|reference|target|soll\w*|consigne|desired|^r$"),
    (
        "input",
        r"mv|op|co|(control\w*|pid|ctrl) (out\w*|signal|action)|manipulated|stell\w+|pwm|duty|cmd|command",
    ),
    ("output", r"pv|process (value|variable)|meas\w*|sensor|ist\w*|regelgr\w+|response|^y$"),
    ("input", r"^(u|in|input|entrada|eingang)$"),
    ("output", r"temp\w*|^t$|level|pressure|ph|conc\w*"),
    ("input", r"u|^q$|input|heater|heat|heizung|valve|ventil|power|throttle|actuator|pump|drive|control"),
    ("output", r"y|out|output|salida|ausgang|speed|rpm|velocity|position|flow|angle"),
]


class UnclearColumns(InputError):
    """The log does not show which columns to use. `candidates` lists the names for each open role."""

    def __init__(self, message: str, candidates: dict[str, list[str]] | None = None) -> None:
        super().__init__(message)
        self.candidates = candidates or {}


def named_role(column: Column) -> Role | None:
    spaced = re.sub(r"(?<=[a-z])(?=[A-Z][a-zA-Z])", " ", split_unit(column.name)[0])
    words = " ".join(re.findall(r"[^\W\d_]+", spaced.casefold())) if column.is_named else ""
    return next((role for role, pattern in _WORDS if re.search(rf"\b(?:{pattern})\b", words)), None)


def _numbers(column: Column) -> np.ndarray:
    return column.values[~np.isnan(column.values)]


def moves(column: Column) -> bool:
    values = _numbers(column)
    return bool(values.min() < values.max())


def is_stepped(column: Column) -> bool:
    """Whether it is held, and moves by jumps that are a good part of its range."""
    if not moves(column):
        return False
    values = _numbers(column)
    values = values / abs(values).max()
    jumps = abs(np.diff(values)) / np.ptp(values)
    moved = jumps[jumps > 0]
    return bool((len(moved) < 0.4 * len(jumps) and np.median(moved) > 0.1) or moved.min() > 0.9)


def signals(table: Table, time: Column | None) -> list[Column]:
    def is_time(column: Column) -> bool:
        steps = np.diff(_numbers(column))
        return column is time or (mentions_time(column.name) and (all(steps >= 0) or all(steps <= 0)))

    return [c for c in table.columns if c.is_numeric and not c.is_index and not is_time(c)]


def _pool(role: Role, columns: Sequence[Column], before: float | None) -> list[Column]:
    """The columns that could play the role: by name, else by how they move."""
    usable = [c for c in columns if named_role(c) != "setpoint"]
    named = [c for c in usable if named_role(c) == role]
    pool = named or [c for c in usable if named_role(c) is None]
    if role == "input" and before is not None:
        active = [c for c in pool if moves(c) or _numbers(c)[0] != before]
    else:
        active = [c for c in pool if moves(c)]
    if named:
        return active or named
    if role == "output":
        return active or pool
    if stepped := [c for c in active if is_stepped(c)]:
        return stepped
    still = [c for c in pool if not moves(c)]
    return still if len(usable) - len(still) <= 1 and still else active


def _partners(column: Column, pool: list[Column]) -> list[Column]:
    """Q1 goes with T1, and TIC101.OP with TIC101.PV."""

    def tag(one: Column) -> list[str]:
        return re.findall(r"\d+", split_unit(one.name)[0]) if one.is_named else []

    return [other for other in pool if tag(other) and tag(other) == tag(column)] or pool


def unclear(table: Table, cause: str, pools: dict[str, list[Column]]) -> UnclearColumns:
    names = {role: [c.name for c in pool] for role, pool in pools.items()}
    lists = "; ".join(
        f"--{role}: " + ", ".join(shorten(name) for name in pool[:20]) + (", ..." if len(pool) > 20 else "")
        for role, pool in names.items()
    )
    return UnclearColumns(f"{table.source}: {cause}. Give a name, or a number from 1, for {lists}.", names)


def choose(
    table: Table, columns: list[Column], given: tuple[Column | None, Column | None], before: float | None
) -> tuple[Column, Column]:
    """The input and the output, where those not `given` are clear."""
    u, y = given
    if u and y:
        if u is y:
            raise InputError(f"{table.source}: {shorten(u.name)} is both input and output. Name two columns.")
        return u, y
    free = [c for c in columns if c not in given]
    if len(free) < given.count(None):
        listed = ", ".join(shorten(c.name) for c in table.columns[:20])
        raise InputError(
            f"{table.source}: a test needs the time, an input and an output, each as a column of numbers, "
            f"and the columns are: {listed}. Log the actuator's signal too, "
            "or add --sample-time if none is the time."
        )
    inputs = [u] if u else _pool("input", free, before)
    outputs = [y] if y else _pool("output", [c for c in free if [c] != inputs], before)
    if len(outputs) == 1:
        inputs = _partners(outputs[0], [c for c in inputs if c is not outputs[0]])
    elif len(inputs) == 1:
        outputs = _partners(inputs[0], outputs)
    if len(inputs) == len(outputs) == 1:
        a, b = inputs[0], outputs[0]
        # Arduino's PID library, for one, calls the measurement its input.
        if not (u or y) and is_stepped(b) and moves(a) and not is_stepped(a):
            cause = (
                f"{shorten(b.name)} moves in steps like an actuator, though its name suggests a measurement"
            )
            raise unclear(table, cause, {"input": [b, a], "output": [a, b]})
        # An unnamed, smooth signal is as likely a second sensor.
        if u or named_role(a) == "input" or is_stepped(a) or not moves(a) or len(columns) == 2:
            return a, b
        inputs = []
    pools = {role: pool or free for role, pool in (("input", inputs), ("output", outputs)) if len(pool) != 1}
    cause = f"the {' and the '.join(pools)} {'are' if len(pools) > 1 else 'is'} not clear"
    if not inputs and (targets := [c for c in free if named_role(c) == "setpoint"]):
        cause += (
            f" ({shorten(targets[0].name)} looks like a set point, and the plant's input is the actuator)"
        )
    raise unclear(table, cause, pools)
