import json
import os
import signal
import subprocess
import sys
import time

import pytest

import tuner

SMALL = """
[plant]
transfer = "exp(-s)/(2*s + 1)"
[controller]
type = "pi"
sample_time = 0.05
[tune]
Kc = { min = 0.05, max = 20 }
Ti = { min = 0.1, max = 50 }
[scenario]
duration = 40
setpoint = 1
[objective]
minimize = "iae"
"""


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "small.toml").write_text(SMALL)
    return tmp_path


def start(*args, **options):
    return subprocess.Popen(
        [sys.executable, "-m", "tuner", *args], stdout=subprocess.PIPE, text=True, **options
    )


def test_optimize_then_show(run, folder):
    status, out, _ = run("optimize small.toml --json --plot a.png")
    result = json.loads(out)
    assert (status, result["study"], result["stable"]) == (0, "small-1", True)
    assert (folder / "a.png").read_bytes().startswith(b"\x89PNG")
    shown = json.loads(run("studies show small-1 --json")[1])
    assert shown["status"] == "done"
    assert {key: shown[key] for key in result} == result
    assert json.loads(run("studies list --json")[1])[0]["cost"] == result["cost"]
    assert "small-1" in run("studies list")[1]
    assert "tuned" in run("studies show small-1 --plot b.svg")[1]


def test_a_printed_built_in_is_the_same_problem(run, folder):
    for row in json.loads(run("problems --json")[1]):
        (folder / "copy.toml").write_text(run(f"problems {row['name']}")[1])
        for law in row["controllers"]:
            copy, own = (tuner.load_problem(name, controller=law) for name in ("copy.toml", row["name"]))
            assert copy.document == own.document


def test_a_diverging_simulation_exits_0_with_strict_json(run):
    status, out, _ = run("simulate small.toml --gain Kc=1e9 --gain Ti=1 --json --plot a.png")
    result = json.loads(out, parse_constant=pytest.fail)
    assert (status, result["stable"], result["cost"]) == (0, False, None)


def test_no_stabilising_settings_exit_3(run, folder):
    (folder / "bad.toml").write_text('[plant]\ntransfer = "exp(-2.5*s)/(s - 1)"')
    status, out, _ = run("optimize bad.toml --controller pid")
    assert status == 3
    assert "NEAREST MISS" in out
    assert "No stabilising settings" in out
    assert json.loads(run("studies show bad-1 --json")[1])["feasible"] is False
    assert json.loads(run("studies list --json")[1])[0]["cost"] is None


def test_laws_are_compared_in_one_escaped_report(run, folder):
    (folder / "p.toml").write_text(
        'description = "<script>x</script>"\n[plant]\ntransfer = "exp(-s)/(4*s + 1)"'
    )
    status, out, _ = run(
        "optimize p.toml --controller pi --controller pid --study both --report r.html --json"
    )
    result = json.loads(out)
    assert (status, [one["study"] for one in result["comparison"]]) == (0, ["both-pid", "both-pi"])
    page = (folder / "r.html").read_text()
    assert "&lt;script&gt;" in page
    assert "<script" not in page
    assert "http" not in page.replace("data:image", "").split("base64")[0]
    loop = json.loads(run("analyze --study both-pid --json --plot n.png")[1])["loop"]
    assert loop["metrics"]["ms"] == pytest.approx(result["metrics"]["ms"])
    assert "slowest poles" in run("analyze both-pi")[1]


@pytest.mark.parametrize(
    ("line", "cause"),
    [
        ("optimize unstable-fopdt --set epsilom=1", 'Did you mean "epsilon"'),
        ("optimize unstable-fodpt", 'Did you mean "unstable-fopdt"'),
        ("optimize broken.toml", "not valid TOML"),
        ("optimize absent.toml", "absent.toml"),
        ("optimize small.toml --db small.toml", "database"),
        ("optimize small.toml --trials 0", "--trials"),
        ("optimize small.toml --plot a.doc", "no format"),
        ("simulate unstable-fopdt --set epsilon=1.9", "--gain K_D="),
        ("simulate small.toml --gain Kc", "NAME=VALUE"),
        ("studies show none", "none"),
    ],
)
def test_bad_input_exits_2(run, folder, line, cause):
    (folder / "broken.toml").write_text("[plant\n")
    status, out, err = run(line)
    assert (status, out) == (2, "")
    assert cause in err
    assert (folder / "small.toml").read_text() == SMALL


@pytest.mark.parametrize("how", [signal.SIGINT, signal.SIGKILL])
def test_the_same_command_resumes(folder, how):
    (folder / "long.toml").write_text(SMALL.replace("duration = 40", "duration = 50000"))

    def rows():
        with tuner.open_store() as store:
            return store.rows()

    # A shell may start the tests with Ctrl-C ignored, which a child would inherit.
    process = start("optimize", "long.toml", preexec_fn=lambda: signal.signal(signal.SIGINT, signal.SIG_DFL))
    while process.poll() is None and not any(row["trials"] for row in rows()):
        time.sleep(0.05)
    process.send_signal(how)
    process.communicate()
    assert [row["status"] for row in rows()] == ["interrupted"]
    resumed = tuner.optimize("long.toml")
    assert resumed.study == "long-1"
    with tuner.open_store() as store:
        assert not store.trials("long-1").duplicated(["Kc", "Ti"]).any()
        assert len(store.trials("long-1")) == resumed.evaluations


def test_two_commands_share_a_new_database_and_a_damaged_cache(folder):
    env = os.environ | {"TUNER_CACHE": str(folder / "cache")}
    for _ in range(2):
        both = [start("optimize", "small.toml", "--json", "--trials", "50", env=env) for _ in range(2)]
        first, second = (json.loads(process.communicate()[0]) for process in both)
        assert first["gains"] == second["gains"]
        assert first["study"] != second["study"]
        cached = list((folder / "cache").rglob("*.o"))
        for path in cached:
            path.write_bytes(b"damaged")


def test_light_commands_import_no_numerics():
    code = "import sys, tuner.cli.main, tuner.archive; print({'numpy'} & set(sys.modules))"
    assert subprocess.check_output([sys.executable, "-c", code], text=True).strip() == "set()"
