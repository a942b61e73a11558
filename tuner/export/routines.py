"""What an exported controller does at its start and at each sample, in no language yet."""

from __future__ import annotations

from objectives.expressions.graph import ordered, substitute, symbol, symbols_of
from tuner.export.controller import Controller
from tuner.export.statements import Let, Remark, Require, Set, Statement


def plain_start(controller: Controller) -> list[Statement]:
    held = {key: substitute(u, {key: symbol(f"m.u0.{key[2:]}")}) for key, u in controller.limits.items()}
    return [Set(held | controller.starts)]


def step(controller: Controller) -> list[Statement]:
    roots = [*controller.outputs.values(), *controller.updates.values()]
    read, nodes = symbols_of(roots), set(ordered(roots))
    errors = {f"l.error.{key}": symbol(f"r.{key[2:]}") - symbol(key) for key in read if key.startswith("y.")}
    values = {key: error for key, error in sorted(errors.items()) if error in nodes}
    checked, stored = [], {}
    for key, raw in controller.raw.items():
        # A limit would hide the infinite value at a singular point, so the check comes before it.
        if raw is not controller.outputs[key]:
            values[f"l.raw.{key}"] = raw
        checked.append(f"l.raw.{key}" if raw is not controller.outputs[key] else f"l.next.{key}")
    for key, new in (controller.outputs | controller.updates).items():
        if new.name in controller.inputs and key in controller.updates:
            stored[key] = new
            continue
        values[f"l.next.{key}"], stored[key] = new, symbol(f"l.next.{key}")
        checked += [f"l.next.{key}"] * (key in controller.updates)
    return [
        Require([key for key in controller.inputs if key in read]),
        Let(values, checked),
        Remark("Nothing is stored before this point, so a failed sample leaves no trace."),
        Set(stored),
    ]
