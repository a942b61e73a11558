import json
import subprocess
import sys

import numpy as np
import pytest

import tuner

OWN = ["unstable-fopdt-smc", "unstable-fopdt-pi", "stable-fopdt-smc", "stable-fopdt-pi"]
# The best known mean ISE at epsilon = 0.1, 0.2, ... 1.8, from a separate simulation.
BEST = [0.1522, 0.3113, 0.4822, 0.6658, 0.8636, 1.077, 1.308, 1.561, 1.844, 2.164]
BEST += [2.531, 2.964, 3.479, 4.106, 4.906, 5.992, 7.748, 10.6]


def tried(name, plant):
    rule = tuner.load_rule(name)
    return tuner.simulate(
        rule.problem, tuner.rule(rule, set=plant).gains, set=plant, controller=rule.controller
    )


def test_the_sliding_mode_rule_is_near_the_best_known_cost():
    for i, best in enumerate(BEST):
        assert tried("unstable-fopdt", {"epsilon": (i + 1) / 10}).cost < 1.02 * best


@pytest.mark.parametrize("name", OWN)
def test_shipped_rules_hold_on_random_plants(name):
    rng, (low, high) = np.random.default_rng(1), tuner.load_rule(name).range["epsilon"]
    for epsilon in (low, high, *rng.uniform(low, high, 6)):
        plant = {
            "epsilon": epsilon,
            "K": rng.choice([-1, 1]) * 10 ** rng.uniform(-3, 3),
            "tau": 10 ** rng.uniform(-3, 4),
        }
        result = tried(name, plant)
        assert result.stable and result.feasible, plant


@pytest.mark.parametrize(
    ("name", "baseline"),
    [
        ("sivaramakrishnan-2007", "published formulas"),
        ("rojas-2004", "Rojas et al. 2004"),
        ("camacho-smith-2000", "Camacho and Smith 2000"),
    ],
)
def test_published_rules_agree_with_the_baselines(name, baseline):
    rule = tuner.load_rule(name)
    for epsilon in np.linspace(*rule.range["epsilon"], 18):
        plant = {"epsilon": epsilon, "K": -3, "tau": 40}
        expected = tuner.load_problem(rule.problem, set=plant).baselines[baseline]
        assert tuner.rule(rule, set=plant).gains == pytest.approx(expected)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ("--set epsilon=1.9", "outside the rule's range"),
        ("--set t0=60 --set tau=30", "epsilon = 2 is outside"),
        ("--set K=2", "no value for epsilon"),
        ("--set epsilon=1 --set K=0", "other than 0"),
        ("--set epsilon=1 --set tau=-1 --extrapolate", "above 0"),
        ("--set epsilon=1 --set t0=5", "Leave out one"),
        ("--set epsilon=nan", "epsilon"),
        ("--set epsilom=1", 'Did you mean "epsilon"'),
        ("--set epsilon=2.5 --extrapolate", "no value here"),
    ],
)
def test_refusals(family, run, options, message):
    status, _, error = run(f"rule unstable-fopdt {options}")
    assert status == 2
    assert message in error


def test_extrapolation_and_assumed_constants_are_flagged(family, run):
    shown = json.loads(run("rule unstable-fopdt --set ε=0.09 --extrapolate --json")[1])
    assert [notice["code"] for notice in shown["warnings"]] == ["extrapolated", "assumed"]
    assert all(name in run("rule")[1] for name in OWN)
    assert not (family.parent / "tuner.db").exists()


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("{", "not a rule in JSON"),
        ('{"format": 2}', "newer release"),
        ('{"range": {"x": [2, 1]}, "formulas": {"k": "x"}}', "reversed"),
        ('{"range": {"x": [0, 1]}, "formulas": {"k": "__import__(1)"}}', "formulas.k"),
        ('{"range": {"x": [0, 1]}, "formula": {}}', 'Did you mean "formulas"'),
    ],
)
def test_bad_rule_files(family, run, text, message):
    (family.parent / "r.json").write_text(text)
    status, _, error = run("rule r.json --set x=1")
    assert status == 2
    assert message in error


def test_a_rule_loads_no_heavy_library(family):
    code = (
        "import sys, tuner.cli.main; tuner.rule('stable-fopdt', set={'epsilon': 1}); "
        "assert not {'numba', 'sympy', 'matplotlib', 'scipy', 'pandas', 'optuna'} & sys.modules.keys()"
    )
    subprocess.run([sys.executable, "-c", code], check=True)
