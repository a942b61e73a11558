"""Responses of the loop, against its baselines."""

from __future__ import annotations

from collections.abc import Sequence
from pathlib import Path
from typing import TYPE_CHECKING

import numpy as np
from matplotlib.figure import Figure

from objectives.expressions.evaluate import Array
from tuner.files import check_path, writing

if TYPE_CHECKING:
    from matplotlib.axes import Axes

    from objectives.assessment import Assessment
    from tuner.results import Result

check_plot_path = check_path  # its name in the first release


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


def save(figure: Figure, path: Path) -> None:
    check_path(path)
    with writing(path):
        figure.savefig(path, dpi=130)


def _draw_front(axes: Axes, result: Result) -> None:
    costs = np.array([one.costs for one in result.front])
    axes.plot(costs[:, 0], costs[:, 1], "o", markersize=4, label="Pareto front")
    axes.plot(*np.array(result.costs[:2]), "*", color="C3", markersize=13, label=result.label)
    scales = ["log" if 0 < 20 * column.min() < column.max() else "linear" for column in costs.T]
    names = [_plain(name) for name in result.problem.goal.costs]
    axes.set(xlabel=names[0], ylabel=names[1], xscale=scales[0], yscale=scales[1])
    axes.legend(frameon=False)
    axes.grid(alpha=0.25)


def response_figure(results: Sequence[Result]) -> Figure:
    """The first result against its baselines, or against the other results if there are any."""
    result = results[0]
    problem = result.problem
    loop, time = problem.loop, problem.loop.scenario.time

    def run(source: Result, one: Result | Assessment) -> Array:
        traces = source.problem.traces(one.gains, one.substeps)
        return np.where(np.abs(traces) < 1e100, traces, np.nan)

    main = run(result, result)
    baselines = [(f"{r.label} {r.problem.controller}", r.stable, run(r, r)[0]) for r in results[1:]] or [
        (one.name, one.stable, run(result, one)[0]) for one in result.baselines if one.gains != result.gains
    ]
    names = [f"output {n}" for n in loop.plant.outputs] + [f"control {n}" for n in loop.plant.inputs]
    rows = len(names) + bool(result.front)
    figure = Figure(figsize=(9, 1 + 2.6 * rows), layout="constrained")
    panels = list(figure.subplots(rows))
    if result.front:
        _draw_front(panels.pop(), result)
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
        for k, (title, stable, trace) in enumerate(baselines):
            label = " " + _plain(title) + " (not stable)" * (stable is False)
            axes.plot(time, trace[i], color=f"C{k % 9 + 1}", linewidth=1.1, drawstyle=style, label=label)
        framed = main[:, i]
        if is_output:
            setpoint = loop.scenario.samples[:, i]
            axes.plot(time, setpoint, "k--", linewidth=0.9, drawstyle="steps-post", label="set point")
            framed = np.vstack([framed, setpoint])
        _frame(axes, framed, [trace[i] for *_, trace in baselines])
        axes.set(ylabel=name, xlim=(0, time[-1]))
        axes.grid(alpha=0.25)
    panels[-1].set_xlabel("time")
    settings = ", ".join(f"{name} = {value:g}" for name, value in problem.settings.items())
    panels[0].set_title(
        _plain(f"{problem.name}{settings and f' ({settings})'}, {problem.controller}"), loc="left"
    )
    figure.legend(*panels[0].get_legend_handles_labels(), loc="outside lower center", ncols=3, frameon=False)
    return figure
