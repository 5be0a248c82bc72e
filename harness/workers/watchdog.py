"""Ends the workers of a parent that was killed, and whatever they started.

It runs as a script in a process of its own, since a worker that is stuck in C code cannot notice
anything. So it imports nothing of plantbench.
"""

import contextlib
import os
import signal
import sys


def end_tree(pid: int) -> None:
    """Kill a worker, its process group, and descendants that have left the group."""
    import psutil

    family = []
    with contextlib.suppress(psutil.Error):
        worker = psutil.Process(pid)
        family = [worker, *worker.children(recursive=True)]
    if sys.platform != "win32":
        with contextlib.suppress(ProcessLookupError, PermissionError):  # nobody is left in it
            os.killpg(pid, signal.SIGKILL)
    for process in family:
        with contextlib.suppress(psutil.Error):
            process.kill()


def main() -> None:
    """Read a worker's id when it starts and its negative when it has ended, until the pipe ends."""
    signal.signal(signal.SIGINT, signal.SIG_IGN)
    workers: set[int] = set()
    for pid in map(int, sys.stdin):
        workers ^= {abs(pid)}
    for pid in workers:
        end_tree(pid)


if __name__ == "__main__":
    main()
