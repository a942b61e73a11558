import os
import sqlite3
from contextlib import closing
from datetime import UTC, datetime, timedelta

import psutil
import pytest

from studies.errors import StoreError
from studies.store import Store


def set_columns(path, **values):
    with closing(sqlite3.connect(path)) as connection, connection:
        connection.execute(f"UPDATE studies SET {', '.join(f'{key} = :{key}' for key in values)}", values)


@pytest.fixture
def silent_writer(file_store, spec, monkeypatch):
    monkeypatch.setattr("studies.writer.FLUSH_SECONDS", 3600)
    return file_store.begin(spec, "mine")


def test_kill_9_in_a_long_computation_keeps_the_trials(store, database, spec, trials, spawn, wait_until):
    child = spawn(
        """
        with Store(sys.argv[1]) as store, store.begin(spec) as writer:
            writer.add(trials(range(3000)))
            while True:
                pass
        """,
        database,
    )
    wait_until(lambda: [s.trial_count for s in store.studies()] == [3000])
    assert store.study("oven-1").status == "running"
    with pytest.raises(StoreError, match=f"being written by process {child.pid}"):
        store.begin(spec, "oven-1")

    child.kill()
    wait_until(lambda: psutil.Process(child.pid).status() == psutil.STATUS_ZOMBIE)
    assert store.study("oven-1").status == "interrupted"
    child.wait()
    assert [s.status for s in store.studies()] == ["interrupted"]

    with store.begin(spec) as writer:
        assert (writer.name, writer.resumed) == ("oven-1", True)
        assert [trial.gains["Kc"] for trial in writer.stored()] == [n / 7 for n in range(3000)]
        writer.add(trials([3000]))
    assert store.study("oven-1").trial_count == 3001


def test_identical_commands_at_once_on_a_new_file_each_get_a_study(database, spawn):
    script = """
        print("ready", flush=True)
        input()
        with Store(sys.argv[1]) as store, store.begin(spec) as writer:
            writer.add(trials(range(500)))
            writer.finish({}, cost=1.0, feasible=True)
        """
    children = [spawn(script, database) for _ in range(4)]
    for child in children:
        assert child.stdout.readline() == "ready\n"
    for child in children:
        print(file=child.stdin, flush=True)
    assert [child.wait() for child in children] == [0] * 4
    with Store(database) as store:
        assert [(s.name, s.status, len(store.trials(s.name))) for s in store.studies()] == [
            (f"oven-{n}", "done", 500) for n in range(1, 5)
        ]


def test_a_reused_process_id_is_not_the_owner(file_store, path, silent_writer):
    set_columns(path, owner_pid=os.getppid(), owner_started=-1.0)
    assert file_store.study("mine").status == "interrupted"


def test_a_writer_that_could_not_record_its_end_is_dead(file_store, path, silent_writer):
    with closing(sqlite3.connect(path)) as other:
        other.execute("CREATE TRIGGER broken BEFORE UPDATE ON studies BEGIN SELECT RAISE(FAIL, 'no'); END")
    with pytest.raises(StoreError, match="the database failed"):
        silent_writer.close()
    assert file_store.study("mine").status == "interrupted"


def test_another_host_is_judged_by_its_heartbeat(file_store, path, spec, trials, silent_writer):
    set_columns(path, owner_host="elsewhere")
    assert file_store.study("mine").status == "running"
    set_columns(path, updated=f"{datetime.now(UTC) - timedelta(minutes=2):%Y-%m-%d %H:%M:%S.%f}")
    assert file_store.study("mine").status == "interrupted"

    with file_store.begin(spec, "mine"):
        silent_writer.add(trials([0]))
        with pytest.raises(StoreError, match="took it over"):
            silent_writer.finish({}, cost=1.0, feasible=True)
        assert (file_store.study("mine").status, file_store.trials("mine")) == ("running", [])
