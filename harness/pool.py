"""Worker processes with a timeout on every trial, replaced when they hang or die.

Workers report each trial as it ends, so a hang or a crash is laid to exactly one trial although a
millisecond fit shares its job with others. They are plain subprocesses, which never import the
user's main script.
"""

import contextlib
import os
import pickle
import queue
import subprocess
import sys
import threading
import time
from collections import deque
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass, replace
from functools import lru_cache
from typing import Any

import cloudpickle

from ..scenarios.plugins import loaded_files
from .plan import PlannedCase
from .protocol import Job, Note, Parcel
from .trial import Status, TrialResult

#: One thread each, or results and timings would drift with the number of workers.
SINGLE_THREADED = {
    f"{library}_THREADS": "1"
    for library in ("OMP_NUM", "OPENBLAS_NUM", "MKL_NUM", "VECLIB_MAXIMUM", "NUMBA_NUM")
}
#: The seconds of imports and compilation that one trial may take beside its timeout.
_PREPARATION = 600.0


@dataclass(frozen=True)
class Finished:
    """A trial's result, with its positions in the plan."""

    case: int
    seed: int
    estimator: int
    result: TrialResult


@dataclass(frozen=True)
class Exhibit:
    case: int
    content: dict[str, Any]


class Compiling:
    """A worker has begun to compile kernels that are not in the cache."""


class _Process:
    """One worker as the parent sees it: its open jobs and its clock."""

    def __init__(self, inbox: "queue.SimpleQueue[Any]") -> None:
        command = [sys.executable, "-P", "-u", "-m", f"{__package__}.worker"]
        self.handle = subprocess.Popen(
            command, stdin=subprocess.PIPE, stdout=subprocess.PIPE, env=os.environ | SINGLE_THREADED
        )
        self.jobs: deque[Job] = deque()
        self.case: int | None = None
        self.restart_clock(_PREPARATION)
        threading.Thread(target=self._listen, args=(inbox,), daemon=True).start()

    def _listen(self, inbox: "queue.SimpleQueue[Any]") -> None:
        assert self.handle.stdout is not None
        try:
            with self.handle.stdout as notes, contextlib.suppress(EOFError, pickle.PickleError):
                while True:
                    inbox.put((self, *pickle.load(notes), time.monotonic()))
        finally:  # the end of the pipe is the news that the worker has died
            inbox.put((self, None, None, time.monotonic()))

    def send(self, order: Job | Parcel) -> None:
        assert self.handle.stdin is not None
        with contextlib.suppress(OSError):  # a dead worker is reported by `_listen`
            self.handle.stdin.write(pickle.dumps(order))
            self.handle.stdin.flush()

    def restart_clock(self, seconds: float) -> None:
        self.deadline = time.monotonic() + seconds
        self._latest = self.deadline + _PREPARATION
        self._left = seconds

    def pause(self, now: float) -> None:
        self._left, self.deadline = self.deadline - now, self._latest

    def resume(self, now: float) -> None:
        self.deadline = min(now + self._left, self._latest)

    def end(self, grace: float = 0.0) -> int:
        with contextlib.suppress(subprocess.TimeoutExpired):
            self.handle.wait(grace)
        self.handle.kill()
        assert self.handle.stdin is not None
        with contextlib.suppress(OSError):  # orders that it will never read
            self.handle.stdin.close()
        return self.handle.wait()


class Pool:
    """Runs jobs on up to `size` workers. Use it in a ``with`` block, which ends them."""

    def __init__(self, cases: Sequence[PlannedCase], size: int) -> None:
        self._cases, self._size = cases, size
        self._inbox: queue.SimpleQueue[Any] = queue.SimpleQueue()
        self._workers: list[_Process] = []
        self._returned: deque[Job] = deque()
        self._parcel = lru_cache(maxsize=4)(lambda index: pack(cases[index]))

    def __enter__(self) -> "Pool":
        return self

    def __exit__(self, *_: object) -> None:
        while self._workers:
            self._workers.pop().end()

    def run(self, jobs: Iterable[Job]) -> Iterator[Finished | Exhibit | Compiling]:
        """What happens, as it happens, until every job is done."""
        fresh = iter(jobs)
        while True:
            self._feed(fresh)
            busy = [worker for worker in self._workers if worker.jobs]
            if not busy:
                return
            urgent = min(busy, key=lambda worker: worker.deadline)
            wait = urgent.deadline - time.monotonic()
            try:
                worker, note, content, when = self._inbox.get(timeout=min(max(wait, 0), 1.0))
            except queue.Empty:
                if wait <= 0:
                    limit = self._cases[urgent.jobs[0].case].scenario.timeout
                    urgent.end()
                    yield from self._lose(urgent, Status.TIMEOUT, f"no result after {limit:g} s")
                continue
            if worker in self._workers:
                yield from self._handle(worker, note, content, when)

    def _feed(self, fresh: Iterator[Job]) -> None:
        """Keep two jobs with each worker, so that none waits for the next."""
        while True:
            worker = min(self._workers, key=lambda each: len(each.jobs), default=None)
            grow = len(self._workers) < self._size and (worker is None or bool(worker.jobs))
            if not grow and worker is not None and len(worker.jobs) >= 2:
                return
            job = self._returned.popleft() if self._returned else next(fresh, None)
            if job is None:
                return
            if grow or worker is None:
                worker = _Process(self._inbox)
                self._workers.append(worker)
            if worker.case != job.case:
                worker.case = job.case
                worker.send(self._parcel(job.case))
            if not worker.jobs:
                worker.restart_clock(_PREPARATION)
            worker.jobs.append(job)
            worker.send(job)

    def _handle(
        self, worker: _Process, note: Note | None, content: Any, when: float
    ) -> Iterator[Finished | Exhibit | Compiling]:
        if note is None:
            code = worker.end(grace=1.0)
            cause = f"signal {-code}" if code < 0 else f"exit code {code}"
            yield from self._lose(worker, Status.CRASH, f"the worker process ended with {cause}")
        elif note is Note.PAUSE:
            worker.pause(when)
        elif note is Note.RESUME:
            worker.resume(when)
        elif note is Note.COMPILING:
            yield Compiling()
        elif note is Note.EXHIBIT:
            yield Exhibit(worker.jobs[0].case, content)
        else:
            worker.restart_clock(self._cases[worker.jobs[0].case].scenario.timeout)
            if note is Note.RESULT:
                yield _close_trial(worker.jobs, content)

    def _lose(self, worker: _Process, status: Status, message: str) -> Iterator[Finished]:
        """Lay the loss to the open trial, and hand the worker's other trials out again."""
        self._workers.remove(worker)
        if worker.jobs:
            finished = _close_trial(worker.jobs, TrialResult(status, message))
            self._returned.extend(worker.jobs)
            yield finished


def _close_trial(jobs: deque[Job], result: TrialResult) -> Finished:
    job = jobs.popleft()
    if job.estimators[1:]:
        jobs.appendleft(replace(job, estimators=job.estimators[1:]))
    return Finished(job.case, job.seed, job.estimators[0], result)


def pack(case: PlannedCase) -> Parcel:
    """A case in the form that a worker takes."""
    content = cloudpickle.dumps(case)
    return Parcel([os.path.abspath(entry) for entry in sys.path], loaded_files(content), content)


def available_cores() -> int:
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1
