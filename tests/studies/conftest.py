import subprocess
import sys
import textwrap
import time
from dataclasses import replace

import pytest

from studies.records import StudySpec, Trial
from studies.store import Store

SPEC = StudySpec(
    problem_name="oven",
    controller="pid",
    constants={"K": 2.0, "tau": 30.0},
    problem={"plant": {"transfer": "K/(tau*s+1)"}, "scenario": {"setpoint": [[0, 1.5]]}},
    fingerprint="abc",
    method="default",
    seed=1,
    budget=100,
    versions={"tuner": "0.1.0"},
)

CHILD_PRELUDE = f"""
import sys
from studies.errors import StoreError
from studies.records import StudySpec, Trial
from studies.store import Store
spec = {SPEC!r}
def trials(numbers):
    return [Trial(n, "screen", dict(Kc=n / 7), (1.0,), 0.0, 0.0, True, True, (), dict()) for n in numbers]
"""


@pytest.fixture
def spec():
    return SPEC


@pytest.fixture
def path(tmp_path):
    """For the tests of SQLite's own file. The others take `database`, and so run on PostgreSQL too."""
    return tmp_path / "tuner.db"


@pytest.fixture
def store(database):
    with Store(database) as store:
        yield store


@pytest.fixture
def file_store(path):
    with Store(path) as store:
        yield store


@pytest.fixture
def trials():
    template = Trial(0, "screen", {}, (2.5, None), 0.25, 0.0, True, False, (-0.25, None), {"ise": 2.5})

    def make(numbers, **changes):
        return [replace(template, **{"number": n, "gains": {"Kc": n / 7}, **changes}) for n in numbers]

    return make


@pytest.fixture
def spawn():
    """Start Python on a script that can use `Store`, `spec` and `trials`."""
    children = []

    def start(script, *arguments):
        command = [sys.executable, "-c", CHILD_PRELUDE + textwrap.dedent(script), *map(str, arguments)]
        children.append(subprocess.Popen(command, stdin=subprocess.PIPE, stdout=subprocess.PIPE, text=True))
        return children[-1]

    yield start
    for child in children:
        with child:
            child.kill()


@pytest.fixture
def wait_until():
    """Poll for a condition. The deadline is there only to turn a hang into a failure."""

    def wait(condition):
        deadline = time.monotonic() + 60
        while not condition():
            assert time.monotonic() < deadline, "the condition never came true"
            time.sleep(0.01)

    return wait
