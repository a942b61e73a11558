"""The plain values that go into the store and come out of it."""

from dataclasses import dataclass
from datetime import datetime
from enum import StrEnum
from typing import Any


class Status(StrEnum):
    """Where a study stands. Records hold the plain text, which compares equal to these."""

    QUEUED = "queued"
    RUNNING = "running"
    INTERRUPTED = "interrupted"
    DONE = "done"
    FAILED = "failed"
    CANCELLED = "cancelled"


@dataclass(frozen=True)
class Trial:
    """One evaluated set of gains. Floats are finite, or None where there is no value."""

    number: int
    stage: str
    gains: dict[str, float]
    costs: tuple[float | None, ...]
    violation: float
    instability: float
    stable: bool | None
    feasible: bool
    margins: tuple[float | None, ...]
    metrics: dict[str, float | None]
    error: str | None = None


@dataclass(frozen=True)
class StudySpec:
    """What a study is to do. `problem` is the resolved problem with any data that it reads."""

    problem_name: str
    controller: str
    constants: dict[str, Any]
    problem: dict[str, Any]
    fingerprint: str
    method: str
    seed: int
    budget: int
    versions: dict[str, str]
    kind: str = "optimize"
    parent: str | None = None


@dataclass(frozen=True)
class Study:
    """A stored study without its trials. `result` is None until it is done; times are UTC."""

    id: int
    name: str
    kind: str
    parent: str | None
    problem_name: str
    controller: str
    constants: dict[str, Any]
    problem: dict[str, Any]
    fingerprint: str
    method: str
    seed: int
    budget: int
    versions: dict[str, str]
    status: str
    result: dict[str, Any] | None
    error: str | None
    trial_count: int
    created: datetime
    updated: datetime


@dataclass(frozen=True)
class StudySummary:
    """One line in a list of studies. `cost` and `feasible` are None until the study is done."""

    name: str
    kind: str
    parent: str | None
    problem_name: str
    controller: str
    constants: dict[str, Any]
    method: str
    status: str
    trial_count: int
    cost: float | None
    feasible: bool | None
    created: datetime
    updated: datetime
