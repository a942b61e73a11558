"""The threads that compiled code runs on. It releases the interpreter lock, so they use every core."""

from __future__ import annotations

import functools
import os
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from itertools import pairwise

CORES = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1
WORTH_A_THREAD = 4e-4  # seconds of work


@functools.cache
def _pool(process: int) -> ThreadPoolExecutor:
    return ThreadPoolExecutor(CORES)


def pool() -> ThreadPoolExecutor:
    """One for each process, because threads do not survive a fork."""
    return _pool(os.getpid())


def spread(work: Callable[[int, int], None], count: int, *, seconds: float) -> None:
    """Call `work(first, stop)` over `count` like tasks, which would take about `seconds` on one core."""
    shares = max(min(cores(), count, int(seconds / WORTH_A_THREAD)), 1)
    cuts = [count * i // shares for i in range(shares + 1)]
    others = [pool().submit(work, *ends) for ends in pairwise(cuts[1:])]
    try:
        work(0, cuts[1])
    finally:
        # The others write to the caller's arrays, which must outlive them even after Ctrl-C.
        for other in others:
            other.result()


def cores() -> int:
    """The threads to use: all cores, or as many as TUNER_THREADS says."""
    given = os.environ.get("TUNER_THREADS", "")
    return max(int(given), 1) if given.isdecimal() else CORES
