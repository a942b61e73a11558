import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_array_equal

from objectives.errors import InputError
from tuner.rules.points import read_points


@pytest.fixture
def table(tmp_path):
    path = tmp_path / "gains.csv"
    path.write_text(
        "Dead time (s),K_D,δ,case\n0.1,3,7,one\n0.2,,6,two\n,2,5,three\n0.4,1,Bad,four\n0.5,1,4,five\n"
    )
    return path


def test_defaults_gaps_and_names(table):
    points = read_points(table, [], [])
    assert_array_equal(points.x["Dead_time"], [0.1, 0.2, 0.4, 0.5])
    assert list(points.gains) == ["K_D", "delta"]
    assert_array_equal(points.gains["K_D"], [3, np.nan, 1, 1])
    notes = " ".join(points.notes)
    for part in (
        'Took "Dead time (s)"',
        "line 4",
        "K_D has no number on line 3",
        '("Bad")',
        "called Dead_time",
    ):
        assert part in notes


def test_columns_by_number_and_by_formula_name(table):
    points = read_points(table, ["2"], ["delta", "Dead_time"])
    assert (list(points.x), list(points.gains)) == (["K_D"], ["delta", "Dead_time"])


def test_frames_and_workbooks_skip_a_row_counter(tmp_path):
    frame = pd.DataFrame({"x": [0.5, 1.5, 4.0], "K (a)": [2.0, 3, 5], "K (b)": [1.0, 7, 2]})
    frame.to_excel(tmp_path / "gains.xlsx")
    for source in (frame, tmp_path / "gains.xlsx"):
        points = read_points(source, [], [])
        assert_array_equal(points.x["x"], frame["x"])
        assert len(points.gains) == 2


@pytest.mark.parametrize(
    ("x", "gains", "message"),
    [
        (["speed"], [], "unknown column.*K_D"),
        (["case"], [], "holds no numbers"),
        (["K_D"], ["2"], "given twice"),
        (["1", "2", "3"], [], "left for the gains"),
    ],
)
def test_errors(table, x, gains, message):
    with pytest.raises(InputError, match=message):
        read_points(table, x, gains)
