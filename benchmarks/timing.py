"""What the benchmarks share."""

import json
import os
import subprocess
import sys
import time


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
    began = time.perf_counter()
    with subprocess.Popen(
        [sys.executable, *words], cwd=folder, env=os.environ | environment, stdout=subprocess.PIPE
    ) as child:
        printed = child.stdout.read()
        usage = os.wait4(child.pid, 0)[2]
    return json.loads(printed), time.perf_counter() - began, usage.ru_maxrss / 1024


def command(folder, *words, **environment):
    return process(folder, "-m", "tuner", *words, "--json", **environment)


def report(what, value, target, met):
    print(f"{what:<66}{value:>14}  {target:<16}{'met' if met else 'NOT MET'}", flush=True)
