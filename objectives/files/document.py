"""Find and read a problem file, and apply `--controller` and `--set` to it."""

from __future__ import annotations

import tomllib
from collections.abc import Mapping
from pathlib import Path
from typing import Any

from objectives.errors import InputError, located, unknown
from objectives.expressions.names import canonical_keys
from objectives.text import read_text

MAX_BYTES = 1_000_000
_BUILTIN = Path(__file__).parent.parent / "builtin"


def builtin_names() -> list[str]:
    return sorted(path.stem for path in _BUILTIN.glob("*.toml"))


def builtin_text(name: str) -> str:
    if name not in builtin_names():
        raise unknown("built-in problem", name, builtin_names())
    return (_BUILTIN / f"{name}.toml").read_text(encoding="utf-8")


def problem_text(source: str | Path) -> str:
    """The text of the built-in or the file of this name."""
    if source in builtin_names():
        return builtin_text(str(source))
    path = Path(source)
    if not path.suffix and path.name == source and len(path.name) < 200 and not path.exists():
        raise unknown("built-in problem", str(source), builtin_names())
    return read_text(path, limit=MAX_BYTES)


def parse_toml(text: str) -> dict[str, Any]:
    try:
        return tomllib.loads(text)
    except (ValueError, RecursionError) as error:
        cause = "it is nested too deeply" if isinstance(error, RecursionError) else error
        raise InputError(
            f"not valid TOML: {cause}. Check that line; expressions and Greek names need quotes."
        ) from None


def _table(document: Mapping[str, Any], key: str) -> dict[str, Any]:
    value = document.get(key, {})
    if not isinstance(value, Mapping):
        raise InputError(f"[{key}]: expected a table. Write [{key}] on a line above its keys.")
    return dict(value)


def controller_names(document: Mapping[str, Any]) -> list[str]:
    """The controllers that a file sets up, its default first."""
    default = str(_table(document, "controller").get("type", "pid"))
    return list(dict.fromkeys([default, *_table(document, "alternatives")]))


def with_controller(document: Mapping[str, Any], controller: str | None) -> dict[str, Any]:
    """The document for one controller. `[alternatives.NAME]` holds the sections that differ for it."""
    own, alternatives = _table(document, "controller").get("type"), _table(document, "alternatives")
    chosen = {key: value for key, value in document.items() if key != "alternatives"}
    if controller is None or controller == own:
        return chosen
    if own is None and controller in ("pid", "equations"):
        return chosen | {"controller": _table(document, "controller") | {"type": controller}}
    # Bounds, baselines and law-specific keys belong to the file's own controller.
    shared = {k: v for k, v in _table(document, "controller").items() if k in ("sample_time", "limits")}
    chosen |= {"controller": shared | {"type": controller}, "tune": {}, "baselines": {}}
    alternative = _table(alternatives, controller)
    for key in alternative:
        chosen[key] = _table(chosen, key) | _table(alternative, key)
    return chosen


def with_constants(document: Mapping[str, Any], settings: Mapping[str, str | float]) -> dict[str, Any]:
    with located("[constants]"):
        constants = canonical_keys(_table(document, "constants"))
    with located("--set"):
        for name, value in canonical_keys(settings).items():
            if name not in constants:
                raise unknown("constant", name, constants)
            try:
                constants[name] = float(value)
            except (ValueError, TypeError, OverflowError):
                constants[name] = value
    return {**document, "constants": constants}
