"""Timing, memory, and the rows that the benchmarks print."""

import os
import statistics
import subprocess
import sys
import time


def side_by_side(*calls, rounds=5, least=0.2):
    """The median processor seconds of each warm call. They take turns, so drift hits all alike."""
    times = [[] for _ in calls]
    for call in calls:
        call()
    for _ in range(rounds):
        for call, own in zip(calls, times, strict=True):
            began, count = time.process_time(), 0
            while not count or time.process_time() - began < least:
                call()
                count += 1
            own.append((time.process_time() - began) / count)
    return [statistics.median(own) for own in times]


def command(*arguments, folder, environment=None):
    """Wall seconds of a plantbench command, and the peak megabytes of its largest process."""
    return python("-m", "plantbench.cli", *arguments, folder=folder, environment=environment)


def python(*arguments, folder, environment=None):
    began = time.perf_counter()
    process = subprocess.Popen(
        [sys.executable, *map(str, arguments)],
        cwd=folder,
        env=os.environ | (environment or {}),
        stdout=subprocess.DEVNULL,
        stderr=subprocess.DEVNULL,
    )
    _, status, usage = os.wait4(process.pid, 0)
    process.returncode = os.waitstatus_to_exitcode(status)
    if process.returncode:
        raise RuntimeError(f"{arguments} exited with {process.returncode}")
    return time.perf_counter() - began, usage.ru_maxrss / (
        2**20 if sys.platform == "darwin" else 2**10
    )


def header(*names):
    print()
    row(*names)
    row(*["---"] * len(names))


def row(*cells):
    print("|", " | ".join(cells), "|", flush=True)


def verdict(met):
    return "met" if met else "**missed**"
