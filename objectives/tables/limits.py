"""How large a table may be."""

from __future__ import annotations

from objectives.errors import InputError

MAX_BYTES = 200_000_000
MAX_UNPACKED_BYTES = 400_000_000
MAX_ROWS = 2_000_000
MAX_COLUMNS = 1_000
MAX_CELLS = 25_000_000
MAX_LINE = 100_000

# The separator and the header are chosen from this many rows at the top.
SAMPLE_ROWS = 1_000


def check_shape(rows: int, columns: int) -> None:
    """Refuse a table that is too long, too wide or both."""
    for size, limit, what in (
        (rows, MAX_ROWS, "rows"),
        (columns, MAX_COLUMNS, "columns"),
        (rows * columns, MAX_CELLS, "cells"),
    ):
        if size > limit:
            raise InputError(
                f"the table has more than the limit of {limit:,} {what}. "
                "Keep only the period and the columns that are needed."
            )
