import numpy as np
import pytest
from scipy import signal

import tuner
from objectives.controllers.linearizing import usual_bounds
from objectives.errors import InputError
from objectives.expressions.evaluate import Program

THIRD_ORDER = {
    "inputs": {"u": 0.5},
    "states": {"a": 0, "b": 0, "c": 0},
    "derivatives": {"a": "b + a^2", "b": "c - sin(a)", "c": "(2 + cos(a))*(u - 0.5) - c*b"},
    "outputs": {"y": "a"},
}
COUPLED = {
    "inputs": {"u": 0, "w": 0},
    "states": {"a": 0, "b": 0, "c": 0},
    "derivatives": {"a": "a*b + w", "b": "c", "c": "-sin(b) + (1 + a^2)*u + 2*w"},
    "outputs": {"a": "a", "b": "b"},
}


def problem(plant, controller=(), **sections):
    sampled = "sample_time" in controller
    document = {
        "plant": plant,
        "controller": {"type": "linearizing", "continuous": not sampled} | dict(controller),
        "scenario": {"duration": 10, "setpoint": 0.5},
        "objective": {"minimize": "ise"},
    }
    return tuner.load_problem(document | ({} if sampled else {"simulation": {"step": 0.01}}) | sections)


def scalar(rate, output="x", **plant):
    return {
        "inputs": {"u": 1},
        "states": {"x": 1},
        "derivatives": {"x": rate},
        "outputs": {"y": output},
    } | plant


def step(loaded, *coefficients):
    return 0.5 * signal.step(([coefficients[-1]], [1, *coefficients]), T=loaded.loop.scenario.time)[1]


def inputs_at(loaded, **values):
    known = {name: value[0] for name, value in loaded.loop.values.items()}
    known |= {name.replace("_", ".", 1): value for name, value in values.items()}
    return Program(loaded.law.outputs)(known)


def codes(loaded):
    return [notice.code for notice in loaded.law.review(loaded.loop.scenario)]


def test_relative_degree_three_follows_its_polynomial():
    loaded = problem(THIRD_ORDER)
    y, u = loaded.traces({"a0": 16, "a1": 32, "a2": 24, "a3": 8}, 1)[0]
    assert y == pytest.approx(step(loaded, 8, 24, 32, 16), abs=1e-7)
    assert u[0] == pytest.approx(0.5)


def test_two_sampled_inputs_are_decoupled_and_an_output_may_have_its_own_gain():
    loaded = problem(COUPLED, {"sample_time": 0.001}, tune={"a0_b": 1})
    a, b, *_ = loaded.traces({"a0": 2, "a1": 3, "a0_b": 1, "a2": 3}, 1)[0]
    assert a == pytest.approx(step(loaded, 3, 2), abs=1e-3)
    assert b == pytest.approx(step(loaded, 3, 3, 1), abs=1e-3)


def test_an_inverse_response_is_unstable_however_well_the_output_tracks():
    result = tuner.simulate(problem({"transfer": "(1 - s)/((s + 1)*(s + 2))"}), {"a0": 1, "a1": 2})
    assert result.stable is False
    assert {"zero-dynamics", "state-feedback"} <= {notice.code for notice in result.warnings}


def test_the_start_is_bumpless_away_from_rest():
    loaded = problem(scalar("3*u - x^2"))
    known = {name: value[0] for name, value in loaded.loop.values.items()} | {"g.a1": 4}
    (start,) = Program([loaded.law.flows["I"][0]])(known)
    assert inputs_at(loaded, c_I=start, g_a1=4, y_y=1) == pytest.approx([1])


def test_a_state_that_is_an_output_is_read_from_its_sensor():
    read = problem(THIRD_ORDER).law.outputs[0].symbols
    assert {"y.y", "x.b"} <= read
    assert "x.a" not in read


def test_regularization_of_several_inputs():
    loaded = problem(COUPLED, {"regularization": 0.3})
    found = inputs_at(loaded, c_I_a=1, c_I_b=2, g_a1=0, g_a2=0, y_a=1, y_b=0, x_c=0)
    b = np.array([[0, 1], [2, 2]])
    assert found == pytest.approx(b.T @ np.linalg.solve(0.3 * np.eye(2) + b @ b.T, [1, 2]))


def test_a_later_input_allows_for_the_limit_of_an_earlier_one():
    plant = COUPLED | {"states": {"a": 0, "b": 0}, "inputs": {"u": 1, "w": 0}}
    plant["derivatives"] = {"a": "u - 1", "b": "u*w"}
    found = inputs_at(problem(plant, {"limits": {"u": [0.5, 2]}}), c_I_a=9, c_I_b=6, g_a1=0, y_a=0, y_b=0)
    assert found == pytest.approx([10, 3])


def test_a_measured_load_on_a_driven_input_is_taken_off():
    scenario = {"duration": 10, "load": 0.25}
    loaded = problem(scalar("u - x"), {"measured": ["u"]}, scenario=scenario)
    assert inputs_at(loaded, c_I=0, g_a1=0, y_y=1, d_u=0.25) == pytest.approx([0.75])


def test_a_delay_is_warned_of():
    assert codes(problem({"transfer": "exp(-0.1*s)/(s + 1)"}, {"sample_time": 0.05})) == ["delay-ignored"]


@pytest.mark.parametrize(
    ("plant", "controller", "cause"),
    [
        (scalar("u^2 - x"), {}, "not affine in u"),
        (scalar("sat(u/2) - x"), {}, "not affine in u"),
        (scalar("u - x", "x + u"), {}, "relative degree is 0"),
        (scalar("u - x", "z", states={"x": 1, "z": 0}, derivatives={"x": "u", "z": "-z"}), {}, "no relative"),
        (COUPLED | {"derivatives": {"a": "u + w", "b": "2*(u + w)", "c": "-c"}}, {}, "singular everywhere"),
        (COUPLED | {"derivatives": {"a": "u*w", "b": "u + w", "c": "-c"}}, {}, "not affine in u, w"),
        (COUPLED, {"inputs": ["u"]}, "differ in number"),
        (COUPLED, {"inputs": ["u", "v"]}, "unknown input"),
        (COUPLED, {"regularization": -1}, "0 or more"),
    ],
)
def test_what_cannot_be_inverted_is_refused(plant, controller, cause):
    with pytest.raises(InputError, match=cause):
        problem(plant, controller)


@pytest.mark.parametrize("order", [2, 3, 4])
def test_usual_bounds_hold_equal_poles_at_the_plants_pace(order):
    names = [f"a{k}" for k in range(order)]
    for name, value in zip(names, np.poly([-0.2 / 30] * order)[::-1], strict=False):
        for low, high in (usual_bounds(name, 30), usual_bounds(name, 30, names)):
            assert low < value < high
    assert usual_bounds("Kc", 30) is None
