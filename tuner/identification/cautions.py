"""What is refused, and what the user must hear before trusting a model."""

from __future__ import annotations

from collections.abc import Iterator, Mapping

import numpy as np

from objectives.errors import InputError, Notice, shorten
from tuner.identification.columns import is_stepped, moves, named_role
from tuner.identification.estimates import Estimate
from tuner.identification.log import Log
from tuner.identification.models import DRIFTS, RICHER, TITLES, Candidate, regress
from tuner.identification.record import Mask
from tuner.identification.selection import Judge

POOR_FIT = 80.0


def refuse_or_doubt(log: Log, used: Mask, judge: Judge) -> Iterator[Notice]:
    (u, y), record, best = log.names, judge.record, judge.simplest()
    static = regress(np.array([np.ones(len(record.time)), log.input[used] - log.base]), record.output)[1]
    if static @ static < min(judge.closest.error, 0.5 * record.variation):
        raise InputError(
            f"{y} follows {u} within the same row, so the log shows no dynamics. {u} may be a second sensor, "
            "or a controller's answer to noise, or the columns are swapped. Use the actuator's signal as "
            "--input, step it or the set point, and log several samples in each time constant."
        )
    doubt = judge.doubt(best)
    # An integrator's response to one early step is nearly a straight line too, but for its flat start.
    line = regress(np.array([np.ones(len(record.time)), record.time]), record.output)[1]
    bends = best.start == "rest" and best.error < 0.9 * (line @ line) and record.moves[1] < 0.2 * record.span
    if doubt == "drift" and (bends or not record.moves_later) and best.fit_percent(record) > 75:
        yield Notice(
            "drift",
            f"{u} moves only at the start, and {y} is close to a ramp, so a drift would look the same. "
            "Confirm the model with a step back.",
        )
    elif doubt:
        cause = (
            "it only drifts, as it would without" if doubt == "drift" else "it varies like noise, whatever"
        )
        raise InputError(
            f"{y} does not respond to {u}: {cause} the input{'' if doubt == 'drift' else ' does'}. "
            "A valve that sticks or saturates looks like this too, as does an unstable plant under control. "
            "Check the columns, or repeat the test from rest with larger steps, up and down."
        )


def about_fit(judge: Judge, found: Candidate) -> Iterator[Notice]:
    record, best, first = judge.record, judge.simplest(), judge.simplest("fopdt")
    percent = found.fit_percent(record)
    rings = len(best.point) > 2 and best.point[2] < np.log(0.7)
    beaten = best.model != found.model and judge.beats(best, found)
    better = f"Another model fits {best.fit_percent(record):.1f}%: use --model {best.model}."
    if percent < POOR_FIT or (
        beaten and (rings or best.model in RICHER or best.fit_percent(record) > percent + 5)
    ):
        if beaten:
            cause = f"{'The response is underdamped. ' if rings else ''}{better}"
        elif np.mean(np.diff(found.residual) ** 2) > 1.4 * np.mean(found.residual**2):
            cause = "What is left looks like noise, so go by the intervals, or repeat with a larger step."
        else:
            cause = "A disturbance, a nonlinearity or other dynamics are at work: look at the plot."
        yield Notice(
            "poor-fit",
            f"The fit is poor: the {TITLES[found.model]} model reaches {percent:.1f}%, and gains "
            f"tuned on it may not suit the plant. {cause}",
        )
    elif beaten:
        yield Notice("better-model", better)
    if rival := judge.opposite(found):
        yield Notice(
            "uncertain-sign",
            f"A gain of the opposite sign fits as well ({rival.fit_percent(record):.1f}%), and gains of the "
            "wrong sign make the loop run away. Step up and down several times, then fit again.",
        )
    if rings and len(found.point) > 2:
        yield Notice(
            "underdamped",
            f"The response is underdamped, so first order is a poor model "
            f"({first.fit_percent(record):.1f}%), and rules made for it do not apply.",
        )


def about_test(log: Log, judge: Judge, found: Candidate, values: Mapping[str, Estimate]) -> Iterator[Notice]:
    span, record = float(log.time[-1]), judge.record
    step, delay = record.step * span, values["t0"].value
    seen = record.observed * span - delay
    if found.model == "integrating":
        if not judge.beats(judge.simplest("fopdt"), found):
            yield Notice(
                "integrating",
                f"{log.names[1]} shows no sign of settling. If the plant does settle, the test is too short "
                "to separate K from tau, and this K is their ratio.",
            )
    else:
        lag = max(
            (values[name] for name in ("tau", "tau1", "tau3") if name in values), key=lambda one: one.value
        )
        if lag.value > seen / 2 or (lag.value > seen / 5 and values["K"].spread > 0.25):
            yield Notice(
                "short-test",
                f"The test is too short to separate K from tau: it shows {seen / lag.value:.2g} time "
                "constants of the response, and their ratio is better known than either. "
                "Log until the output settles.",
            )
        elif lag.value < step:
            yield Notice(
                "slow-sampling",
                f"The time constant is below the sample time of {step:.3g}, so only K is reliable. "
                "Log faster.",
            )
    if delay < 0.999 * step:
        most = values["t0"].high
        advice = (
            f"It may be up to {most:.3g}. Use a larger step"
            if most > 2 * step
            else "The tuning assumes at least half a sample. Log faster"
        )
        yield Notice(
            "short-delay",
            f"The dead time, {delay:.3g}, is below the sample time of {step:.3g}, so the log cannot "
            f"resolve it. {advice} if the loop is to be fast.",
        )
    if "tz" in values and not values["tz"].low < 0 < values["tz"].high:
        kind = "first moves the wrong way" if values["tz"].value < 0 else "starts faster than lags would"
        yield Notice(
            "zero", f"{log.names[1]} {kind}, so the model has a zero, and first-order rules do not apply."
        )
    main = ("K", "tau1" if "tau1" in values else "tau")
    wide = [name for name in main if name in values and values[name].spread > 0.5]
    if wide:
        yield Notice(
            "uncertain",
            f"The log leaves {' and '.join(wide)} uncertain by more than half. Use larger or more steps.",
        )


def about_start(log: Log, found: Candidate, rest: Mapping[str, float]) -> Iterator[Notice]:
    u, y = log.names
    if found.start == "rest":
        return
    if found.start in DRIFTS:
        yield Notice(
            "baseline",
            f"{y} also moves by itself, so a drifting baseline was fitted with the model, and counts in the "
            "fit. A slow lag of the plant could hide in it: look at the plot.",
        )
        return
    if found.model == "integrating":
        message = f"{y} was not at rest at the start. It holds still when {u} is about {rest['u']:.4g}."
    elif found.start == "shifted":
        message = (
            f"{y} was not at rest at the start: it moves as if {u} had been about {rest['u']:.3g} before the "
            "first row. If you know that value, give it with --input-before."
        )
    else:
        message = f"{y} was not at rest at the start, so its starting state was fitted too."
        if log.before is None:
            message += f" If {u} was stepped as the log began, give its earlier value with --input-before."
    yield Notice("not-at-rest", message)


def about_columns(log: Log, values: Mapping[str, Estimate], rest: Mapping[str, float]) -> Iterator[Notice]:
    (u, y), column = log.names, log.input_column
    role, stepped = named_role(column), is_stepped(column) or not moves(column)
    tracks = abs(values["K"].value - 1) < 0.03 and abs(rest["y"] - rest["u"]) < 0.05 * log.input_range
    if role == "setpoint" or (
        tracks and stepped and role != "input" and abs(rest["u"]) > 0.2 * log.input_range
    ):
        yield Notice(
            "setpoint-input",
            f"{u} looks like a set point. If so, this is a model of the closed loop, not the plant, and "
            "gains tuned on it are wrong. Use the controller's output as --input.",
        )
    elif not stepped and role != "input":
        yield Notice(
            "sensor-input",
            f"{u} does not move in steps, and may be a second sensor. If so, this only relates two "
            "measurements, and gains tuned on it are wrong. --input must be what the controller will set.",
        )
    if named_role(log.output_column) == "setpoint":
        yield Notice("setpoint-output", f"{y} looks like a set point. --output must be the measurement.")
    changes = np.diff([log.input / log.input_range, log.output], axis=1)
    changes = changes[:, ~np.isnan(changes[1])]
    if not stepped and changes.shape[1] > 20 and np.ptp(changes, axis=1).all():
        # Signs, so that a few set-point steps cannot hide the controller's answer to the noise.
        agreement = np.mean(np.sign(changes).prod(axis=0)) * np.sign(values["K"].value)
        fixed = [c for c in log.others if named_role(c) == "setpoint" and not moves(c)]
        if agreement < -0.4 and fixed and abs(changes[0]).max() < 0.2:
            raise InputError(
                f"{u} only answers {y}, since {shorten(fixed[0].name)} never moves. Such a log shows the "
                "controller and the disturbances, not the plant. Step the set point, or the input in manual."
            )
        if agreement < -0.4:
            yield Notice(
                "closed-loop",
                f"{u} seems to come from a controller acting on {y}. Feedback of noise and disturbances can "
                "bias the model beyond its intervals, unless set-point changes dominate the log.",
            )
    if others := [shorten(c.name) for c in log.others if named_role(c) == "input" and is_stepped(c)]:
        yield Notice(
            "other-input",
            f"The test also moves {', '.join(others[:5])}. Any effect of that on {y} is not in the model, "
            "and biases it.",
        )
