"""Tables from pandas DataFrames."""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np

from objectives.errors import InputError, located
from objectives.tables.assembly import assemble
from objectives.tables.cells import Cells, Floats, as_cells, text_of
from objectives.tables.grid import Grid
from objectives.tables.limits import check_shape
from objectives.tables.table import Table

if TYPE_CHECKING:
    import pandas


def table_from_frame(frame: pandas.DataFrame, source: str = "table") -> Table:
    """A frame read by the rules for files. An index of times, or one with a name, is the last column."""
    with located(source):
        check_shape(*frame.shape)
        if frame.empty:
            raise InputError("the table is empty. Give it at least one row of numbers.")
        parts = [(_label(name), part) for name, part in frame.items()]
        for level in range(frame.index.nlevels):
            index = frame.index.get_level_values(level)
            if index.name is not None:
                parts.append((_label(index.name), index.to_series()))
            elif index.dtype.kind in "fmM":
                parts.append(("" if index.dtype.kind == "f" else "time", index.to_series()))
        grid = Grid(
            columns=[_cells(part) for _, part in parts],
            lines=np.arange(1, len(frame) + 1),
            # pandas numbers unnamed columns from 0, which would clash with counting from 1.
            names=[] if list(frame.columns) == list(range(frame.shape[1])) else [name for name, _ in parts],
            units=["s" if part.dtype.kind == "m" else "" for _, part in parts],
            row_word="row",
        )
        return assemble(grid, source)


def _label(name: object) -> str:
    return " ".join(" ".join(map(str, name if isinstance(name, tuple) else (name,))).split())


def _cells(part: pandas.Series) -> Cells | Floats:
    if part.dtype.kind == "m":
        part = part.dt.total_seconds()
    if part.dtype.kind in "biuf":
        return part.to_numpy(dtype=np.float64, na_value=np.nan)
    if part.dtype.kind == "M":
        moments = (part.dt.tz_convert(None) if part.dt.tz else part).to_numpy()
        return as_cells(np.where(np.isnat(moments), "", np.datetime_as_string(moments)).tolist())
    return as_cells(["" if gap else text_of(value) for value, gap in zip(part, part.isna(), strict=True)])
