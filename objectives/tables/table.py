"""A table of columns, and finding one by name or number."""

from __future__ import annotations

from dataclasses import dataclass

from objectives.errors import InputError, located, shorten, unknown
from objectives.tables.column import Column
from objectives.tables.names import fold, split_unit, time_unit
from objectives.tables.time_column import find_time_column


@dataclass(frozen=True, eq=False)
class Table:
    source: str
    columns: tuple[Column, ...]
    notes: tuple[str, ...]
    """What the reader decided or skipped, as sentences for the user."""

    def column(self, key: str | int) -> Column:
        """The column with this name, or this number from 1. Case, spaces and the unit need not match."""
        with located(self.source):
            if not isinstance(key, str):
                return self._numbered(key)
            matches = self._named(key.strip())
            if len(matches) > 1:
                listed = " and ".join(f'{column.number} ("{shorten(column.name)}")' for column in matches[:5])
                raise InputError(
                    f'"{shorten(key)}" fits columns {listed}. Give the number of the one you mean.'
                )
            if matches:
                return matches[0]
            if key.strip().isdecimal() and len(key) < 10:
                return self._numbered(int(key))
            raise unknown("column", key, (column.name for column in self.columns))

    def time_column(self) -> Column | None:
        """The column that names or data show to be the time, or None if there is none or several differ."""
        return find_time_column(self.columns)

    def _numbered(self, number: int) -> Column:
        if isinstance(number, bool) or number not in range(1, len(self.columns) + 1):
            raise InputError(f"there is no column {number}. They are numbered from 1 to {len(self.columns)}.")
        return self.columns[int(number) - 1]

    def _named(self, key: str) -> list[Column]:
        """The columns that match by the strictest rule that any matches, so that t and T stay apart."""
        stem, unit = split_unit(key)
        stems = [
            (column, split_unit(column.name)[0]) for column in self.columns if _same_unit(unit, column.unit)
        ]
        return (
            [column for column in self.columns if column.name == key]
            or [column for column, name in stems if name == stem]
            or [column for column in self.columns if fold(column.name) == fold(key)]
            or [column for column, name in stems if fold(name) == fold(stem) and (column.unit or not unit)]
        )


def _same_unit(asked: str | None, found: str | None) -> bool:
    if asked is None or found is None:
        return True
    return (time_unit(asked) or fold(asked)) == (time_unit(found) or fold(found))
