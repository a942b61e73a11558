"""Build a checked problem from a problem file."""

from __future__ import annotations

import json
from collections.abc import Callable, Mapping
from pathlib import Path
from typing import Any

import numpy as np

from objectives.controllers.classic import classic_rules
from objectives.controllers.equations import build_equations
from objectives.controllers.law import Law, Setting
from objectives.controllers.limits import read_limits
from objectives.controllers.pid import build_pid
from objectives.controllers.smc import build_smc
from objectives.errors import InputError, located, unknown
from objectives.expressions.names import canonical
from objectives.expressions.scope import Scope, checked_number, numeric_scope
from objectives.files.defaults import Defaults
from objectives.files.document import parse_toml, problem_text, with_constants, with_controller
from objectives.files.gains import read_baselines, read_gains
from objectives.files.schema import ProblemFile, checked
from objectives.files.timing import read_timing
from objectives.goal import Goal
from objectives.linear.margins import MARGINS
from objectives.loop import Loop
from objectives.plants.family import build_family
from objectives.plants.features import features
from objectives.plants.plant import Plant, from_equations
from objectives.plants.reduction import first_order
from objectives.plants.transfer import from_transfer
from objectives.problem import Problem
from objectives.scenario import build_scenario
from objectives.signals import SignalReader
from objectives.simulation.metrics import metric_names

LAWS: dict[str, Callable[[Setting], Law]] = {
    "smc": build_smc,
    "pi": build_pid,
    "pid": build_pid,
    "equations": build_equations,
}
MAX_DELAYS = 6


def load_problem(
    source: str | Path | Mapping[str, Any],
    *,
    set: Mapping[str, str | float] | None = None,
    controller: str | None = None,
) -> Problem:
    """Check a built-in, a problem file or a dictionary of the same shape.

    `set` replaces constants, and `controller` the file's own law.
    """
    if controller is not None and controller not in LAWS:
        raise unknown("controller", controller, LAWS)
    if isinstance(source, Mapping):
        name, place, folder, document = "problem", "problem", Path(), dict(source)
    else:
        name, place, folder, text = Path(source).stem, str(source), Path(source).parent, problem_text(source)
        with located(place):
            document = parse_toml(text)
    with located(place, ", "):
        document = with_constants(with_controller(document, controller), set or {})
        return build_problem(name, document, folder=folder, settings=[canonical(key) for key in set or {}])


def restore_problem(name: str, stored: Mapping[str, Any], settings: list[str]) -> Problem:
    """The problem that a study keeps, which needs none of the files that it first read."""
    if "simulator" in stored:
        raise InputError(
            f"{name}: a study keeps a simulator's text, but never runs it. Name the file instead."
        )
    document = json.loads(json.dumps(stored))
    return build_problem(name, document, data=document.pop("data", {}), settings=settings)


def resolve_constants(file: ProblemFile) -> dict[str, float]:
    defined = Scope().define("a constant", file.constants, "[constants] ")
    # The constant that fails first is the cause; those defined from it only follow.
    in_order = sorted(defined, key=lambda name: isinstance(file.constants[name], str))
    for name in in_order:
        checked_number(defined[name], file.constants[name], f"[constants] {name}")
    return {name: expr.value for name, expr in defined.items()}


def storable(value: Any) -> Any:
    """Plain JSON. An infinity becomes the expression that stands for it."""
    if isinstance(value, Mapping):
        return {key: storable(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [storable(item) for item in value]
    return str(value) if isinstance(value, float) and not np.isfinite(value) else value


def _rules(kind: str, plant: Plant, constants: dict[str, float], law: Law) -> dict[str, dict[str, float]]:
    if kind not in ("pi", "pid") or len(plant.inputs) > 1:
        return {}
    model, found = first_order(plant, constants), features(plant, constants)
    return read_baselines(classic_rules(kind, model, found), law, {}, {}) if model and found else {}


@np.errstate(all="ignore")
def build_problem(
    name: str,
    document: Mapping[str, Any],
    *,
    settings: list[str],
    folder: Path = Path(),
    data: dict[str, Any] | None = None,
) -> Problem:
    file, source = checked(ProblemFile, document), storable(document)
    constants = resolve_constants(file)
    plant = (from_equations if file.plant.transfer is None else from_transfer)(file.plant, constants)
    family = build_family(file.uncertainty, plant, constants)
    if family.delays.any(axis=0).sum() > MAX_DELAYS:
        raise InputError(
            f"[plant]: more than {MAX_DELAYS} inputs and outputs are delayed. Merge some delays."
        )
    defaults = Defaults(dict(document), file, plant, constants)
    defaults.complete()
    document, file = defaults.document, checked(ProblemFile, defaults.document)
    h, duration = read_timing(file, constants, family.delays.max())
    with located("[controller] type"):
        if file.controller.type not in LAWS:
            raise unknown("controller", file.controller.type, LAWS)
    law = LAWS[file.controller.type](Setting(file.controller, plant, constants, tuple(file.tune), h))
    limits = read_limits(file.controller.limits, tuple(plant.inputs), constants)
    reader = SignalReader(constants, folder, duration, data or {})
    scenario = build_scenario(file.scenario, plant, reader, h)
    for (key, start), (low, high) in zip(plant.inputs.items(), limits, strict=True):
        if not low <= start <= high:
            reader.notes.append(f"[controller] limits: {key} starts at {start:g}, outside its limits.")
    tuned, fixed = read_gains(file.tune, law, numeric_scope(constants))
    baselines = read_baselines(file.baselines, law, fixed, constants)
    rules = _rules(file.controller.type, plant, constants, law)
    read = {"data": reader.data} if reader.data else {}
    return Problem(
        name=name,
        description=file.description,
        controller=file.controller.type,
        constants=constants,
        law=law,
        equations=Loop(plant, family, law, limits, file.controller.anti_windup, scenario, constants),
        goal=Goal(
            file.objective, [*metric_names(tuple(plant.outputs)), *MARGINS], tuple(law.gains), constants
        ),
        tuned=tuned,
        fixed=fixed,
        baselines=baselines | {label: gains for label, gains in rules.items() if label not in baselines},
        settings={key: constants[key] for key in settings},
        chosen=defaults.chosen | law.chosen,
        notes=tuple(reader.notes),
        document=storable({**document, "constants": constants}) | read,
        source=source | read,
    )
