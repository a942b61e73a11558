"""A sweep's gains and cost over its first constant."""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np
from matplotlib.figure import Figure

if TYPE_CHECKING:
    from tuner.sweeps.record import Point, Sweep


def sweep_figure(sweep: Sweep) -> Figure:
    first, *others = sorted(sweep.over, key=lambda name: -len(sweep.over[name]))
    solved = [point for point in sweep.points if point.gains]
    names = [*(solved[0].result["gains"] if solved else ()), "cost"]
    lines: dict[str, list[Point]] = {}
    for point in solved:
        lines.setdefault(", ".join(f"{name} = {point.set[name]:g}" for name in others), []).append(point)
    columns = min(len(names), 3)
    rows = -(-len(names) // columns)
    figure = Figure(figsize=(4.2 * columns, 3.1 * rows + 0.6), layout="constrained")
    for i, name in enumerate(names):
        axes = figure.add_subplot(rows, columns, i + 1, xlabel=first, ylabel=name)
        for k, (label, points) in enumerate(lines.items()):
            x, good = np.array([p.set[first] for p in points]), np.array([p.feasible for p in points])
            y = np.array(
                [p.cost if i == len(names) - 1 else p.result["gains"][name] for p in points], dtype=float
            )
            axes.plot(x, np.where(good, y, np.nan), "o-", ms=3, color=f"C{k % 10}", label=label or "feasible")
            if not good.all():
                axes.plot(x[~good], y[~good], "x", color="C3", label="nearest miss")
        low, high = axes.dataLim.intervaly
        axes.set_yscale("log" if 0 < 15 * low < high else "linear")
        axes.grid(alpha=0.25)
    entries = dict(zip(*reversed(axes.get_legend_handles_labels()), strict=True))
    if 1 < len(entries) <= 11:
        figure.legend(entries.values(), list(entries), loc="outside lower center", ncols=4, frameon=False)
    figure.suptitle(f"{sweep.problem}, sweep {sweep.study}", x=0.01, ha="left", parse_math=False)
    return figure
