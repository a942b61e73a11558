"""Write simulated-step.csv: two steps on an oven with K = 1.8 degC/%, tau = 120 s and t0 = 15 s."""

from pathlib import Path

import numpy as np

time = np.arange(0, 1300, 2)
heater, temperature = np.full(len(time), 30), np.full(len(time), 75.0)
for when, size in ((60, 15), (700, -10)):
    heater[time >= when] += size
    temperature += 1.8 * size * (1 - np.exp(-np.maximum(time - when - 15, 0) / 120))
temperature += np.random.default_rng(1).normal(0, 0.2, len(time))

lines = ["# Simulated by simulate_step.py, not measured", "Time (s),Heater (%),Temperature (degC)"]
lines += [f"{t},{u},{y:.1f}" for t, u, y in zip(time, heater, temperature, strict=True)]
Path(__file__).with_name("simulated-step.csv").write_text("\n".join(lines) + "\n")
