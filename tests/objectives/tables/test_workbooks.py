from datetime import datetime, time, timedelta
from pathlib import Path

import openpyxl
import pytest
from numpy import nan
from numpy.testing import assert_array_equal

from objectives.errors import InputError
from objectives.tables import read_series, read_table


@pytest.fixture
def workbook(tmp_path):
    def save(**sheets):
        book = openpyxl.Workbook()
        for name, rows in sheets.items():
            sheet = book.create_sheet(name)
            for row in rows:
                sheet.append(row)
        book.save(tmp_path / "log.xlsx")
        return tmp_path / "log.xlsx"

    return save


@pytest.mark.parametrize(
    "times",
    [
        [datetime(2024, 3, 1, 23, 59, 30), datetime(2024, 3, 2), datetime(2024, 3, 2, 0, 0, 30)],
        [time(23, 59, 30), time(0), time(0, 0, 30)],
        [timedelta(hours=24, seconds=s) for s in (-30, 0, 30)],
        [0, 30, 60],
    ],
)
def test_a_sheet_as_people_lay_it_out(workbook, times):
    body = zip([None] * 3, times, [1.234, "#N/A", "2,5"], strict=True)
    table = read_table(workbook(log=[["Step test"], [], [None, "time", "y"], [None, "s", "bar"], *body]))
    series = read_series(table, ["y"])
    assert_array_equal([series.time, *series.values], [[0, 30, 60], [1.234, nan, 2.5]])
    column = table.column("y")
    assert (column.number, column.unit, column.bad_examples) == (3, "bar", ('"#N/A" on row 6',))


def test_choosing_a_sheet(workbook):
    path = workbook(Cover=[["rig", 4]], Data=[["t", "y"], [0, 1], [1, 2]])
    assert read_table(path).notes == ('Read the sheet "Data". Numbers are also on "Cover".',)
    assert read_table(path, sheet="cover").column(2).values.tolist() == [4]
    with pytest.raises(InputError, match=r'unknown sheet "Dta"\. Did you mean "Data"'):
        read_table(path, sheet="Dta")


def test_the_old_format():
    series = read_series(read_table(Path(__file__).with_name("old_format.xls")), ["y"])
    assert_array_equal([series.time, *series.values], [[0, 30, 60], [20.5, nan, 22]])


def test_content_decides_and_not_the_extension(tmp_path):
    path = tmp_path / "export.xls"
    path.write_text("t\ty\n0\t1.5\n")
    assert read_table(path).column("y").values.tolist() == [1.5]
    with pytest.raises(InputError, match="not a workbook"):
        read_table(path, sheet="Data")


def test_a_damaged_workbook(workbook):
    path = workbook(log=[[1, 2]])
    path.write_bytes(path.read_bytes()[:500])
    with pytest.raises(InputError, match="cannot be read as an Excel workbook"):
        read_table(path)
