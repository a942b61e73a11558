"""The sample time and the length of the run."""

from __future__ import annotations

from collections.abc import Mapping

from objectives.errors import InputError
from objectives.expressions.scope import numeric_scope
from objectives.files.schema import ProblemFile
from objectives.plants.plant import Plant
from objectives.plants.reduction import first_order

MAX_SAMPLES = 2_000_000
MAX_DELAY_SAMPLES = 100_000


def read_timing(
    file: ProblemFile, plant: Plant, constants: Mapping[str, float], longest_delay: float
) -> tuple[float, float, dict[str, float]]:
    """The sample time, the duration, and those of the two that were drawn from the plant."""
    places = {"sample_time": "[controller] sample_time", "duration": "[scenario] duration"}
    given = {"sample_time": file.controller.sample_time, "duration": file.scenario.duration}
    values, chosen = {}, {}
    for key, source in given.items():
        if source is not None:
            values[key] = numeric_scope(constants).number(source, places[key])
            if values[key] <= 0:
                raise InputError(f"{places[key]}: this is {values[key]:g}. It must be above 0.")
            continue
        model = first_order(plant, constants)
        lag = model.tau * abs(model.sigma) if model else 0.0
        pace = max(model.t0, lag / 20) if model else 0.0
        if not pace:
            raise InputError(f"{places[key]}: this is missing, and the plant suggests no time scale. Add it.")
        guess = pace / 20 if key == "sample_time" else 50 * pace + 5 * lag
        values[key] = chosen[key] = float(f"{guess:.2g}")
    h, duration = values["sample_time"], values["duration"]
    if not 2 <= duration / h <= MAX_SAMPLES:
        raise InputError(
            f"[scenario] duration: {duration:g} at a sample time of {h:g} is {duration / h:.3g} samples, "
            f"and a run has from 2 to {MAX_SAMPLES:,}. Change the duration or the sample time."
        )
    if longest_delay / h > MAX_DELAY_SAMPLES:
        raise InputError(
            f"[plant]: the delay is {longest_delay / h:.3g} samples, and the limit is {MAX_DELAY_SAMPLES:,}. "
            "Use a longer sample time."
        )
    if longest_delay >= duration:
        raise InputError(
            f"[scenario] duration: the run ends before the delay of {longest_delay:g} has passed. "
            "Make it longer."
        )
    return h, duration, chosen
