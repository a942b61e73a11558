"""The one reader of users' data files: scenario signals, tables to fit and plant logs."""

from objectives.tables.column import Column
from objectives.tables.dates import DateOrder
from objectives.tables.files import read_table
from objectives.tables.frames import table_from_frame
from objectives.tables.series import Series, read_series
from objectives.tables.table import Table

__all__ = ["Column", "DateOrder", "Series", "Table", "read_series", "read_table", "table_from_frame"]
