"""One column of a table."""

from __future__ import annotations

from dataclasses import dataclass, field
from functools import cached_property

import numpy as np

from objectives.errors import shorten
from objectives.tables.cells import Cells, Floats, Indices, as_cells, by_shape, means_missing, text_of
from objectives.tables.stamps import match_stamp

_EXAMPLES = 3


@dataclass(frozen=True, eq=False)
class Column:
    name: str
    """As the header has it, or "column 3" where there is none."""
    number: int
    """Its place in the file, from 1."""
    unit: str | None
    values: Floats = field(repr=False)
    """NaN where a cell is empty or holds anything but a finite number."""
    is_named: bool
    is_index: bool
    """Whether it is a leftover row counter."""
    lines: Indices = field(repr=False)
    """For each value, its line in a text file or its row in a sheet or a frame, from 1."""
    row_word: str = field(repr=False)
    written: Cells | None = field(repr=False)
    """The cells as written, unless they came as numbers."""

    def line(self, row: int) -> int:
        """The line of the file that holds `values[row]`."""
        return int(self.lines[row])

    def place(self, row: int) -> str:
        """Where `values[row]` is, for a message: "line 12", or "row 12" in a sheet or a frame."""
        return f"{self.row_word} {self.line(row)}"

    def text(self, row: int) -> str:
        """The cell as written, cut to fit in a message."""
        return f"{self.values[row]:.15g}" if self.written is None else shorten(self.written[row])

    @cached_property
    def cells(self) -> Cells:
        """Every cell as text."""
        if self.written is not None:
            return self.written
        return as_cells(["" if np.isnan(value) else text_of(value) for value in self.values.tolist()])

    @property
    def bad(self) -> int:
        """How many cells hold something other than a number."""
        return len(self.bad_rows)

    @cached_property
    def bad_rows(self) -> Indices:
        if self.written is None:
            return np.empty(0, dtype=np.intp)
        return np.flatnonzero(np.isnan(self.values) & (self.written != ""))

    @cached_property
    def bad_examples(self) -> tuple[str, ...]:
        """The first few different texts, each with its place: '"Bad" on line 12'."""
        first: dict[str, int] = {}
        for row in self.bad_rows[:1000].tolist():
            first.setdefault(self.text(row), row)
        return tuple(f'"{text}" on {self.place(row)}' for text, row in list(first.items())[:_EXAMPLES])

    @property
    def is_numeric(self) -> bool:
        """Whether numbers outweigh other content. Words such as "Bad" stand for numbers, so do not count."""
        return self._numbers > 0 and self._numbers >= sum(self._others)

    @property
    def is_clock(self) -> bool:
        """Whether it holds dates or clock times. `read_series` reads them; `values` is NaN there."""
        stamps, texts = self._others
        return stamps > self._numbers and stamps >= texts

    @cached_property
    def _numbers(self) -> int:
        return int(np.count_nonzero(~np.isnan(self.values)))

    @cached_property
    def _others(self) -> tuple[int, int]:
        """The counts of dates or times, and of texts that do not merely mark a missing value."""
        stamps = texts = 0
        if self.bad:
            cells = self.cells[self.bad_rows]
            for shape, rows in by_shape(cells):
                if match_stamp(shape):
                    stamps += len(rows)
                elif not means_missing(cells[rows[0]]):
                    texts += len(rows)
        return stamps, texts
