"""The service's queue. A job is a row, so it outlives the server that accepted it."""

from dataclasses import dataclass, fields
from datetime import UTC, datetime, timedelta
from typing import Any

from sqlalchemy import Connection, func, insert, select, update

from studies import names
from studies.claim import create_study
from studies.database import Database
from studies.errors import NotFound, QueueFull, Taken
from studies.owner import NO_OWNER
from studies.records import Status, StudySpec
from studies.rows import storable
from studies.schema import jobs, studies

# A server marks its jobs several times a second. One that is left unmarked for this long has lost its server.
ABANDONED = timedelta(seconds=5)
MAX_ATTEMPTS = 5
_OPEN = (Status.QUEUED.value, Status.RUNNING.value)


@dataclass(frozen=True)
class Job:
    id: int
    kind: str
    study: str | None
    status: str
    attempts: int  # which also tells one run of the job from the next
    error: str | None
    created: datetime
    request: dict[str, Any]
    result: dict[str, Any] | None


class Jobs:
    def __init__(self, database: Database) -> None:
        self._database = database

    def submit(
        self,
        kind: str,
        request: dict[str, Any],
        *,
        limit: int,
        spec: StudySpec | None = None,
        name: str | None = None,
        upload: bytes | None = None,
    ) -> Job:
        """Queue a job, and with `spec` the study that it is to run."""
        now, study_id = datetime.now(UTC), None
        queued = {"status": Status.QUEUED.value, "updated": now}
        with self._database.write(exclusive=True) as connection:
            if connection.execute(select(func.count()).where(jobs.c.status.in_(_OPEN))).scalar_one() >= limit:
                raise QueueFull(f"the queue holds {limit} jobs, which is its limit. Try again later.")
            if spec is not None:
                name = names.next_free(connection, spec.problem_name) if name is None else name
                names.check(name)
                if names.find_id(connection, name) is not None:
                    raise Taken(f'a study is already named "{name}". Choose another name.')
                study_id = create_study(connection, spec, name, queued).study_id
            row = {"kind": kind, "study_id": study_id, "attempts": 0, "request": request, "upload": upload}
            added = connection.execute(insert(jobs).returning(jobs.c.id), row | queued | {"created": now})
            return self._get(connection, added.scalar_one())

    def _get(self, connection: Connection, job_id: int) -> Job:
        columns = {**jobs.c, "study": studies.c.name}
        query = select(*(columns[field.name] for field in fields(Job))).select_from(jobs.outerjoin(studies))
        row = connection.execute(query.where(jobs.c.id == job_id)).first() if 0 < job_id < 2**31 else None
        if row is None:
            raise NotFound(f"there is no job {job_id}.")
        return Job(*row)

    def get(self, job_id: int) -> Job:
        with self._database.read() as connection:
            return self._get(connection, job_id)

    def open_job(self, study: str) -> Job | None:
        """The queued or running job of a study."""
        with self._database.read() as connection:
            study_id = names.require_id(connection, self._database.location, study)
            found = connection.scalar(
                select(jobs.c.id).where(jobs.c.study_id == study_id, jobs.c.status.in_(_OPEN))
            )
            return None if found is None else self._get(connection, found)

    def upload(self, job_id: int) -> bytes:
        with self._database.read() as connection:
            return connection.scalar(select(jobs.c.upload).where(jobs.c.id == job_id)) or b""

    def claim(self) -> Job | None:
        """Take the oldest job that is queued or abandoned."""
        abandoned = (jobs.c.status == Status.RUNNING.value) & (jobs.c.updated < datetime.now(UTC) - ABANDONED)
        oldest = select(func.min(jobs.c.id)).where((jobs.c.status == Status.QUEUED.value) | abandoned)
        # An idle server looks often, and should not take the write lock to do so.
        with self._database.read() as connection:
            if connection.scalar(oldest) is None:
                return None
        with self._database.write(exclusive=True) as connection:
            if (job_id := connection.scalar(oldest)) is None:
                return None
            taken = {
                "status": Status.RUNNING.value,
                "updated": datetime.now(UTC),
                "attempts": jobs.c.attempts + 1,
            }
            connection.execute(update(jobs).where(jobs.c.id == job_id).values(taken))
            job = self._get(connection, job_id)
        if job.attempts <= MAX_ATTEMPTS:
            return job
        self.end(job, Status.FAILED, error=f"the server stopped {MAX_ATTEMPTS} times while it ran this job.")
        return None

    def _change(self, connection: Connection, job: Job, values: dict[str, Any]) -> bool:
        this_run = jobs.c.id == job.id, jobs.c.attempts == job.attempts, jobs.c.status.in_(_OPEN)
        marked = values | {"updated": datetime.now(UTC)}
        return bool(connection.execute(update(jobs).where(*this_run).values(marked)).rowcount)

    def keep(self, job: Job) -> bool:
        """Mark a running job as alive. False once it has ended, been deleted or passed to another server."""
        with self._database.write() as connection:
            return self._change(connection, job, {})

    def release(self, job: Job) -> None:
        """Put a job back in the queue, as when the server is asked to stop."""
        with self._database.write() as connection:
            self._change(connection, job, {"status": Status.QUEUED.value})

    def end(
        self, job: Job, status: Status, *, result: dict[str, Any] | None = None, error: str | None = None
    ) -> None:
        """End a job that is still open. Its study ends with it, and so shuts out its writer."""
        ending = {"status": status.value, "error": error and storable(error)}
        with self._database.write(exclusive=True) as connection:
            if self._change(connection, job, ending | {"result": result, "upload": None}) and job.study:
                unfinished = studies.c.name == job.study, studies.c.status != Status.DONE.value
                connection.execute(update(studies).where(*unfinished).values(ending | NO_OWNER))
