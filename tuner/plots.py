"""Responses of the loop, against its baselines."""

from __future__ import annotations

from pathlib import Path
from typing import TYPE_CHECKING

import numpy as np

from objectives.errors import InputError
from objectives.expressions.evaluate import Array

if TYPE_CHECKING:
    from matplotlib.axes import Axes

    from tuner.results import Result

FORMATS = (".png", ".svg", ".pdf", ".jpg", ".jpeg")


def check_plot_path(path: Path) -> None:
    if path.suffix.lower() not in FORMATS:
        raise InputError(f"{path}: the ending names no picture format. Use one of {', '.join(FORMATS)}.")
    if not path.parent.is_dir():
        raise InputError(f"{path}: the folder {path.parent} does not exist. Create it, or choose another.")


def _plain(text: str) -> str:
    return text.replace("$", r"\$")


def _frame(axes: Axes, main: Array, others: list[Array]) -> None:
    """Fit the view to the main curves, so that a runaway baseline cannot flatten them."""
    shown = main[np.isfinite(main)]
    if not shown.size or not np.ptp(shown):
        return
    low, high = shown.min(), shown.max()
    reach = high - low
    for other in others:
        near = other[np.isfinite(other)].clip(shown.min() - reach / 2, shown.max() + reach / 2)
        low, high = near.min(initial=low), near.max(initial=high)
    axes.set_ylim(low - 0.05 * reach, high + 0.05 * reach)


def plot_responses(result: Result, path: Path) -> None:
    from matplotlib.figure import Figure

    check_plot_path(path)
    problem = result.problem
    loop, time = problem.loop, problem.loop.scenario.time

    def run(gains: dict[str, float], substeps: int) -> Array:
        traces = problem.traces(gains, substeps)
        return np.where(np.abs(traces) < 1e100, traces, np.nan)

    main = run(result.gains, result.substeps)
    baselines = [
        (one, run(one.gains, one.substeps)[0]) for one in result.baselines if one.gains != result.gains
    ]
    names = [f"output {n}" for n in loop.plant.outputs] + [f"control {n}" for n in loop.plant.inputs]
    figure = Figure(figsize=(9, 1 + 2.6 * len(names)), layout="constrained")
    panels = figure.subplots(len(names), sharex=True)
    every = slice(None, None, len(time) // 20_000 + 1)
    for i, (axes, name) in enumerate(zip(panels, names, strict=True)):
        is_output = i < len(loop.plant.outputs)
        style = "default" if is_output else "steps-post"
        label = result.label + " (not stable)" * (result.stable is False)
        axes.plot(time, main[0, i], color="C0", linewidth=1.8, drawstyle=style, label=label, zorder=3)
        if len(main) > 1:
            low, high = main[:, i, every].min(axis=0), main[:, i, every].max(axis=0)
            axes.fill_between(
                time[every], low, high, color="C0", alpha=0.2, lw=0, label=f"all {len(main)} plants"
            )
        for k, (one, trace) in enumerate(baselines):
            label = " " + _plain(one.name) + " (not stable)" * (one.stable is False)
            axes.plot(time, trace[i], color=f"C{k % 9 + 1}", linewidth=1.1, drawstyle=style, label=label)
        framed = main[:, i]
        if is_output:
            setpoint = loop.scenario.samples[:, i]
            axes.plot(time, setpoint, "k--", linewidth=0.9, drawstyle="steps-post", label="set point")
            framed = np.vstack([framed, setpoint])
        _frame(axes, framed, [trace[i] for _, trace in baselines])
        axes.set(ylabel=name, xlim=(0, time[-1]))
        axes.grid(alpha=0.25)
    panels[-1].set_xlabel("time")
    settings = ", ".join(f"{name} = {value:g}" for name, value in problem.settings.items())
    panels[0].set_title(
        _plain(f"{problem.name}{settings and f' ({settings})'}, {problem.controller}"), loc="left"
    )
    figure.legend(*panels[0].get_legend_handles_labels(), loc="outside lower center", ncols=3, frameon=False)
    try:
        figure.savefig(path, dpi=130)
    except OSError as error:
        raise InputError(f"{path}: cannot be written ({error.strerror}). Choose another place.") from None
