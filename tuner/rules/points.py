"""The points to fit, from a user's table."""

from __future__ import annotations

import re
from collections.abc import Collection, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING

import numpy as np
from numpy.typing import NDArray

from objectives.errors import InputError, shorten
from objectives.expressions.evaluate import Array
from objectives.expressions.names import canonical
from objectives.tables import Column, Table, read_table, table_from_frame

if TYPE_CHECKING:
    import pandas

_KEYWORDS = ("if", "else", "and", "or", "not")


@dataclass(frozen=True, eq=False)
class Points:
    x: dict[str, Array]
    gains: dict[str, Array]
    """NaN where a cell holds no number."""
    notes: list[str]


def read_points(source: str | Path | pandas.DataFrame, x: Sequence[str], gains: Sequence[str]) -> Points:
    """The columns, by name or by number from 1, under names that a formula can use."""
    table = read_table(source) if isinstance(source, str | Path) else table_from_frame(source)
    notes = list(table.notes)
    variables, fitted = _roles(table, x, gains, notes)
    keep = np.ones(len(variables[0].values), dtype=bool)
    for column in variables:
        missing = np.isnan(column.values)
        if missing.any():
            notes.append(f"{_gaps(column, missing)}, so no gain is fitted there.")
        keep &= ~missing
    if not keep.any():
        names = " and ".join(shorten(column.name) for column in variables)
        raise InputError(f"{table.source}: no row has a number for each of {names}. Fill in the empty cells.")
    for column in fitted:
        if (missing := np.isnan(column.values) & keep).any():
            notes.append(f"{_gaps(column, missing)}, so it is fitted to the other rows.")
    named: dict[str, Array] = {}
    for column in (*variables, *fitted):
        name = _name(column, named)
        named[name] = column.values[keep]
        if name != column.name:
            notes.append(f'"{shorten(column.name)}" is called {name} in the formulas.')
    items = list(named.items())
    return Points(dict(items[: len(variables)]), dict(items[len(variables) :]), notes)


def _roles(
    table: Table, x: Sequence[str], gains: Sequence[str], notes: list[str]
) -> tuple[list[Column], list[Column]]:
    variables, fitted = ([_column(table, key) for key in keys] for keys in (x, gains))
    given = [*variables, *fitted]
    for column in given:
        if given.count(column) > 1:
            raise InputError(
                f'{table.source}: the column "{shorten(column.name)}" is given twice. '
                "Name it once, as a variable or as a gain."
            )
    others = [column for column in table.columns if column not in given]
    spare = [column for column in others if column.is_numeric and not column.is_index]
    if not variables and spare:
        variables = [spare.pop(0)]
        notes.append(f'Took "{shorten(variables[0].name)}" as the variable. Name another with --x.')
    if not fitted:
        fitted = spare
        if skipped := [f'"{shorten(c.name)}"' for c in others if c not in (*variables, *fitted)]:
            notes.append(f"Not fitted, as text, empty or a row counter: {', '.join(skipped[:10])}.")
    if not variables or not fitted:
        raise InputError(
            f"{table.source}: no column of numbers is left for the {'gains' if variables else 'variable'}. "
            "A fit needs one for the variable and one for each gain. "
            f"The columns are: {_listed(table)}."
        )
    return variables, fitted


def _listed(table: Table) -> str:
    return ", ".join(shorten(c.name) for c in table.columns[:20]) + ", ..." * (len(table.columns) > 20)


def _column(table: Table, key: str) -> Column:
    try:
        column = table.column(key)
    except InputError as error:
        # The names in the formulas, and Greek letters spelt out, stand for their columns too.
        same = [c for c in table.columns if _name(c, ()) == canonical(str(key))]
        if len(same) != 1:
            listed = f" The columns are: {_listed(table)}." * ("Did you mean" in str(error))
            raise InputError(f"{error}{listed}") from None
        column = same[0]
    if np.isnan(column.values).all():
        found = f"it has {column.bad_examples[0]}" if column.bad else "it is empty"
        raise InputError(
            f'{table.source}: the column "{shorten(column.name)}" holds no numbers: {found}. '
            f"Choose from: {_listed(table)}."
        )
    return column


def _gaps(column: Column, missing: NDArray[np.bool_]) -> str:
    rows = np.flatnonzero(missing).tolist()
    places = [column.place(r) + f' ("{column.text(r)}")' * bool(column.cells[r]) for r in rows[:5]]
    more = f" and {len(rows) - 5:,} more" if rows[5:] else ""
    return f"{shorten(column.name)} has no number on {', '.join(places)}{more}"


def _name(column: Column, taken: Collection[str]) -> str:
    # Only a unit in brackets goes: the endings of "T_s" and "t/min" may tell columns apart.
    bare = re.sub(r"(?<=\S)\s*(\([^()]*\)|\[[^\[\]]*\])$", "", canonical(column.name))
    stem = "_".join(re.findall(r"\w+", bare))[:56] or f"column_{column.number}"
    if stem[0].isdigit() or stem in _KEYWORDS:
        stem = f"x_{stem}"
    while stem in taken:
        stem = f"{stem}_{column.number}"
    return stem
