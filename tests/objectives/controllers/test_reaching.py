from pathlib import Path

import numpy as np
import pytest
from scipy.integrate import solve_ivp

import tuner
from objectives.errors import InputError
from objectives.expressions.evaluate import Program

EXAMPLE = Path(__file__).parents[3] / "examples" / "reaching-law.toml"
PLANT = {
    "inputs": {"u": 0, "w": 0},
    "states": {"a": 0, "b": 0, "c": 0, "d": 0},
    "derivatives": {"a": "a*b + w + u", "b": "c", "c": "d - sin(b)", "d": "(2 + cos(a))*u - c"},
    "outputs": {"a": "a", "b": "b"},
}


def problem(**tune):
    return tuner.load_problem(
        {
            "plant": PLANT,
            "controller": {"type": "reaching", "continuous": True},
            "simulation": {"step": 0.01},
            "scenario": {"duration": 6, "setpoint": {"a": "0.5*cos(t)", "b": "0.3*sin(2*t)"}},
            "tune": tune,
        }
    )


def test_each_surface_obeys_the_reaching_law_while_its_set_point_moves():
    loaded = problem(delta=0.2)
    a, b, *_ = loaded.traces({"zeta1": 1, "eta1": 0.5, "zeta2": 2, "eta2": 1, "lambda2": 3, "delta": 0.2}, 1)[
        0
    ]

    def rates(_, z):
        s1, s2, e, slope = z
        reach = -np.array([1, 2]) * z[:2] / (np.abs(z[:2]) + 0.2) - [0.5 * s1, s2]
        return [*reach, slope, s2 - 6 * slope - 9 * e]

    t = loaded.loop.scenario.time
    expected = solve_ivp(rates, (0, t[-1]), [0.5, 6 * 0.6, 0, 0.6], t_eval=t, rtol=1e-9, atol=1e-12).y
    # A set point is held over each step, which delays it by half of one.
    assert 0.5 * np.cos(t) - a == pytest.approx(expected[0], abs=4e-3)
    assert 0.3 * np.sin(2 * t) - b == pytest.approx(expected[2], abs=4e-3)


def test_gains_are_numbered_unless_shared():
    assert list(problem().law.gains) == ["zeta1", "eta1", "delta1", "zeta2", "eta2", "delta2", "lambda2"]
    assert list(problem(delta=0.1).law.gains) == ["zeta1", "eta1", "delta", "zeta2", "eta2", "lambda2"]
    with pytest.raises(InputError, match="above 0"):
        problem(delta=0)


def test_the_example_is_the_computed_torque_law():
    loaded = tuner.load_problem(EXAMPLE)
    values = {name: value[0] for name, value in loaded.loop.values.items()}
    values |= {"g.zeta": 1, "g.eta": 2, "g.delta": 0.2, "g.lambda": 3, "y.angle": 0.4, "x.speed": -0.1}
    values |= {"r.angle": 0.5, "dr.angle": 0.3, "ddr.angle": -0.5}
    s = 0.4 + 3 * 0.1
    torque = 0.5 * (-0.5 + 3 * 0.4 + s / (s + 0.2) + 2 * s) - 0.2 * 0.1 + 2 * np.sin(0.4)
    assert Program(loaded.law.outputs)(values) == pytest.approx([torque])
