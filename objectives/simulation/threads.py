"""The threads that compiled code runs on. It releases the interpreter lock, so they use every core."""

from __future__ import annotations

import functools
import os
from concurrent.futures import ThreadPoolExecutor

CORES = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


@functools.cache
def _pool(process: int) -> ThreadPoolExecutor:
    return ThreadPoolExecutor(CORES)


def pool() -> ThreadPoolExecutor:
    """One for each process, because threads do not survive a fork."""
    return _pool(os.getpid())
