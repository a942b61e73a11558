"""Run the queue's jobs, each in a process of its own, so that one can crash or be stopped alone."""

from __future__ import annotations

import logging
import os
import signal
import subprocess
import sys
import tempfile
import threading
import time
from dataclasses import dataclass
from typing import IO

from objectives.errors import shorten
from studies.errors import StoreError
from studies.jobs import Job, Jobs
from studies.records import Status

TICK_SECONDS = 0.25
_log = logging.getLogger("tuner.service")


@dataclass
class _Run:
    job: Job
    process: subprocess.Popen[bytes]
    errors: IO[bytes]
    began: float

    def stop(self) -> str:
        """End the process, and say how it ended."""
        self.process.kill()
        status = self.process.wait()
        with self.errors, self.process.stdin or self.errors:
            self.errors.seek(max(self.errors.seek(0, os.SEEK_END) - 2000, 0))
            lines = self.errors.read().decode(errors="replace").strip().splitlines()
        how = f"by signal {-status} ({signal.strsignal(-status)})" if status < 0 else f"with status {status}"
        return f"its process ended {how}." + "".join(f" {shorten(line, 300)}" for line in lines[-1:])


class Supervisor:
    def __init__(self, jobs: Jobs, db: str, *, workers: int, seconds: float) -> None:
        self._jobs, self._db, self._workers, self._seconds = jobs, db, workers, seconds
        self._runs: list[_Run] = []
        self._stopping, self._woken = False, threading.Event()
        self._thread = threading.Thread(target=self._watch, name="jobs", daemon=True)

    def start(self) -> None:
        self._thread.start()

    def wake(self) -> None:
        self._woken.set()

    def stop(self) -> None:
        """Running jobs go back in the queue, and resume at the next start."""
        self._stopping = True
        self.wake()
        self._thread.join()
        for run in self._runs:
            run.stop()
            self._jobs.release(run.job)

    def _launch(self, job: Job) -> None:
        errors = tempfile.TemporaryFile()  # noqa: SIM115 (it lives as long as the run)
        try:
            # A URL may hold a password, which a command line would show to every user of the machine.
            process = subprocess.Popen(
                [sys.executable, "-P", "-m", "tuner.service.worker", str(job.id), str(job.attempts)],
                stdin=subprocess.PIPE,
                stdout=subprocess.DEVNULL,
                stderr=errors,
                env=os.environ | {"TUNER_DB": self._db},
                start_new_session=True,
            )
        except OSError as error:
            errors.close()
            self._jobs.end(job, Status.FAILED, error=f"its process could not start ({error.strerror}).")
        else:
            self._runs.append(_Run(job, process, errors, time.monotonic()))

    def _tend(self) -> None:
        for run in list(self._runs):
            ended, late = run.process.poll() is not None, time.monotonic() - run.began > self._seconds
            if ended or late or not self._jobs.keep(run.job):
                self._runs.remove(run)
                reason = run.stop()
                if late and not ended:
                    reason = (
                        f"it ran past the limit of {self._seconds:g} s. Ask for less, or raise --job-seconds."
                    )
                # This changes nothing if the job has already ended, as it has unless it crashed.
                self._jobs.end(run.job, Status.FAILED, error=f"the job failed: {reason}")
        while len(self._runs) < self._workers and (job := self._jobs.claim()):
            self._launch(job)

    def _watch(self) -> None:
        while not self._stopping:
            try:
                self._tend()
            except StoreError as error:
                _log.warning("%s", error)
                time.sleep(1)
            self._woken.wait(TICK_SECONDS)
            self._woken.clear()
