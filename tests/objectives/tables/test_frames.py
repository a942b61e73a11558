import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_array_equal

from objectives.errors import InputError
from objectives.tables import read_series, table_from_frame


@pytest.mark.parametrize(
    "index",
    [
        pd.date_range("2024-10-27 02:30", periods=3, freq="30min", tz="UTC").tz_convert("Europe/Paris"),
        pd.date_range("2024-03-01", periods=3, freq="30min"),
        pd.to_timedelta([0, 30, 60], unit="min"),
        pd.Index([0, 1800, 3600], name="time"),
    ],
)
def test_time_in_the_index(index):
    frame = pd.DataFrame({"u": [False, True, True], "y": [1.234, "Bad", "2,5"]}, index=index)
    table = table_from_frame(frame)
    series = read_series(table, [1, "y"])
    assert_array_equal([series.time, *series.values], [[0, 1800, 3600], [0, 1, 1], [1.234, np.nan, 2.5]])
    assert table.column("y").bad_examples == ('"Bad" on row 2',)


def test_gaps_stay_in_place_and_the_frame_is_not_changed():
    frame = pd.DataFrame({"a": pd.array([1, None, 3], dtype="Int64"), "b": [1.0, np.nan, np.inf]})
    table = table_from_frame(frame)
    assert_array_equal([column.values for column in table.columns], [[1, np.nan, 3], [1, np.nan, np.nan]])
    assert frame["b"][2] == np.inf


def test_unnamed_columns_count_from_one():
    assert table_from_frame(pd.DataFrame([[5, 6]])).column("1").values.tolist() == [5]


def test_an_empty_frame():
    with pytest.raises(InputError, match="sweep: the table is empty"):
        table_from_frame(pd.DataFrame({"a": []}), "sweep")
