import math
import random
import sqlite3
import struct
from contextlib import closing

import numpy as np
import pytest
from sqlalchemy import Engine, event

from studies.errors import StoreError
from studies.records import Trial


def test_floats_come_back_bit_for_bit(store, spec):
    patterns = struct.unpack("2000d", random.Random(0).randbytes(16_000))
    values = [-0.0, 1.0, 5e-324, 1.7976931348623157e308, 0.1 + 0.2, *filter(math.isfinite, patterns)]
    written = [
        Trial(
            n, "screen", {"λ": x, "K": 1.0}, (x, None), x, x, None, False, (None, x), {"ise": x, "ms": None}
        )
        for n, x in enumerate(values)
    ]
    with store.begin(spec) as writer:
        writer.add(written)
    # Unlike ==, repr tells -0.0 from 0.0, 1 from 1.0 and one order of keys from another.
    assert list(map(repr, store.trials(writer.name))) == list(map(repr, written))


def test_numpy_scalars_come_back_as_plain_values(store, spec, trials):
    with store.begin(spec) as writer:
        writer.add(trials(np.arange(3), stable=np.True_, costs=(np.float64(2.5), None)))
    assert repr(store.trials(writer.name)) == repr(trials(range(3)))


def test_plain_sql_sees_costs_and_gains(file_store, path, spec, trials):
    with file_store.begin(spec) as writer:
        writer.add(trials([7]) + trials([14], costs=(None,), error="bad \0\udcff"))
    with closing(sqlite3.connect(path)) as other:
        rows = other.execute("SELECT cost, json_extract(gains, '$.Kc'), error FROM trials ORDER BY number")
        assert rows.fetchall() == [(2.5, 1.0, None), (None, 2.0, r"bad \x00\udcff")]


def test_trials_are_sent_many_to_a_statement(file_store, spec, trials):
    calls = []

    def record(cursor, statement, *_):
        calls.append(statement.count("(?"))

    with file_store.begin(spec) as writer:
        event.listen(Engine, "do_execute", record)
        writer.add(trials(range(500)))
    event.remove(Engine, "do_execute", record)
    assert 500 in calls


def test_a_full_buffer_is_written_without_waiting_for_the_clock(store, spec, trials, monkeypatch):
    monkeypatch.setattr("studies.writer.FLUSH_SECONDS", 3600)
    monkeypatch.setattr("studies.writer.MAX_BUFFERED", 10)
    with store.begin(spec) as writer:
        for number in range(100):
            writer.add(trials([number]))
        assert store.study(writer.name).trial_count >= 80
    assert store.trials(writer.name) == trials(range(100))


def test_an_idle_writer_keeps_up_its_heartbeat(store, spec, monkeypatch, wait_until):
    monkeypatch.setattr("studies.writer.FLUSH_SECONDS", 0.01)
    with store.begin(spec) as writer:
        first = store.study(writer.name).updated
        wait_until(lambda: store.study(writer.name).updated > first)


@pytest.mark.parametrize(
    ("error", "status", "message"),
    [
        (KeyboardInterrupt(), "interrupted", None),
        (SystemExit(1), "interrupted", None),
        (RuntimeError("the solver broke"), "failed", "the solver broke"),
        (MemoryError(), "failed", "MemoryError"),
    ],
)
def test_an_exception_saves_the_trials_and_sets_the_status(store, spec, trials, error, status, message):
    with pytest.raises(type(error)), store.begin(spec, "mine") as writer:
        writer.add(trials(range(3)))
        raise error
    study = store.study("mine")
    assert (study.status, study.error, study.trial_count) == (status, message, 3)
    with store.begin(spec, "mine"):
        assert store.study("mine").error is None


def test_finishing_is_final(store, spec, trials):
    with pytest.raises(StoreError, match="no longer open"), store.begin(spec) as writer:
        writer.finish({}, cost=1.0, feasible=True)
        writer.add(trials([0]))
    assert store.study(writer.name).status == "done"


def test_a_bad_result_fails_the_study_but_keeps_its_trials(store, spec, trials):
    with pytest.raises(StoreError, match="not strict JSON"), store.begin(spec) as writer:
        writer.add(trials(range(3)))
        writer.finish({"cost": math.nan}, cost=None, feasible=False)
    assert [(s.status, s.trial_count) for s in store.studies()] == [("failed", 3)]


def test_a_failed_write_stops_the_search(store, spec, trials, monkeypatch, wait_until):
    monkeypatch.setattr("studies.writer.FLUSH_SECONDS", 0.01)
    with pytest.raises(StoreError, match=r"(?i)unique"), store.begin(spec) as writer:
        writer.add(trials([0, 0]))
        wait_until(lambda: store.study(writer.name).status == "failed")
        writer.add(trials([1]))
        pytest.fail("the failure was not reported")
    assert store.study(writer.name).trial_count == 0


def test_a_failed_write_does_not_hide_ctrl_c(store, spec, trials):
    with pytest.raises(KeyboardInterrupt) as caught, store.begin(spec) as writer:
        writer.add(trials([0, 0]))
        raise KeyboardInterrupt
    assert "not saved" in caught.value.__notes__[0]


def test_a_full_disk_is_a_store_error(file_store, spec, trials):
    def forbid_growth(connection):
        connection.connection.execute("PRAGMA max_page_count = 1")

    writer = file_store.begin(spec)
    event.listen(Engine, "engine_connect", forbid_growth)
    try:
        with pytest.raises(StoreError, match="the disk is full"), writer:
            writer.add(trials(range(500)))
    finally:
        event.remove(Engine, "engine_connect", forbid_growth)
    assert file_store.study(writer.name).trial_count == len(file_store.trials(writer.name)) == 0
