"""The call behind `tuner rule`: a rule's gains for one plant, in its own units."""

from __future__ import annotations

import math
from collections.abc import Mapping
from dataclasses import asdict, dataclass
from pathlib import Path
from typing import Any

from objectives.errors import InputError, Notice, located, unknown
from objectives.expressions.calculus import derivative
from objectives.expressions.evaluate import value_of
from objectives.expressions.graph import symbol
from objectives.expressions.names import canonical_keys
from objectives.expressions.parser import names_in
from objectives.expressions.scope import Scope, Source, checked_number, numeric_scope
from tuner.rules.catalogue import load_rule
from tuner.rules.rule import Rule


@dataclass(frozen=True)
class RuleGains:
    rule: str
    controller: str | None
    set: dict[str, float]  # the constants that the gains are for
    gains: dict[str, float]
    warnings: list[Notice]

    def to_dict(self) -> dict[str, Any]:
        return asdict(self)


def _resolve(definitions: Mapping[str, Source]) -> dict[str, float]:
    defined = Scope().define("a constant", definitions, "--set ")
    return {name: checked_number(e, definitions[name], f"--set {name}") for name, e in defined.items()}


def _implied(rule: Rule, given: Mapping[str, Source], variable: str) -> float | None:
    """A variable's value from a constant that is defined by it, as epsilon's is from t0 and tau."""
    rest = {k: v for k, v in (rule.constants | dict(given)).items() if k != variable}
    for name in given:
        if name in rule.range or not names_in(rule.constants[name]):
            continue
        scope = Scope().add("a variable", {variable: symbol(variable)})
        defined = scope.define("a constant", rest | {name: rule.constants[name]}, "--set ")[name]
        if variable in defined.symbols:
            gap, x = defined - _resolve(rule.constants | dict(given))[name], sum(rule.range[variable]) / 2
            for _ in range(50):
                step = value_of(gap / derivative(gap, variable), {variable: x})
                x -= step
                if abs(step) <= 1e-13 * abs(x):
                    return float(f"{x:.12g}")
    return None


def _constants(rule: Rule, given: dict[str, Source]) -> dict[str, float]:
    known = {name: low for name, (low, _) in rule.range.items()} | rule.constants
    with located("--set"):
        for name in given.keys() - known.keys():
            raise unknown("constant", name, known)
    for name, (low, high) in rule.range.items():
        if name not in given:
            value = low if low == high else _implied(rule, given, name) if name in rule.constants else None
            if value is None:
                raise InputError(f"no value for {name}. Add --set {name}=VALUE, from {low:g} to {high:g}.")
            given = given | {name: value}
    values = _resolve(known | given)
    for name in given:
        if name not in rule.range and names_in(known[name]):
            expected = numeric_scope(values).number(known[name], f"constants.{name}")
            if not math.isclose(expected, values[name], rel_tol=1e-6):
                raise InputError(
                    f"{name} is {values[name]:g}, but the rule defines it as {known[name]}, which is "
                    f"{expected:g}. Leave out one of them."
                )
    return values


def _departures(rule: Rule, values: Mapping[str, float]) -> list[str]:
    """Each way in which this plant is not one that the rule was made for."""
    found = []
    for name, (low, high) in rule.range.items():
        slack = 1e-9 * max(abs(low), abs(high))
        if not low - slack <= values[name] <= high + slack:
            found.append(f"{name} = {values[name]:.10g} is outside the rule's range, {low:g} to {high:g}")
    for name, source in rule.constants.items():
        if name in rule.range or names_in(source):
            continue
        usual = numeric_scope({}).number(source, f"constants.{name}")
        if name not in rule.free and not math.isclose(usual, values[name], rel_tol=1e-9):
            found.append(f"{name} = {values[name]:g}, but the rule holds only for {name} = {usual:g}")
        elif name in rule.free and (
            not values[name] or (rule.free[name] == "same sign" and usual * values[name] < 0)
        ):
            side = "other than" if rule.free[name] == "any sign" else "above" if usual > 0 else "below"
            raise InputError(f"{name} is {values[name]:g}. It must be {side} 0.")
    return found


def rule(
    rule: Rule | str | Path,
    *,
    set: Mapping[str, str | float] | None = None,
    controller: str | None = None,
    extrapolate: bool = False,
    db: str | Path | None = None,
) -> RuleGains:
    """A rule's gains in physical units, with no search. Out of its range it refuses, unless `extrapolate`."""
    found = load_rule(rule, controller=controller, db=db)
    with located(found.name):
        given: dict[str, Source] = {
            name: value if isinstance(value, str) else float(value)
            for name, value in canonical_keys(set or {}).items()
        }
        values = _constants(found, given)
        met = [
            c for c in found.cautions if all(low < values[k] < high for k, (low, high) in c.within.items())
        ]
        beyond = _departures(found, values) + [caution.message for caution in met if caution.refuse]
        if beyond and not extrapolate:
            raise InputError(
                f"{'; '.join(beyond)}. Use tuner optimize, or add --extrapolate at your own risk."
            )
        numbers = numeric_scope(values)
        gains = {
            name: float(value) * numbers.number(found.scales.get(name, 1.0), f"scales.{name}")
            for name, value in found.dimensionless(values).items()
        }
        for name, value in gains.items():
            if not math.isfinite(value):
                raise InputError(f"the formula for {name} has no value here. Use tuner optimize.")
        gains |= {name: numbers.number(source, f"fixed.{name}") for name, source in found.fixed.items()}
    advice = "Nothing shows that these gains are stable: check them with tuner simulate."
    warnings = [Notice("extrapolated", f"{reason}. {advice}") for reason in beyond]
    warnings += dict.fromkeys(Notice(c.code, c.message) for c in met if not c.refuse)
    if assumed := [f"{name} = {values[name]:g}" for name in found.free if name not in given]:
        warnings.append(Notice("assumed", f"Not given, so assumed: {', '.join(assumed)}."))
    return RuleGains(found.name, found.controller, values, gains, warnings)
