"""Stored studies, as the commands and Python users see them."""

from __future__ import annotations

from dataclasses import asdict
from pathlib import Path
from typing import TYPE_CHECKING, Any, Self

from studies.errors import StoreError
from studies.store import Store
from tuner.sweeps.record import Sweep, read_sweep

if TYPE_CHECKING:
    import pandas as pd

    from tuner.results import Result


class Archive:
    """Made by `open_store`. Reading never creates a database."""

    def __init__(self, store: Store, db: str | Path | None = None) -> None:
        self._store, self._db = store, db

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()

    def close(self) -> None:
        self._store.close()

    def rows(self) -> list[dict[str, Any]]:
        """What `tuner studies list --json` prints."""
        rows = []
        for summary in self._store.studies():
            row = asdict(summary)
            row["problem"], row["trials"] = row.pop("problem_name"), row.pop("trial_count")
            rows.append(row | {key: row[key].isoformat(timespec="seconds") for key in ("created", "updated")})
        return rows

    def studies(self) -> pd.DataFrame:
        import pandas as pd

        return pd.DataFrame(self.rows())

    def show(self, name: str) -> dict[str, Any]:
        """What `tuner studies show --json` prints: the result if there is one, and the status."""
        study = self._store.study(name)
        known = {"study": study.name, "problem": study.problem_name, "controller": study.controller}
        facts = {
            key: getattr(study, key) for key in ("status", "error", "method", "seed", "constants", "versions")
        }
        if study.kind == "sweep":
            return known | self.sweep(name).to_dict() | facts | {"rules": list(self._store.rules(sweep=name))}
        empty = {"gains": None, "cost": None, "evaluations": study.trial_count}
        result = {key: value for key, value in (study.result or empty).items() if key != "visits"}
        return known | result | facts

    def sweep(self, name: str) -> Sweep:
        """A sweep with the points that it has so far."""
        return read_sweep(self._store, name, self._db)

    def trials(self, name: str) -> pd.DataFrame:
        """A row for each trial, with gains and nominal metrics as columns."""
        import pandas as pd

        return pd.DataFrame(
            {"number": t.number, "stage": t.stage, **t.gains, "cost": t.costs[0]}
            | {"feasible": t.feasible, "stable": t.stable, **t.metrics}
            for t in self._store.trials(name)
        )

    def result(self, name: str) -> Result:
        """A finished study's gains, run again on the problem that it keeps, for plots and traces."""
        from objectives.files.loader import restore_problem
        from tuner.results import restored_result

        study = self._store.study(name)
        if study.kind == "sweep":
            example = next((one.name for one in self._store.studies(parent=name)), f"{name}@...")
            raise StoreError(f'"{name}" is a sweep. Name one of its points, such as "{example}".')
        if study.result is None:
            raise StoreError(
                f'the study "{name}" is {study.status} and has no result. Run it to its end first.'
            )
        problem = restore_problem(study.problem_name, study.problem, list(study.result["set"]))
        return restored_result(problem, study.result)


def open_store(db: str | Path | None = None) -> Archive:
    """The studies in a file or at a URL; by default those in `TUNER_DB`, or else in `tuner.db`."""
    return Archive(Store(db, create=False), db)
