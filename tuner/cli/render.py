"""Results as text: the answer, then the evidence, then what to watch."""

from __future__ import annotations

import textwrap
from collections.abc import Mapping, Sequence
from typing import Any

_LAWS = {"smc": "sliding mode", "pi": "PI", "pid": "PID", "equations": "own law"}


def printable(text: str) -> str:
    """Keep a user's text from driving the terminal."""
    return "".join(c if c.isprintable() or c == "\n" else "?" for c in text)


def figure(value: float | None, digits: int = 4) -> str:
    return "-" if value is None else f"{value:.{digits}g}"


def table(rows: Sequence[Sequence[str]], *, left: int = 1) -> str:
    widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
    return "\n".join(
        "  ".join(
            cell.ljust(width) if i < left else cell.rjust(width)
            for i, (cell, width) in enumerate(zip(row, widths, strict=True))
        ).rstrip()
        for row in rows
    )


def _row(label: str, one: Mapping[str, Any]) -> list[str]:
    verdicts = [plant["stable"] for plant in one["plants"]]
    stable = {True: "yes", False: "no", None: "unknown"}[one["stable"]]
    if len(verdicts) > 1 and None not in verdicts:
        stable = f"{sum(verdicts)} of {len(verdicts)}"
    overshoot = one["metrics"]["overshoot"]
    percent = "-" if overshoot is None else f"{overshoot:.1f}%" if overshoot < 1e5 else f"{overshoot:.2g}%"
    gains = [figure(value, 5) for value in one["gains"].values()]
    return [label, *gains, figure(one["cost"]), percent, stable, "yes" if one["feasible"] else "no"]


def _wrapped(lead: str, text: str) -> str:
    return textwrap.fill(text, 110, initial_indent=lead, subsequent_indent="  ")


def _pairs(values: Mapping[str, float | None]) -> str:
    return ", ".join(f"{name}={figure(value)}" for name, value in values.items())


def result_text(result: Mapping[str, Any]) -> str:
    settings = ", ".join(f"{name} = {value:g}" for name, value in result["set"].items())
    title = f"{result['problem']}{settings and f' ({settings})'}, {_LAWS[result['controller']]}"
    label = "simulated"
    if result["study"] is not None:
        title += f"    study {result['study']}, {result['evaluations']:,} trials"
        label = "tuned" if result["feasible"] else "NEAREST MISS"
    header = ["", *result["gains"], result["minimize"], "overshoot", "stable", "feasible"]
    rows = [header, _row(label, result), *(_row(one["name"], one) for one in result["baselines"])]
    lines = [title, table(rows), _wrapped("nominal plant: ", _pairs(result["metrics"]))]
    if result["chosen"]:
        lines.append(_wrapped("chosen from the plant: ", _pairs(result["chosen"])))
    if result["unmet"] and result["study"] is None:
        lines.append(_wrapped("not met: ", "; ".join(result["unmet"])))
    return "\n".join(lines + [_wrapped("note: ", notice["message"]) for notice in result["warnings"]])


def studies_text(rows: Sequence[Mapping[str, Any]]) -> str:
    if not rows:
        return "No studies yet. Start one with: tuner optimize unstable-fopdt"
    keys = ("name", "problem", "controller", "status")
    body = [
        [
            *(row[key] for key in keys),
            f"{row['trials']:,}",
            "infeasible" if row["feasible"] is False else figure(row["cost"]),
            row["created"][:16].replace("T", " "),
        ]
        for row in rows
    ]
    return table([[*keys, "trials", "cost", "started (UTC)"], *body], left=len(keys))


def study_text(shown: Mapping[str, Any]) -> str:
    status = f"status: {shown['status']} (method {shown['method']}, seed {shown['seed']})"
    if shown["gains"] is not None:
        return f"{result_text(shown)}\n{status}"
    lines = [
        f"{shown['problem']}    study {shown['study']}, {shown['evaluations']:,} trials, no result yet",
        status,
    ]
    if shown["error"]:
        lines.append(f"error: {shown['error']}")
    if shown["status"] == "interrupted":
        lines.append("Run the same command again to resume it.")
    return "\n".join(lines)
