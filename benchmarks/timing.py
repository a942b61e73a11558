"""What the benchmarks share."""

import json
import os
import subprocess
import sys
import time

# A child starts with its parent's peak memory as its own, so the parent must be small.
LAUNCHER = """
import os, sys, time
began = time.perf_counter()
usage = os.wait4(os.posix_spawn(sys.executable, [sys.executable, *sys.argv[1:]], os.environ), 0)[2]
print(time.perf_counter() - began, usage.ru_maxrss / 1024)
"""


def best_times(*calls, repeats=5):
    """The least time of each call. They take turns, so that a busy moment does not favour one."""
    times = [[] for _ in calls]
    for _ in range(repeats):
        for call, taken in zip(calls, times, strict=True):
            began = time.perf_counter()
            call()
            taken.append(time.perf_counter() - began)
    return [min(taken) for taken in times]


def process(folder, *words, **environment):
    """Run Python. Returns what it printed as JSON, its time, and its peak memory in MB."""
    printed = subprocess.check_output(
        [sys.executable, "-c", LAUNCHER, *words], cwd=folder, env=os.environ | environment, text=True
    )
    *answer, usage = printed.splitlines()
    return json.loads("".join(answer)), *map(float, usage.split())


def command(folder, *words, **environment):
    return process(folder, "-m", "tuner", *words, "--json", **environment)


def report(what, value, target, met):
    print(f"{what:<66}{value:>14}  {target:<16}{'met' if met else 'NOT MET'}", flush=True)
