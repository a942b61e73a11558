from datetime import datetime, timedelta

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from objectives.errors import InputError
from objectives.tables import read_series


@pytest.fixture
def series_of(table_of):
    """A series with these times, whose values number the rows from 0."""

    def read(times, name="time", **options):
        rows = "".join(f"{time};{row}\n" for row, time in enumerate(times))
        return read_series(table_of(f"{name};y\n{rows}"), ["y"], **options)

    return read


@pytest.mark.parametrize(
    "spelling",
    [
        "%Y-%m-%d %H:%M:%S",
        "%Y-%m-%dT%H:%M:%S.%fZ",
        "%Y/%m/%d %H:%M",
        "%d.%m.%Y %H:%M:%S,%f",
        "%m/%d/%Y %I:%M:%S %p",
        "%d/%m/%y %H:%M",
        "%y-%m-%d %H:%M:%S",
        "%d-%b-%y %H:%M:%S",
        "%A, %B %d, %Y %I:%M %p",
        "%a %b %d %H:%M:%S %Y",
        "%H:%M:%S %d/%m/%Y",
        "%Y%m%d_%H%M%S",
        "%Y%m%d%H%M%S",
        "%H:%M:%S",
        "%H:%M",
        "%I:%M:%S %p",
    ],
)
@pytest.mark.parametrize("start", [datetime(2024, 2, 29, 23, 58), datetime(2024, 3, 4, 23, 58)])
def test_spellings_across_midnight(series_of, spelling, start):
    seconds = [0, 60, 120, 240]
    series = series_of([(start + timedelta(seconds=s)).strftime(spelling) for s in seconds])
    assert (series.time.tolist(), series.start, series.time_unit) == (seconds, 0, "s")


@pytest.mark.parametrize(
    ("times", "name", "seconds"),
    [
        (["2024-10-27 02:59:00+02:00", "2024-10-27 02:01:00+01:00"], "time", 120),
        (["2024-11-03 01:59:00 EDT", "2024-11-03 01:01:00 EST"], "time", 120),
        (["1/2/2024 23:59", "1/3/2024"], "time", 60),
        (["10:00:00:50", "10:00:00:150"], "time", 0.1),
        (["23:00:00", "47:00:00"], "time", 86400),
        (["0 days 23:00:00", "1 days 01:00:00"], "time", 7200),
        (["59:59.5", "00:00.5"], "time", 1),
        (["00:00", "00:30"], "time (mm:ss)", 30),
        (["00:00", "00:30"], "time (hh:mm)", 1800),
        ([1709251200.25, 1709251200.75], "time", 0.5),
        ([1709251200250, 1709251200750], "timestamp", 0.5),
        ([45352.5, 45352.500347222], "time", 30),
        ([45352, 45353], "Date", 86400),
    ],
)
def test_other_clocks(series_of, times, name, seconds):
    series = series_of(times, name)
    assert_allclose(series.time, [0, seconds])
    assert series.time_unit == "s"


@pytest.mark.parametrize(
    ("times", "name", "unit"),
    [([-5, 2.5], "Time (minutes)", "min"), ([45000, 45000.5], "time", None), ([1e9, 2e9], "micros", "us")],
)
def test_plain_numbers_keep_their_unit_and_start(series_of, times, name, unit):
    series = series_of(times, name)
    assert (series.time.tolist(), series.start, series.time_unit) == (
        [0, times[1] - times[0]],
        times[0],
        unit,
    )


def test_day_and_month_are_never_guessed(series_of):
    dates = ["01/02/2023", "01/03/2023"]
    with pytest.raises(InputError, match='line 2: "01/02/2023" could be day first or month first'):
        series_of(dates)
    assert series_of(dates, date_order="mdy").time[1] == 86400
    assert series_of(dates, date_order="dmy").time[1] == 28 * 86400


def test_an_order_drawn_from_continuity_is_reported(series_of):
    assert "read day first" in series_of(["01/02/2024 23:59", "02/02/2024 00:00"]).notes[0]


def test_the_order_does_not_matter_within_a_day(series_of):
    series = series_of(["01/02/2024 10:00", "01/02/2024 10:01"])
    assert (series.time.tolist(), series.notes) == ([0, 60], ())


@pytest.mark.parametrize("time", [None, "Date", "Time"])
def test_separate_date_and_time(table_of, time):
    table = table_of("Date,Time,y\n13.03.2024,10:00:00,1\n,11:00:00,2\n15.03.2024,10:00:00,3\n")
    assert read_series(table, ["y"], time=time).time.tolist() == [0, 3600, 2 * 86400]


@pytest.mark.parametrize(
    ("times", "elapsed", "rows"),
    [
        ([0, 0, 1, 2], [0, 0, 1, 2], [0, 1, 2, 3]),
        ([2, 1, 0, 0], [0, 0, 1, 2], [3, 2, 1, 0]),
        ([0, 2, 1, 3, 4], [0, 1, 2, 3, 4], [0, 2, 1, 3, 4]),
        (["00:00:01", "00:00:00", "23:59:59"], [0, 1, 2], [2, 1, 0]),
        ([0, "Bad", 2], [0, 2], [0, 2]),
    ],
)
def test_order(series_of, times, elapsed, rows):
    series = series_of(times)
    assert_array_equal([series.time, series.values[0], series.rows], [elapsed, rows, rows])


def test_a_step_survives_a_spreadsheets_descending_sort(table_of):
    table = table_of(",time,u\n3,2,50\n2,1,50\n0,0,0\n1,0,50\n")
    assert read_series(table, ["u"]).values[0].tolist() == [0, 50, 50, 50]


@pytest.mark.parametrize(
    ("times", "options", "message"),
    [
        ([0, 1, 2, 0, 1, 2], {}, 'goes back from "2" on line 4 to "0" on line 5'),
        ([*range(10, 20), 0.5, 1.5], {}, "goes back"),
        (["12:59:58", "12:59:59", "01:00:00", "01:00:01", "01:00:02"], {}, "goes back"),
        ([0, 1, 9.9e37], {}, "on line 4, too large for a time"),
        ([5, 5, 5], {}, "in every row"),
        (["00:00", "00:30"], {}, "hours and minutes or minutes and seconds"),
        (["2023-02-28", "2023-02-29"], {}, 'line 3: "2023-02-29" is not a valid date'),
        (["13/01/2024", "01/14/2024"], {}, "not a valid date"),
        (["13/01/2024", "14/01/2024"], {"date_order": "mdy"}, "not a valid date when read month first"),
        (["10:00:00", "10:61:00"], {}, "not a valid time"),
        (["noon", "later"], {"time": 1}, 'holds "noon" on line 2'),
        ([0, 1, 2, "10:00:03", "10:00:04"], {}, "no readable time on 2 lines"),
        ([0, 1], {"sample_time": 0}, "above zero"),
        ([0, 1], {"sample_time": 1, "time": 1}, "Give one of them"),
        ([0, 1], {"date_order": "dym"}, "unknown date order"),
    ],
)
def test_refusals(series_of, times, options, message):
    with pytest.raises(InputError, match=rf"log\.csv: .*{message}"):
        series_of(times, **options)


def test_date_and_time_as_spreadsheet_numbers(table_of):
    assert read_series(table_of("Date,Time,y\n45352,0.75,1\n45353,0.25,2\n"), ["y"]).time[1] == 43200


def test_signals_listed_under_one_column_are_refused(table_of):
    table = table_of("Tag Name,Time,Value\nTC1.PV,0,20\nTC1.OP,0,50\nTC1.PV,1,21\n")
    with pytest.raises(InputError, match="the rows mix several signals"):
        read_series(table, ["Value"])


def test_a_sample_time_stands_in_for_a_column(table_of):
    table = table_of("y\n3\nBad\n1\n")
    with pytest.raises(InputError, match="give the sample time"):
        read_series(table, ["y"])
    series = read_series(table, ["y"], sample_time=0.5)
    assert_array_equal([series.time, *series.values], [[0, 0.5, 1], [3, np.nan, 1]])
    assert series.notes == ('y has text in place of a number in 1 of 3 rows: "Bad" on line 3.',)


def test_a_sample_time_still_heeds_newest_first(series_of):
    series = series_of(["10:01:00", "10:01:00", "10:00:00"], sample_time=30)
    assert_array_equal([series.time, *series.values], [[0, 30, 60], [2, 1, 0]])


@pytest.mark.parametrize(
    ("times", "note"),
    [
        ([0, 0, 0, 1, 1, 1], "4 of 6 rows repeat"),
        ([0, 1, 2, 100], "jumps by 98 at line 5"),
        (["01:40:00", "01:50:00", "03:00:00", "03:10:00"], "summer time"),
    ],
)
def test_doubtful_spacing_is_reported(series_of, times, note):
    assert note in series_of(times).notes[0]
