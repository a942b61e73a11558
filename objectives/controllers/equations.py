"""A control law written by its user."""

from __future__ import annotations

from objectives.controllers.law import H, Law, Setting
from objectives.errors import InputError, located, unknown
from objectives.expressions.graph import TIME, ZERO, substitute, symbol, symbols_of
from objectives.expressions.scope import Scope, tagged


def _scope(setting: Setting) -> Scope:
    plant = setting.plant
    scope = Scope().add("the time", {"t": TIME}).add("the sample time", {"h": H})
    scope.add("a constant", tagged("k", setting.constants)).add("a gain", tagged("g", setting.tuned))
    scope.add("a controller state", tagged("c", setting.section.states))
    scope.add("an output", tagged("y", plant.outputs)).add("an input", tagged("u", plant.inputs))
    if not plant.at_rest:
        measured = tuple(name for name in plant.states if name not in plant.outputs)
        scope.add("a plant state", tagged("x", measured))
    for i, name in enumerate(plant.outputs, start=1):
        r, y = symbol(f"r.{name}"), symbol(f"y.{name}")
        for tag in (str(i), f"_{name}", *([""] if len(plant.outputs) == 1 else [])):
            scope.add("a set point", {f"r{tag}": r}).add("an output", {f"y{tag}": y})
            scope.add("an error", {f"e{tag}": r - y})
    return scope


def build_equations(setting: Setting) -> Law:
    setting.allow_only("states", "define", "law", "update")
    section, inputs = setting.section, setting.plant.inputs
    for key, kind, names in (("law", "input", inputs), ("update", "controller state", section.states)):
        with located(f"[controller] {key}"):
            for name in getattr(section, key):
                if name not in names:
                    raise unknown(kind, name, names)
    if not section.law:
        raise InputError(f'[controller] law: this is missing. Add law = {{ {next(iter(inputs))} = "..." }}.')
    scope = _scope(setting)
    scope.define("a defined term", section.define, "[controller] define.")

    outputs = []
    for name in inputs:
        place = f"[controller] law.{name}"
        law = scope.parse(section.law[name], place) if name in section.law else symbol(f"m.u0.{name}")
        if any(used.startswith("u.") for used in law.symbols):
            raise InputError(f"{place}: a law cannot read an input. Keep its last value in a state.")
        outputs.append(law)
    at_start = {f"{k}.{name}": symbol(f"m.y0.{name}") for name in setting.plant.outputs for k in "ry"}
    at_start |= {f"u.{name}": symbol(f"m.u0.{name}") for name in inputs} | {"t": ZERO}
    states = {}
    for name, source in section.states.items():
        place = f"[controller] states.{name}"
        start = substitute(scope.parse(source, place), at_start)
        if any(used.startswith(("c.", "x.")) for used in start.symbols):
            raise InputError(f"{place}: a starting value cannot use a state. Use constants, gains or y.")
        if name not in section.update:
            raise InputError(f'[controller] update: the state "{name}" has no update. Add one.')
        states[name] = (start, scope.parse(section.update[name], f"[controller] update.{name}"))
    used = symbols_of([*outputs, *(expr for pair in states.values() for expr in pair)])
    for name in setting.tuned:
        if f"g.{name}" not in used:
            raise InputError(f"[tune] {name}: the law does not use this gain. Use it or remove it.")
    return Law(tuple(outputs), states, dict.fromkeys(setting.tuned))
