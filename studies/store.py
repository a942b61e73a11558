"""The store: the way in to every study that a database holds."""

import threading
from collections.abc import Iterator, Sequence
from contextlib import ExitStack, contextmanager
from dataclasses import fields
from pathlib import Path
from typing import Any, Self
from weakref import WeakSet

from sqlalchemy import Connection, Select, delete, func, select

from studies import names
from studies.children import record_child
from studies.claim import claim_study
from studies.database import Database
from studies.errors import Taken
from studies.jobs import Jobs
from studies.location import locate
from studies.opening import open_database
from studies.owner import Owner, true_status
from studies.queries import StudyFilter, TrialFilter, paged, trial_rows
from studies.records import Status, Study, StudySpec, StudySummary, Trial
from studies.rows import select_trials
from studies.rules import insert_rule, select_rules
from studies.schema import documents, studies
from studies.views import run_query
from studies.writer import StudyWriter

_parents = studies.alias("parents")


class Store:
    """Studies in one database, safe to share between threads.

    `location` is a path, a SQLAlchemy URL or ":memory:"; by default TUNER_DB, or else ./tuner.db.
    With `create=False`, a database that does not exist reads as empty until something else creates it.
    """

    def __init__(self, location: str | Path | None = None, *, create: bool = True) -> None:
        self._location = locate(location)
        self._database = open_database(self._location, create=create)
        self._lock = threading.Lock()
        # A writer's own thread keeps it in this set for as long as it runs.
        self._writers: WeakSet[StudyWriter] = WeakSet()
        self._closed = False

    @property
    def location(self) -> str:
        """The path or URL, with any password hidden."""
        return self._location.label

    def begin(self, spec: StudySpec, name: str | None = None) -> StudyWriter:
        """Create or resume the named study. With no name, resume an interrupted twin or create a new one."""
        database, owner = self._writable(), Owner()
        try:
            writer = StudyWriter(database, claim_study(database, spec, name, owner), owner)
        except BaseException:
            owner.release()
            raise
        with self._lock:
            self._writers.add(writer)
        return writer

    def record(
        self,
        spec: StudySpec,
        name: str,
        trials: Sequence[Trial],
        result: dict[str, Any] | None,
        error: str | None = None,
    ) -> None:
        """In one transaction, add trials to a child of `spec.parent` and replace its result."""
        record_child(self._writable(), spec, name, trials, result, error)

    def save_rule(self, name: str, rule: dict[str, Any], *, sweep: str | None = None) -> None:
        names.check(name, "rule")
        with self._writable().write() as connection:
            insert_rule(connection, name, rule, sweep)

    def rules(self, *, name: str | None = None, sweep: str | None = None) -> dict[str, dict[str, Any]]:
        """The rules by name: all of them, or those of this name or from this sweep."""
        database, sweep_id = (self._open(), None) if sweep is None else self._find(sweep)
        if database is None or (name is not None and not names.is_valid(name)):
            return {}
        with database.read() as connection:
            return select_rules(connection, name, sweep_id)

    def has(self, name: str) -> bool:
        database = self._open()
        if database is None:
            return False
        with database.read() as connection:
            return names.find_id(connection, name) is not None

    def study(self, name: str) -> Study:
        database, study_id = self._find(name)
        with database.read() as connection:
            query = _select(connection, Study).join(documents, documents.c.study_id == studies.c.id)
            return Study(*connection.execute(query.where(studies.c.id == study_id)).one())

    def studies(self, *, parent: str | None = None) -> list[StudySummary]:
        """The top-level studies, or the children of `parent`, oldest first."""
        database, parent_id = (self._open(), None) if parent is None else self._find(parent)
        if database is None:
            return []
        with database.read() as connection:
            query = _select(connection, StudySummary).where(studies.c.parent_id == parent_id)
            return [StudySummary(*row) for row in connection.execute(query.order_by(studies.c.id))]

    def search(
        self, wanted: StudyFilter, *, newest_first: bool = False, limit: int | None = None, offset: int = 0
    ) -> tuple[int, list[StudySummary]]:
        """How many studies match, and a page of them."""
        with self._readable() as database, database.read() as connection:
            tests = wanted.tests(connection)
            query = _select(connection, StudySummary).where(*tests)
            query = paged(
                query.order_by(studies.c.id.desc() if newest_first else studies.c.id), limit, offset
            )
            total = connection.execute(select(func.count()).select_from(studies).where(*tests)).scalar_one()
            return total, [StudySummary(*row) for row in connection.execute(query)]

    def trial_rows(self, name: str, wanted: TrialFilter) -> tuple[int, list[dict[str, Any]]]:
        database, study_id = self._find(name)
        with database.read() as connection:
            return trial_rows(connection, study_id, wanted)

    def query(self, sql: str) -> tuple[list[str], list[list[Any]]]:
        with self._readable() as database:
            return run_query(database, sql)

    def delete(self, *given: str) -> None:
        """Delete all of these studies, with their trials and points, or else none."""
        ids = {name: self._find(name)[1] for name in given}
        with self._writable().write(exclusive=True) as connection:
            for name, study_id in ids.items():
                found = select(true_status(connection), studies.c.parent_id).where(studies.c.id == study_id)
                status, parent = connection.execute(found).first() or (None, None)
                if status == Status.RUNNING:
                    raise self._location.error(f'the study "{name}" is running. Stop it first.', Taken)
                if parent is not None and parent not in ids.values():
                    raise self._location.error(
                        f'"{name}" is a point of a sweep. Delete the whole sweep.', Taken
                    )
            connection.execute(delete(studies).where(studies.c.id.in_(ids.values())))

    @property
    def jobs(self) -> Jobs:
        return Jobs(self._writable())

    def trials(self, name: str) -> list[Trial]:
        """The study's trials in order of number."""
        database, study_id = self._find(name)
        with database.read() as connection:
            return select_trials(connection, study_id)

    def close(self) -> None:
        """Release the database. Studies still being written are saved as interrupted."""
        with self._lock, ExitStack() as stack:
            self._closed = True
            if self._database is not None:
                stack.callback(self._database.close)
            for writer in self._writers:
                stack.callback(writer.close)

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *exception: object) -> None:
        self.close()

    def _open(self) -> Database | None:
        with self._lock:
            if self._closed:
                raise self._location.error("this store is closed. Open it again.")
            if self._database is None:
                self._database = open_database(self._location, create=False)
            return self._database

    @contextmanager
    def _readable(self) -> Iterator[Database]:
        """The database or, while there is none, an empty one: a bad question then still gets its error."""
        if database := self._open():
            yield database
        else:
            with Store(":memory:") as empty:
                yield empty._writable()

    def _writable(self) -> Database:
        database = self._open()
        if database is None:
            raise self._location.error("there is no database here. Open the store with create=True.")
        return database

    def _find(self, name: str) -> tuple[Database, int]:
        database = self._open()
        if database is None:
            raise names.unknown(self._location, name, known=[])
        with database.read() as connection:
            return database, names.require_id(connection, self._location, name)


def _select(connection: Connection, record: type[Study | StudySummary]) -> Select[Any]:
    """A query for exactly the record's fields, in their order."""
    columns = {**documents.c, **studies.c, "parent": _parents.c.name, "status": true_status(connection)}
    return select(*(columns[field.name] for field in fields(record))).select_from(
        studies.outerjoin(_parents, studies.c.parent_id == _parents.c.id)
    )
