"""Conditions such as `overshoot <= 10`, for choosing studies and trials."""

import difflib
import math
import operator
import re
from collections.abc import Callable, Iterable, Mapping
from typing import Any

from sqlalchemy import ColumnElement

from studies.errors import StoreError

_TESTS: dict[str, Callable[[Any, Any], Any]] = {
    "<": operator.lt,
    "<=": operator.le,
    ">": operator.gt,
    ">=": operator.ge,
}
_CONDITION = re.compile(r"\s*(\w+)\s*(<=|>=|==|!=|<|>|=)\s*(\S.*?)\s*")
_CLOSE = 1e-9  # so that 0.3 finds a constant that was computed as 0.1 * 3

Column = ColumnElement[Any]


def choose(name: str, columns: Mapping[str, Column]) -> Column:
    if name not in columns:
        near = [one for one in columns if one.lower() == name.lower()]
        near += difflib.get_close_matches(name[:100], columns, n=1)
        hint = f'Did you mean "{near[0]}"?' if near else f"Choose from: {', '.join(list(columns)[:30])}."
        raise StoreError(f'there is no column "{name[:60]}". {hint}')
    return columns[name]


def _condition(text: str, column_of: Callable[[str], Column]) -> Column:
    match = _CONDITION.fullmatch(text) if text.isprintable() else None
    if match is None:
        raise StoreError(f"{text[:60]!r} is not a condition. Write a name, a comparison and a value: cost<3")
    column, mark, word = column_of(match[1]), match[2], match[3].strip("'\"")
    kind = column.type.python_type
    if kind in (str, bool):
        if mark in _TESTS or (kind is bool and word.lower() not in ("true", "false")):
            wanted = "true or false" if kind is bool else "a word"
            raise StoreError(f"{text[:60]!r}: compare {match[1]} by = or != with {wanted}.")
        same = column == (word.lower() == "true" if kind is bool else word)
    else:
        try:
            value = float(word)
        except ValueError:
            value = math.nan
        if not math.isfinite(value):
            raise StoreError(f"{text[:60]!r}: compare {match[1]} with a number, as in {match[1]}{mark}1.5")
        if mark in _TESTS:
            return _TESTS[mark](column, value)
        same = column.between(value - _CLOSE * abs(value), value + _CLOSE * abs(value))
    return ~same if mark == "!=" else same


def conditions(texts: Iterable[str], column_of: Callable[[str], Column]) -> list[Column]:
    """Each text holds one condition, or several joined by `and`."""
    return [_condition(part, column_of) for text in texts for part in re.split(r"\sand\s", text)]
