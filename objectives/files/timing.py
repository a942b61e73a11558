"""The sample time and the length of the run."""

from __future__ import annotations

from collections.abc import Mapping

from objectives.errors import InputError
from objectives.expressions.scope import Source, numeric_scope
from objectives.files.schema import ProblemFile

MAX_SAMPLES = 2_000_000
MAX_DELAY_SAMPLES = 100_000


def _positive(source: Source | None, place: str, constants: Mapping[str, float]) -> float:
    assert source is not None
    value = numeric_scope(constants).number(source, place)
    if value <= 0:
        raise InputError(f"{place}: this is {value:g}. It must be above 0.")
    return value


def read_timing(
    file: ProblemFile, constants: Mapping[str, float], longest_delay: float
) -> tuple[float, float]:
    """The sample time and the duration of a completed file."""
    h = _positive(file.controller.sample_time, "[controller] sample_time", constants)
    duration = _positive(file.scenario.duration, "[scenario] duration", constants)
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
    return h, duration
