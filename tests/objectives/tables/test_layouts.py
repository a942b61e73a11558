import numpy as np
import pytest
from numpy.testing import assert_array_equal

from objectives.errors import InputError
from objectives.tables import limits, read_series, read_table

BODY = "0,0,20.5\n0.5,50,-21.25\n1,50,22\n"
SPACED = BODY.replace(",", "  ")
COMMAS = BODY.replace(",", ";").replace(".", ",")

FORMS = {
    "plain": "time,u,y\n" + BODY,
    "tabs": ("time,u,y\n" + BODY).replace(",", "\t"),
    "bars": ("time,u,y\n" + BODY).replace(",", " | "),
    "spaces": " time u y\n" + SPACED,
    "tabs that align": "time\tu\t\ty\n" + BODY.replace(",", "\t\t"),
    "tabs and spaces": "time u\ty\n0 0\t20.5\n0.5 50\t-21.25\n1 50\t22\n",
    "semicolons": "time;u;y\n" + COMMAS,
    "decimal commas and spaces": "time u y\n" + COMMAS.replace(";", " "),
    "decimal commas and tabs": "time\tu\ty\n" + COMMAS.replace(";", "\t"),
    "quoted decimal commas": 'time,u,y\n0,0,"20,5"\n"0,5",50,"-21,25"\n1,50,22\n',
    "declared separator": "sep=;\ntime;u;y\n" + COMMAS,
    "quoted names": '"time", "u", "y"\n' + BODY,
    "header quoted whole": '"time,u,y"\n' + BODY,
    "commented header": "# rig 4\n# time,u,y\n" + BODY,
    "commented header with spaces": "# time u y\n" + BODY,
    "commented header above spaces": "% Step test one\n% time u y\n" + SPACED,
    "comment below the header": "time,u,y\n# first,second,third\n" + BODY,
    "commas above spaces": "time, u, y\n" + SPACED,
    "units in spaced names": "time (s) u (%) y [deg C]\n" + SPACED,
    "ruled header": "time u y\n---- --- ---\n" + SPACED,
    "title": "Step test, rig 4\n\ntime,u,y\n" + BODY,
    "padded title": "Step test,,\n,,\ntime,u,y\n" + BODY,
    "export details": "Date,2024-03-01\nRate,2\nGain,1,2\nBy,Ann,QA\ntime,u,y\n" + BODY,
    "units row": "time,u,y\ns,%,°C\n" + BODY,
    "unknown units": "time,u,y\nticks,notches,furlongs\n" + BODY,
    "group names": "Run,Rig,\ntime,u,y\n" + BODY,
    "descriptions": "time,u,y\n,Valve,Level\n" + BODY,
    "more names than columns": "time,u,y,setpoint\n" + BODY,
    "trailing separators": "time,u,y\n" + BODY.replace("\n", ",\n"),
    "empty rows": "\ntime,u,y\n\n" + BODY.replace("\n", "\n,,\n  \n"),
    "repeated header": "time,u,y\n" + BODY.replace("\n", "\ntime,u,y\n", 1),
    "messages": "time,u,y\n" + BODY.replace("\n", '\nHeater on\n# 6" pipe\n', 1),
    "messages among spaces": "time u y\n" + SPACED.replace("\n", "\nStep to 50 percent\n", 1),
    "remark after a row": "time,u,y\n" + BODY.replace("\n", ",step\n", 1),
    "remarks with spaces": "time u y state\n0 0 20.5 at rest\n0.5 50 -21.25 on\n1 50 22\n",
    "remark over two lines": 'time,note,u,y\n0,"a, b\nc",0,20.5\n0.5,,50,-21.25\n1,,50,22\n',
    "totals": "time,u,y\n" + BODY + "Total,100,21.25\nMax,50,22\n",
    "last line cut short": "time,u,y\n" + BODY + "1.5,5",
    "end of an earlier run": "7,50,30\n7.5,50,31\ntime,u,y\n" + BODY,
    "serial monitor": "10:00:00.000 -> u,y\n10:00:00.100 -> 0,20.5\n10:00:00.600 -> 50,-21.25\n"
    "10:00:00.700 -> Heater on\n10:00:01.100 -> 50,22\n",
    "index": ",time,u,y\n0,0,0,20.5\n1,0.5,50,-21.25\n2,1,50,22\n",
    "index named #": "#,time,u,y\n1,0,0,20.5\n2,0.5,50,-21.25\n3,1,50,22\n",
}


@pytest.mark.parametrize("form", FORMS)
def test_every_form_gives_the_clean_result(table_of, form):
    series = read_series(table_of(FORMS[form]), ["u", "y"])
    assert_array_equal([series.time, *series.values], [[0, 0.5, 1], [0, 50, 50], [20.5, -21.25, 22]])


@pytest.mark.parametrize(
    "text", [BODY, SPACED, COMMAS, "Step test\n" + BODY, "A step test on rig B\n" + SPACED]
)
def test_without_a_header_no_row_is_lost(table_of, text):
    table = table_of(text)
    assert [column.name for column in table.columns] == ["column 1", "column 2", "column 3"]
    assert_array_equal(table.column(3).values, [20.5, -21.25, 22])


@pytest.mark.parametrize("header", ["", "time,u,y\n"])
def test_first_rows_without_values_are_data(table_of, header):
    table = table_of(header + "Bad,Bad,Bad\n#N/A,1,2\n-1,offline,\n" + BODY)
    assert_array_equal(table.column(2).values, [np.nan, 1, np.nan, 0, 50, 50])


def test_names_that_are_numbers(table_of):
    table = table_of("time,101,102\n" + BODY)
    assert_array_equal(table.column("101").values, [0, 50, 50])
    assert table.notes == ('Took line 1 ("time,101,102") as the header.',)


def test_lines_and_units_survive_what_is_skipped(table_of):
    table = table_of('Title\ntime,y,note\n[min],(°C),\n0,1,"a\nb"\n\n# c\n1,2,\n')
    assert [column.unit for column in table.columns] == ["min", "°C", None]
    assert table.column("y").lines.tolist() == [4, 8]
    assert table.notes == ('Skipped line 1 ("Title") above the data.',)


def test_plain_numbers_keep_their_lines_across_a_blank_one(table_of):
    assert table_of("t,y\n0,1\n\n1,2\n").column("y").line(1) == 4


@pytest.mark.parametrize(("header", "number"), [("Stamp u y", 3), ("Date Time u y", 4)])
def test_a_space_between_date_and_time_follows_the_header(table_of, header, number):
    table = table_of(f"{header}\n2024-03-01 11:59:59 PM 0 1,5\n2024-03-02 12:00:01 AM 1 No Data\n")
    series = read_series(table, ["y"])
    assert table.column("y").number == number
    assert_array_equal([series.time, *series.values], [[0, 2], [1.5, np.nan]])


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("", "the file is empty"),
        ("time,u,y\n", "no rows of numbers"),
        ("time,y\n0,20,5\n1,21,5\n", "line 1 names 2 of the 3 columns"),
        ("y\n20,5\n21,5\n", "line 1 names 1 of the 2 columns"),
        ("time,u,y\n" + BODY + "2,1,020.5,3\n", "line 5 .* has 4 cells where the table has 3"),
        ("time,y,state\n0,1,ok\n1,2,ok\n2,2,5,ok\n", "line 4 .* has 4 cells"),
        ("time u y\n" + SPACED + "2  23\n", "line 5 .* Write NaN"),
        ('time,y,note\n0,1,a\n1,2,"b\n2,3,c\n3,4,d\n', "line 3 opens a quotation mark"),
        ("<html><table><tr><td>1</td></tr>", "HTML"),
        pytest.param("1," * 60_000, "line 1 is longer than the limit", id="long line"),
        pytest.param("1," * 1_001, "limit of 1,000 columns", id="wide"),
        pytest.param("1\n" * 2_000_002, "limit of 2,000,000 rows", id="long"),
    ],
)
def test_refusals_name_the_file_and_the_cause(table_of, text, message):
    with pytest.raises(InputError, match=rf"log\.csv: .*{message}"):
        table_of(text)


def test_the_size_limit(tmp_path):
    with (tmp_path / "big.csv").open("wb") as file:
        file.truncate(limits.MAX_BYTES + 1)
    with pytest.raises(InputError, match="limit of 200 MB"):
        read_table(tmp_path / "big.csv")
