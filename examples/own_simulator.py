"""A valve with backlash, which a problem file cannot describe.

Run: tuner optimize examples/own_simulator.py:sticky_valve
"""

import tuner


@tuner.simulator(
    tune={"Kc": (0.1, 20), "Ti": (0.5, 100)},
    constants={"backlash": 0.05},
    minimize="iae",
    constraints=["peak <= 1.05"],
    baselines={"cautious": {"Kc": 1, "Ti": 10}},
)
def sticky_valve(Kc, Ti, backlash):
    """PI control of a lag with dead time, through a valve with backlash; all values are assumed."""
    h, y, integral, valve, errors = 0.1, 0.0, 0.0, 0.0, []
    pipe = [0.0] * 20
    for k in range(800):
        e = 1 - y
        u = Kc * (e + integral / Ti)
        integral += h * e
        valve = min(max(valve, u - backlash), u + backlash)
        y, pipe[k % 20] = y + h * (pipe[k % 20] - y) / 10, valve
        errors.append(e)
    return {"iae": h * sum(map(abs, errors)), "peak": 1 - min(errors), "error": errors}
