"""One job, in a process of its own."""

from __future__ import annotations

import os
import sys
import tempfile
import threading
from dataclasses import replace
from pathlib import Path
from typing import Any

import tuner
from objectives.errors import InputError
from studies.errors import StoreError
from studies.jobs import Job
from studies.records import Status
from studies.store import Store
from tuner.service.limits import Limits
from tuner.service.requests import FitRequest, LogRequest, StudyRequest, SweepRequest

# The server has checked its own limits, which may be higher than the usual ones.
_UNLIMITED = Limits(problem_characters=sys.maxsize, run_steps=sys.maxsize, trials=sys.maxsize)


def _search(job: Job, store: Store) -> dict[str, Any]:
    asked = (SweepRequest if job.kind == "sweep" else StudyRequest).model_validate(job.request)
    problem = asked.load(_UNLIMITED)
    options: dict[str, Any] = {
        "method": asked.method,
        "trials": asked.trials,
        "seed": asked.seed,
        "study": job.study,
    }
    if isinstance(asked, SweepRequest):
        tuner.sweep(problem, asked.over, jobs=1, **options)
    else:
        fit = store.jobs.get(asked.identification).result if asked.identification else None
        notes = [f"The model's fit: {one['message']}" for one in (fit or {}).get("warnings", [])]
        tuner.optimize(replace(problem, notes=(*problem.notes, *notes)), **options)
    return {"study": job.study}


def _fit(job: Job, folder: Path) -> dict[str, Any]:
    asked = FitRequest.model_validate(job.request)
    options = asked.model_dump(exclude={"sweep", "table"})
    if asked.sweep is not None:
        with tuner.open_store() as archive:
            return tuner.fit(archive.sweep(asked.sweep), jobs=1, **options).to_dict()
    (folder / "table.csv").write_text(asked.table or "", encoding="utf-8", errors="replace")
    return tuner.fit(folder / "table.csv", **options).to_dict()


def _identify(job: Job, store: Store, folder: Path) -> dict[str, Any]:
    from tuner.service.curves import curve

    (folder / "log").write_bytes(store.jobs.upload(job.id))
    found = tuner.identify(folder / "log", **LogRequest.model_validate(job.request).model_dump())
    time, *signals = (values.to_numpy() for _, values in found.table().items())
    curves = dict(
        zip(("input", "output", "fitted", "residual"), (curve(time, one) for one in signals), strict=True)
    )
    problems = {law: found.problem_text(law) for law in ("pi", "pid", "smc")}
    return found.to_dict() | {"curves": curves, "problems": problems}


def run(job_id: int, attempt: int) -> None:
    with Store(create=False) as store, tempfile.TemporaryDirectory(prefix="tuner-") as scratch:
        job, folder = store.jobs.get(job_id), Path(scratch)
        if (job.attempts, job.status) != (attempt, Status.RUNNING):
            return
        try:
            if job.kind == "identification":
                result = _identify(job, store, folder)
            else:
                result = _fit(job, folder) if job.kind == "fit" else _search(job, store)
        except (InputError, StoreError) as error:
            choices = getattr(error, "candidates", None)
            message = str(error).replace(f"{folder}{os.sep}", "")
            store.jobs.end(job, Status.FAILED, error=message, result=choices and {"candidates": choices})
        else:
            store.jobs.end(job, Status.DONE, result=result)


def _end_with_the_server() -> None:
    """The server holds the other end of standard input, which closes however it dies."""
    os.read(0, 1)
    os._exit(1)


if __name__ == "__main__":
    threading.Thread(target=_end_with_the_server, daemon=True).start()
    if hasattr(os, "nice"):
        os.nice(5)  # so that the pages stay quick
    run(*map(int, sys.argv[1:]))
