import json

import numpy as np
import pandas as pd
import pytest

import tuner


def test_a_sweeps_rule_holds_on_the_loop_in_any_units(family, run):
    sweep = tuner.sweep(family, {"ratio": "0.2:1.6:0.2"}, study="s", jobs=1)
    status, out, _ = run("fit s --name mine --out mine.json --plot fit.png --jobs 1 --json")
    shown = json.loads(out)
    assert status == 0
    assert shown["validation"]["passed"]
    assert [row["set"]["ratio"] for row in shown["validation"]["points"]] == pytest.approx(
        np.arange(0.3, 1.6, 0.2)
    )
    assert shown["free"] == {"K": "any sign", "tau": "same sign"}
    assert shown["formulas"].keys() == shown["max_error_percent"].keys() == {"Kc", "Ti"}
    assert len(tuner.open_store().sweep("s").points) == len(sweep.points)

    plant = {"ratio": 0.77, "K": -35, "tau": 240}
    gains = tuner.rule("mine", set=plant).gains
    assert gains == tuner.rule("mine.json", set={"L": 0.77 * 240, "K": -35, "tau": 240}).gains
    tried = tuner.simulate(family, gains, set=plant)
    assert tried.feasible and tried.stable
    assert tried.cost < 1.02 * tuner.optimize(family, set=plant).cost
    assert "times 1 / K" in run("rule mine")[1]


def test_a_form_that_cannot_work_is_reported(family):
    tuner.sweep(family, {"ratio": "log:0.1:3:6"}, study="s", jobs=1)
    fit = tuner.fit("s", form="constant", jobs=1)
    assert not fit.validation["passed"]
    assert fit.validation["max_excess_percent"] > 20
    assert "validation" in {notice.code for notice in tuner.rule(fit.rule, set={"ratio": 0.12}).warnings}


def test_a_scale_that_the_loop_does_not_follow_is_held(family):
    family.write_text(family.read_text().replace('L = "ratio * tau"', 'L = "ratio"'))
    rule = tuner.fit(tuner.sweep(family, {"ratio": "0.4:1:0.2"}, jobs=1), jobs=1).rule
    assert list(rule.free) == ["K"]
    with pytest.raises(tuner.InputError, match="holds only for tau = 1"):
        tuner.rule(rule, set={"ratio": 0.5, "tau": 30})


def test_the_published_table(family, run, reference_data):
    shown = json.loads(
        run(f"fit {reference_data}/published_smc_settings.csv --x epsilon --json --plot t.png")[1]
    )
    assert shown["breaks"]["K_D"] == [[0.9, 1.0], [1.4, 1.5]]
    assert shown["max_error_percent"]["K_D"] < 1
    first = shown["coefficients"]["K_D"]
    assert first["a1"]["interval"][0] < 1.3889 < first["a1"]["interval"][1]
    assert (first["a1"]["value"], first["b1"]["value"]) == pytest.approx((1.3889, -0.33), rel=1e-4)
    assert shown["validation"] is None
    assert "break" in {notice.code for notice in tuner.rule(shown["rule"], set={"epsilon": 0.93}).warnings}


def test_a_form_in_other_gains(family):
    x = np.arange(1, 9) / 10
    table = pd.DataFrame({"x": x, "K_D": 0.8 * x**-0.76, "lambda1": 1 / x - 1})
    table["delta"] = 0.68 + 0.12 * table["K_D"] * table["lambda1"]
    fit = tuner.fit(table, x="x", form="a + b*K_D*lambda1")
    assert fit.formulas["delta"] == "0.68 + 0.12*K_D*lambda1"
    assert fit.formulas["K_D"] == "0.8*x^-0.76"
    assert max(fit.max_error_percent.values()) < 1e-6
    with pytest.raises(tuner.InputError, match='unknown name "lambda1"'):
        tuner.fit(table.drop(columns="lambda1"), x="x", form="delta=a + b*K_D*lambda1")
    with pytest.raises(tuner.InputError, match="circular"):
        tuner.fit(table, x="x", form={"delta": "a*K_D", "K_D": "a*delta"})


def test_fitting_again_keeps_the_earlier_rule(family):
    table = pd.DataFrame({"x": [1, 2, 3, 4], "y": [2, 4, 6, 8]})
    assert [tuner.fit(table).rule.name for _ in range(2)] == ["table-rule", "table-rule-2"]


@pytest.mark.parametrize(
    ("text", "options", "expected"),
    [
        ("x,y\n1,2\n2,3\n", "", "only 2 distinct points"),
        ("x,y\n1,2\n1,3\n1,4\n1,5\n", "", "only 1 distinct point"),
        ("x,y\n1,2\n2,4\n3,6\n4,8\n", "--x z", '"z"'),
        ("x,y\n0,1\n1,2\n2,3\n3,5\n", "--form power", "above zero"),
        ("x,y\n1,2\n2,4\n3,6\n4,8\n", "--form powr", 'Did you mean "power"'),
        ("x,y\n1,2\n2,4\n2,4\n3,6\n4,8\n5,10\n", "", 5.0),
        ("x,y\n1,2\n2,\n,7\n3,6\n4,8\n5,10\n", "", 5.0),
        ("x,y\n-1,-4\n0,-2\n1,0\n2,2\n3,4\n4,6\n", "", 3.0),
    ],
)
def test_awkward_tables(family, run, text, options, expected):
    (family.parent / "t.csv").write_text(text)
    status, _, error = run(f"fit t.csv --name r {options}")
    if isinstance(expected, str):
        assert status == 2
        assert expected in error
    else:
        assert tuner.rule("r", set={"x": 2.5}).gains["y"] == pytest.approx(expected)


@pytest.mark.parametrize("name", ["unstable-fopdt", "unstable-fopdt-smc", "rojas-2004"])
def test_a_fit_cannot_hide_a_shipped_rule(family, name):
    before = tuner.load_rule(name)
    with pytest.raises(tuner.InputError, match="shipped rule"):
        tuner.fit(pd.DataFrame({"x": [1, 2, 3, 4], "y": [2, 4, 6, 8]}), name=name)
    assert tuner.load_rule(name) == before


def test_a_sweeps_trials_can_be_chosen_by_its_constant(family):
    tuner.sweep(family, {"ratio": "0.4,0.8"}, study="s", jobs=1, trials=100)
    with tuner.open_store() as store:
        total, rows = store.trial_rows("s", where="ratio > 0.5")
        assert {row["study"] for row in rows} == {store.sweep("s").points[1].result["study"]}
    assert total == len(rows)


def test_a_sign_that_no_point_has_is_pointed_out(family):
    table = pd.DataFrame({"x": [1, 2, 3, 4, 5], "Td": [0, 0, 0.1, 1, 3]})
    assert "sign" in {notice.code for notice in tuner.fit(table, form="linear").warnings}
    assert "sign" not in {notice.code for notice in tuner.fit(table.eval("Td = x - 1")).warnings}
