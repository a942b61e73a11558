import sqlite3
from concurrent.futures import ThreadPoolExecutor
from contextlib import closing
from dataclasses import asdict, replace
from datetime import UTC, datetime, timedelta

import pytest
from sqlalchemy import Engine, event

from studies.errors import StoreError
from studies.store import Store


def test_a_finished_study_survives_reopening(database, spec, trials):
    before = datetime.now(UTC)
    with Store(database) as store, store.begin(spec) as writer:
        writer.add(trials(range(3)))
        writer.finish({"gains": {"Kc": 1.5}}, cost=2.5, feasible=True)
    with Store(database, create=False) as store:
        study, (summary,) = store.study("oven-1"), store.studies()
        assert store.trials("oven-1") == trials(range(3))
    assert asdict(spec).items() <= asdict(study).items()
    assert (study.status, study.result, study.error) == ("done", {"gains": {"Kc": 1.5}}, None)
    assert before <= study.created <= study.updated <= datetime.now(UTC)
    assert study.created.utcoffset() == timedelta(0)
    assert (summary.name, summary.trial_count, summary.cost, summary.feasible) == ("oven-1", 3, 2.5, True)


def test_lists_are_oldest_first_and_keep_children_apart(store, spec):
    with store.begin(replace(spec, kind="sweep"), "z"):
        for name in ("second", "first"):
            store.begin(replace(spec, parent="z"), name).close()
    store.begin(spec, "a").close()
    assert [(s.name, s.kind, s.parent) for s in store.studies()] == [
        ("z", "sweep", None),
        ("a", "optimize", None),
    ]
    assert [(s.name, s.parent) for s in store.studies(parent="z")] == [("second", "z"), ("first", "z")]
    assert store.study("first").parent == "z"
    assert store.studies(parent="a") == []


def test_a_list_needs_neither_documents_nor_trials(file_store, path, spec, trials):
    with file_store.begin(spec) as writer:
        writer.add(trials(range(3)))
    with closing(sqlite3.connect(path)) as other:
        other.executescript("DROP TABLE trials; DROP TABLE documents")
    assert [s.trial_count for s in file_store.studies()] == [3]


def test_an_unknown_name_suggests_the_nearest(store, spec):
    store.begin(spec).close()
    assert store.has("oven-1")
    assert not store.has("ovne-1")
    assert not store.has("\udcff")
    for read in (store.study, store.trials, lambda name: store.studies(parent=name)):
        with pytest.raises(StoreError, match=r'no study is named "ovne-1"\. Did you mean "oven-1"'):
            read("ovne-1")


def test_without_create_a_missing_file_is_empty_until_it_appears(path, spec):
    with Store(path, create=False) as reader:
        assert reader.studies() == []
        assert not reader.has("oven-1")
        with pytest.raises(StoreError, match="no studies here yet"):
            reader.study("oven-1")
        with pytest.raises(StoreError, match="create=True"):
            reader.begin(spec)
        assert list(path.parent.iterdir()) == []
        with Store(path) as store:
            store.begin(spec).close()
        assert reader.has("oven-1")


def test_memory_is_shared_by_threads_but_not_by_stores(spec, trials):
    def run(_):
        with store.begin(spec) as writer:
            writer.add(trials(range(50)))
            writer.finish({}, cost=None, feasible=False)
        return len(store.trials(writer.name))

    with Store(":memory:") as store, Store(":memory:") as other, ThreadPoolExecutor(4) as pool:
        assert list(pool.map(run, range(8))) == [50] * 8
        assert [s.name for s in store.studies()] == [f"oven-{n}" for n in range(1, 9)]
        assert other.studies() == []


def test_memory_survives_ctrl_c_inside_a_statement(spec):
    def interrupt(*_):
        raise KeyboardInterrupt

    with Store(":memory:") as store:
        store.begin(spec).close()
        event.listen(Engine, "do_execute", interrupt)
        try:
            with pytest.raises(KeyboardInterrupt):
                store.studies()
        finally:
            event.remove(Engine, "do_execute", interrupt)
        assert store.has("oven-1")


def test_closing_the_store_saves_open_studies(file_store, path, spec, trials):
    file_store.begin(spec).add(trials(range(3)))
    file_store.close()
    with pytest.raises(StoreError, match="closed"):
        file_store.studies()
    assert [file.name for file in path.parent.iterdir()] == ["tuner.db"]
    with Store(path) as again:
        assert [(s.status, s.trial_count) for s in again.studies()] == [("interrupted", 3)]
