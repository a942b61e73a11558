"""A database that an earlier release wrote opens whole."""

import gzip
import sqlite3
from contextlib import closing
from pathlib import Path

import pandas as pd
import pytest

import tuner
from studies.store import Store

FIXTURES = sorted((Path(__file__).parent / "fixtures").glob("schema-*.db.gz"))


def unpacked(fixture, folder):
    (folder / "old.db").write_bytes(gzip.decompress(fixture.read_bytes()))
    return folder / "old.db"


@pytest.mark.parametrize("fixture", FIXTURES, ids=lambda path: path.name)
def test_old_databases_open(fixture, tmp_path):
    path = unpacked(fixture, tmp_path)
    with closing(sqlite3.connect(path)) as raw:
        before = raw.execute(
            "SELECT name, trial_count FROM studies WHERE kind = 'optimize' AND status = 'done'"
        ).fetchall()
    with tuner.open_store(path) as archive:
        for name, count in before:
            stored = archive.show(name)
            assert len(archive.trials(name)) == count
            assert archive.result(name).cost == pytest.approx(stored["cost"], rel=1e-3)
    assert tuner.optimize("unstable-fopdt", study="smc", trials=200, db=path).evaluations == 200
    assert tuner.fit(pd.DataFrame({"x": [1, 2, 3], "y": [2, 4, 6]}), db=path).rule.name in tuner.list_rules(
        path
    )


def test_stored_sweeps_rules_and_jobs_still_work(tmp_path):
    path = unpacked(FIXTURES[0].with_name("schema-0003.db.gz"), tmp_path)
    with tuner.open_store(path) as archive:
        sweep = archive.sweep("range")
    assert [point.set["epsilon"] for point in sweep.points] == [0.4, 0.6, 0.8, 1]
    gains = tuner.rule("range-pi", set={"epsilon": 0.6, "K": 1, "tau": 1}, db=path).gains
    assert gains == pytest.approx(sweep.points[1].gains, rel=0.1)
    assert tuner.fit(sweep, tolerance=10, jobs=1).validation["stable"]
    with Store(path) as store:
        assert store.jobs.claim().study == "waiting"
