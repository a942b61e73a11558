"""The dashboard's pages on a database of 1,000 studies and a million trials, against a nearly empty one."""

import shutil
import sqlite3
from contextlib import closing

from fastapi.testclient import TestClient
from timing import best_times, report

import tuner
from tuner.service.app import create_app

STUDY = "/api/studies/first"
PAGES = {
    "list of studies": ["/api/studies?limit=25"],
    "search of the list": ["/api/studies?limit=25&search=first"],
    "study": [
        STUDY + part
        for part in ("", "/tables", "/responses", "/history", "/trials?sort=cost&feasible=1&limit=15")
    ],
}


def multiply(path, copies):
    with closing(sqlite3.connect(path)) as connection, connection:
        numbers = f"WITH RECURSIVE n(i) AS (SELECT 2 UNION ALL SELECT i + 1 FROM n WHERE i <= {copies})"
        for table in ("studies", "documents", "trials"):
            own = {"id": "i", "study_id": "i", "name": "'copy-' || i"}
            columns = [own.get(row[1], row[1]) for row in connection.execute(f"PRAGMA table_info({table})")]
            connection.execute(f"{numbers} INSERT INTO {table} SELECT {', '.join(columns)} FROM n, {table}")
        assert connection.execute("SELECT count(*) FROM trials").fetchone() == (1000 * (copies + 1),)


def main(folder):
    small, large = f"{folder}/small.db", f"{folder}/large.db"
    tuner.optimize("unstable-fopdt", study="first", trials=1000, db=small)
    shutil.copy(small, large)
    multiply(large, 999)
    with (
        TestClient(create_app(small, workers=0), base_url="http://127.0.0.1") as empty,
        TestClient(create_app(large, workers=0), base_url="http://127.0.0.1") as full,
    ):
        for name, urls in PAGES.items():
            assert name != "study" or [empty.get(url).json() for url in urls] == [
                full.get(url).json() for url in urls
            ]
            calls = [
                lambda c=client, u=urls: [c.get(url).raise_for_status() for url in u]
                for client in (empty, full)
            ]
            usual, loaded = best_times(*calls, repeats=20)
            print(f"  {1e3 * usual:.1f} ms and {1e3 * loaded:.1f} ms")
            report(
                f"Time for the {name}, with a million trials",
                f"{loaded / usual:.2f}",
                "at most 3",
                loaded <= 3 * usual,
            )
