"""The calls behind `tuner simulate` and `tuner optimize`."""

from __future__ import annotations

from collections.abc import Callable, Mapping
from pathlib import Path
from typing import TYPE_CHECKING, Any, Unpack, cast

from objectives.assessment import assess
from objectives.errors import InputError
from objectives.files import loader
from objectives.problem import Problem
from objectives.user_simulator import UserSimulator, import_simulator, user_problem
from tuner.identification.sources import LogOptions, is_log
from tuner.results import Result, make_result

if TYPE_CHECKING:
    import pandas as pd

    from tuner.identification.result import Identification
    from tuner.optimization import Progress

ProblemSource = Problem | UserSimulator | str | Path | Mapping[str, Any]
Settings = Mapping[str, str | float]


def _transfer_text(system: Any) -> str:
    """A python-control transfer function as an expression in s."""
    if len(system.num) != 1 or len(system.num[0]) != 1 or system.dt:
        raise InputError("the transfer function must be continuous, with one input and one output.")
    sides = [reversed(side[0][0]) for side in (system.num, system.den)]
    return "/".join(
        "(" + " + ".join(f"{float(c)!r}*s^{k}" for k, c in enumerate(side)) + ")" for side in sides
    )


def load_problem(
    source: ProblemSource, *, set: Settings | None = None, controller: str | None = None
) -> Problem:
    """Check a built-in, a problem file, a dictionary shaped like one, or a simulator (`file.py:name`).

    In a dictionary, `plant.transfer` may be a python-control transfer function, and one may stand for the
    whole problem. `set` replaces constants, and `controller` the file's own law.
    """
    if isinstance(source, Problem):
        if set or controller not in (None, source.controller):
            raise InputError("the problem is already loaded. Give set and controller to load_problem.")
        return source
    if isinstance(source, str | Path) and is_log(source) and Path(source).is_file():
        raise InputError(
            f"{source}: this is not a problem file, since it has no [plant]. "
            "If it is a log, make one from it with: tuner identify LOG --out FILE.toml"
        )
    text = None
    if isinstance(source, str) and (".py:" in source or source.endswith(".py")):
        path, _, name = source.rpartition(".py")
        source, text = import_simulator(Path(path + ".py"), name[1:])
    if isinstance(source, UserSimulator):
        if controller:
            raise InputError("a simulator has its own law. Leave out --controller.")
        return user_problem(source, text, set or {})
    if hasattr(source, "den"):
        source = {"plant": source}
    if isinstance(source, Mapping):
        plant = source.get("plant")
        plant = {"transfer": plant} if hasattr(plant, "den") else plant
        if isinstance(plant, Mapping) and hasattr(plant.get("transfer"), "den"):
            source = {**source, "plant": {**plant, "transfer": _transfer_text(plant["transfer"])}}
    return loader.load_problem(source, set=set, controller=controller)


def simulate(
    problem: ProblemSource,
    gains: Mapping[str, float] | None = None,
    *,
    set: Settings | None = None,
    controller: str | None = None,
) -> Result:
    """Run and judge one set of gains. The first baseline fills in those not given."""
    loaded = load_problem(problem, set=set, controller=controller)
    return make_result(loaded, assess(loaded, loaded.complete(gains or {})))


def identified(
    source: Any, options: LogOptions, limits: tuple[float, float] | None = None
) -> Identification | None:
    """The model, if `source` is a log or a model of one. Only a log takes `options` and `limits`."""
    for name in options.keys() - LogOptions.__annotations__.keys():
        raise TypeError(f"optimize() got an unexpected keyword argument {name!r}")
    if is_log(source):
        from tuner.identification.api import identify

        return identify(source, input_limits=limits, **options)
    fitted = hasattr(source, "fit_percent")
    for name in [*options, *(["input_limits"] if limits and not fitted else [])]:
        raise InputError(f"--{name.replace('_', '-')} is for a log, and this is not one. Leave it out.")
    return source if fitted else None


def optimize(
    problem: ProblemSource | Identification | pd.DataFrame,
    *,
    set: Settings | None = None,
    controller: str | None = None,
    method: str = "default",
    trials: int | None = None,
    seed: int = 0,
    study: str | None = None,
    db: str | Path | None = None,
    progress: Callable[[Progress], None] | None = None,
    input_limits: tuple[float, float] | None = None,
    **log: Unpack[LogOptions],
) -> Result:
    """Search for the best gains and keep the study. Check `feasible` before using them.

    `trials` is the study's total budget. A study that is named, or was interrupted, is resumed.
    A log is identified first, with the keywords of `identify`, and gets PI by default.
    Its result also has `identification`.
    """
    from studies.store import Store
    from tuner.optimization import run_study

    if found := identified(problem, log, input_limits):
        loaded = found.problem(controller, input_limits=input_limits, set=set)
    else:
        loaded = load_problem(cast(ProblemSource, problem), set=set, controller=controller)
    with Store(db) as store:
        result = run_study(
            loaded, store, method=method, trials=trials, seed=seed, study=study, progress=progress
        )
    if found is None:
        return result
    from tuner.identification.tuning import with_identification

    return with_identification(result, found)
