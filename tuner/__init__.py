"""Optimal, stability-checked gains for process controllers.

Each name is imported on first use, so that light commands do not load the numerical libraries.
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from objectives.errors import InputError
    from objectives.problem import Problem
    from objectives.user_simulator import simulator
    from studies.errors import StoreError
    from tuner.analysis import analyze
    from tuner.api import load_problem, optimize, simulate
    from tuner.archive import open_store
    from tuner.results import Result

__all__ = [
    "InputError",
    "Problem",
    "Result",
    "StoreError",
    "analyze",
    "load_problem",
    "open_store",
    "optimize",
    "simulate",
    "simulator",
]

_HOMES = {
    "InputError": "objectives.errors",
    "Problem": "objectives.problem",
    "Result": "tuner.results",
    "StoreError": "studies.errors",
    "simulator": "objectives.user_simulator",
    "analyze": "tuner.analysis",
    "open_store": "tuner.archive",
} | dict.fromkeys(("load_problem", "optimize", "simulate"), "tuner.api")


def __getattr__(name: str) -> Any:
    if name not in _HOMES:
        raise AttributeError(f"module 'tuner' has no attribute '{name}'")
    return getattr(import_module(_HOMES[name]), name)


def __dir__() -> list[str]:
    return __all__
