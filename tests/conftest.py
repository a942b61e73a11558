import shlex
import sys
from pathlib import Path

import pytest

from tuner.cli.main import main

ROOT = Path(__file__).parent.parent


@pytest.fixture(scope="session", autouse=True)
def kernel_cache(tmp_path_factory):
    """A new cache for each run of the suite, shared by its workers."""
    base = tmp_path_factory.getbasetemp()
    with pytest.MonkeyPatch.context() as patch:
        patch.setenv("TUNER_CACHE", str((base.parent if base.name.startswith("popen") else base) / "kernels"))
        patch.delenv("TUNER_DB", raising=False)
        yield


@pytest.fixture
def run(monkeypatch, capsys):
    """Run a command line in this process, and return its status, output and errors."""

    def call(line):
        monkeypatch.setattr(sys, "argv", ["tuner", *shlex.split(line)])
        with pytest.raises(SystemExit) as exit_:
            main()
        return exit_.value.code, *capsys.readouterr()

    return call


@pytest.fixture
def reference_data():
    folder = ROOT.parent / "shared" / "data"
    if not folder.is_dir():
        pytest.skip("the reference data are not beside this checkout")
    return folder


@pytest.fixture
def reference_problems():
    folder = ROOT.parent / "shared" / "problems"
    if not folder.is_dir():
        pytest.skip("the reference problem files are not beside this checkout")
    return folder


@pytest.fixture
def pi_loop():
    """A problem with a PI law on a transfer function; keyword arguments extend its sections."""

    def build(transfer="K*exp(-L*s)/(2*s + 1)", **sections):
        document = {
            "constants": {"K": 1.0, "L": 0.5},
            "plant": {"transfer": transfer} if transfer else {},
            "controller": {"type": "pi", "sample_time": 0.05},
            "tune": {"Kc": {"min": 0.05, "max": 20}, "Ti": {"min": 0.1, "max": 50}},
            "scenario": {"duration": 40, "setpoint": 1},
            "objective": {"minimize": "iae"},
        }
        return document | {name: document.get(name, {}) | keys for name, keys in sections.items()}

    return build
