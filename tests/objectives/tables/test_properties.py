"""Logs written in random combinations of forms, and then damaged at random."""

import csv
import io
import random
from contextlib import suppress
from datetime import datetime, timedelta

import numpy as np
import pytest
from numpy.testing import assert_allclose

from objectives.errors import InputError
from objectives.tables import read_series

CLOCKS = ["%Y-%m-%dT%H:%M:%S", "%d.%m.%Y %H:%M:%S", "%m/%d/%Y %I:%M:%S %p", "%H:%M:%S", None]


def random_log(rng):
    """The text of a log, and its time, input and output."""
    count = rng.randint(8, 30)
    time = np.cumsum([0] + [rng.choice([9, 10, 11]) for _ in range(count - 1)])
    u = [rng.choice([0, 50]) for _ in time]
    y = [round(rng.gauss(0, 1), 4) * 10 ** rng.randint(-6, 6) for _ in time]
    y[rng.randrange(count)] = np.nan
    start = datetime(2024, rng.randint(1, 12), rng.randint(1, 28), rng.choice([11, 23]), 59)
    clock, mark, separator = rng.choice(CLOCKS), rng.choice(".,"), rng.choice(",;\t| ")

    def number(value):
        return "Bad" if np.isnan(value) else f"{value:.12e}".replace(".", mark)

    stamps = [(start + timedelta(seconds=int(t))).strftime(clock) if clock else number(t + 7) for t in time]
    rows = [[stamp, a, number(b)] for stamp, a, b in zip(stamps, u, y, strict=True)][:: rng.choice([1, -1])]
    if rng.random() < 0.3:
        rows.insert(rng.randrange(count), [])
    head = [*rng.choice([[], [["Test 7"], []]]), ["time", "u", "y"], *rng.choice([[], [["s", "%", "°C"]]])]
    file = io.StringIO()
    quoting = rng.choice([csv.QUOTE_MINIMAL, csv.QUOTE_ALL])
    end = rng.choice(["\n", "\r\n", "\r"])
    csv.writer(file, delimiter=separator, quoting=quoting, lineterminator=end).writerows(head + rows)
    return file.getvalue(), [time, u, y]


@pytest.mark.parametrize("seed", range(3))
def test_any_combination_of_forms_reads_back(table_of, seed):
    rng = random.Random(seed)
    for _ in range(50):
        text, expected = random_log(rng)
        series = read_series(table_of(text, rng.choice(["utf-8", "utf-16", "cp1252"])), ["u", "y"])
        assert_allclose([series.time, *series.values], expected, rtol=1e-11, err_msg=text)


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("seed", range(3))
def test_damage_gives_a_sound_series_or_a_message(table_of, seed):
    rng = random.Random(seed)
    for _ in range(50):
        text = random_log(rng)[0][: rng.choice([40, 120, 2000])]
        for _ in range(rng.randint(1, 8)):
            at = rng.randrange(len(text) + 1)
            text = (
                text[:at]
                + rng.choice(['"', "\n", "#", "é", "99", "", *",;:.-\t "])
                + text[at + rng.randint(0, 3) :]
            )
        with suppress(InputError):
            series = read_series(table_of(text), [2])
            assert series.time[0] == 0, text
            assert np.all(np.diff(series.time) >= 0), text
            assert len(series.values[0]) == len(series.time), text
