"""Run several searches side by side, so that each round is one batch for the simulation."""

from __future__ import annotations

from collections.abc import Callable, Generator, Sequence
from typing import Any, TypeVar

import numpy as np

from objectives.expressions.evaluate import Array

T = TypeVar("T")


def in_step(searches: Sequence[Generator[Array, Any, T]], evaluate: Callable[[Array], Any]) -> list[T]:
    """Each search yields points and is sent their outcomes. Returns their answers, in the order of ending."""
    answers, replies = [], dict.fromkeys(searches)
    while replies:
        wanted = {}
        for search, reply in replies.items():
            try:
                wanted[search] = search.send(reply)
            except StopIteration as end:
                answers.append(end.value)
        outcomes, replies = evaluate(np.vstack(list(wanted.values()))) if wanted else [], {}
        for search, points in wanted.items():
            replies[search], outcomes = outcomes[: len(points)], outcomes[len(points) :]
    return answers
