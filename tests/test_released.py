"""A database that an earlier release wrote opens whole."""

import gzip
import sqlite3
from contextlib import closing
from pathlib import Path

import pandas as pd
import pytest

import tuner

FIXTURES = sorted((Path(__file__).parent / "fixtures").glob("schema-*.db.gz"))


@pytest.mark.parametrize("fixture", FIXTURES, ids=lambda path: path.name)
def test_old_databases_open(fixture, tmp_path):
    path = tmp_path / "old.db"
    path.write_bytes(gzip.decompress(fixture.read_bytes()))
    with closing(sqlite3.connect(path)) as raw:
        before = raw.execute("SELECT name, trial_count FROM studies WHERE kind = 'optimize'").fetchall()
    with tuner.open_store(path) as archive:
        for name, count in before:
            stored = archive.show(name)
            assert len(archive.trials(name)) == count
            assert archive.result(name).cost == pytest.approx(stored["cost"], rel=1e-3)
    assert tuner.optimize("unstable-fopdt", study="smc", trials=200, db=path).evaluations == 200
    assert tuner.fit(pd.DataFrame({"x": [1, 2, 3], "y": [2, 4, 6]}), db=path).rule.name in tuner.list_rules(
        path
    )
