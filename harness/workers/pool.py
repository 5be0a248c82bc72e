"""Worker processes with a timeout on every trial, replaced when they hang or die.

Workers report each trial as it ends, so a hang or a crash is laid to exactly one trial although a
millisecond fit shares its job with others. They are plain subprocesses, which never import the
user's main script.
"""

import os
import pickle
import queue
import re
import signal
import time
from collections import deque
from collections.abc import Callable, Iterable, Iterator
from typing import Self

from ...core.errors import PlantbenchError
from ..trial import Status, TrialResult
from .process import LATENCY, PREPARATION, Inbox, Watchdog, WorkerProcess
from .protocol import Compiling, Finished, Job, Note, Parcel

# The seconds of work that a worker holds in advance, so that it never waits for its parent.
_IN_ADVANCE = 10 * LATENCY
# NumPy explains a broken installation in about this many.
_CAUSE_CHARACTERS = 1500


class Pace:
    """How long the jobs of each case take."""

    def __init__(self) -> None:
        self._seconds: dict[int, float] = {}

    def note(self, case: int, seconds: float) -> None:
        self._seconds[case] = min(4 * seconds, (self._seconds.get(case, seconds) + seconds) / 2)

    def seconds(self, job: Job, unknown: float) -> float:
        return max(self._seconds.get(job.case, unknown), 1e-3)


class Pool:
    """Runs jobs on up to `size` workers. Use it in a ``with`` block, which ends them."""

    def __init__(self, size: int) -> None:
        self._size, self._pace = size, Pace()
        self._inbox: Inbox = queue.SimpleQueue()
        self._workers: list[WorkerProcess] = []
        self._returned: deque[Job] = deque()
        self._timeouts: dict[int, float] = {}
        self._guard = Watchdog()
        self.cancelled = False
        """Another thread may set it, to make `run` return."""

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()

    def close(self) -> None:
        while self._workers:
            self._workers.pop().end()
        self._guard.close()

    def run(
        self, jobs: Iterable[Job], parcel: Callable[[int], Parcel]
    ) -> Iterator[Finished | Compiling]:
        """What happens, as it happens, until every job is done. `parcel` packs a case."""
        fresh, self._pace = iter(jobs), Pace()
        for worker in self._workers:  # each run numbers its own cases
            worker.case = None
        while not self.cancelled:
            self._feed(fresh, parcel)
            busy = [worker for worker in self._workers if worker.jobs]
            if not busy:
                return
            urgent = min(busy, key=lambda worker: worker.deadline)
            if time.monotonic() > urgent.deadline + 5 * LATENCY:
                time.sleep(5 * LATENCY)  # after a suspension, the notes come first
                yield from self._read(wait=0)
                if urgent in self._workers and urgent.jobs and time.monotonic() > urgent.deadline:
                    yield from self._time_out(urgent)
            else:
                yield from self._read(wait=5 * LATENCY)

    def _feed(self, fresh: Iterator[Job], parcel: Callable[[int], Parcel]) -> None:
        """Top up the workers that run low, the emptiest first and each with one message."""
        orders: dict[WorkerProcess, list[Job | Parcel]] = {}

        def load(worker: WorkerProcess) -> float:
            known = self._pace.seconds(worker.jobs[-1], _IN_ADVANCE) if worker.jobs else 0
            return len(worker.jobs) * min(known / _IN_ADVANCE, 0.5)

        low = [worker for worker in self._workers if load(worker) <= 0.5]
        while True:
            worker = min(low, key=load, default=None)
            if len(self._workers) < self._size and (worker is None or worker.jobs):
                worker = None
            elif worker is None or load(worker) >= 1:
                break
            job = self._returned.popleft() if self._returned else next(fresh, None)
            if job is None:
                break
            if worker is None:
                worker = WorkerProcess(self._inbox, self._guard)
                self._workers.append(worker)
                low.append(worker)
            if worker.case != job.case:
                packed = parcel(job.case)
                worker.case, self._timeouts[job.case] = job.case, packed.timeout
                orders.setdefault(worker, []).append(packed)
            if not worker.jobs:
                worker.restart_clock(time.monotonic(), PREPARATION)
            worker.jobs.append(job)
            orders.setdefault(worker, []).append(job)
        for worker, message in orders.items():
            worker.send(message)

    def _read(self, wait: float) -> Iterator[Finished | Compiling]:
        try:
            batches = [self._inbox.get(timeout=wait)]
        except queue.Empty:
            return
        batches += [self._inbox.get() for _ in range(self._inbox.qsize())]
        for worker, notes in batches:
            for note, when, content in notes:
                if worker in self._workers and (news := self._handle(worker, note, when, content)):
                    yield news

    def _handle(
        self, worker: WorkerProcess, note: int, when: float, content: bytes
    ) -> Finished | Compiling | None:
        if note in (Note.START, Note.RESULT):
            job = worker.jobs[0]
            worker.restart_clock(when, self._timeouts[job.case])
            if note == Note.RESULT:
                result, seconds = pickle.loads(content)
                if len(job.estimators) == 1:
                    self._pace.note(job.case, seconds)
                return _close_trial(worker.jobs, result)
        elif note == Note.PAUSE:
            worker.pause(when)
        elif note == Note.RESUME:
            worker.resume(when)
        elif note == Note.COMPILING:
            return Compiling()
        elif note == Note.RETIRE:
            worker.end()
            self._dismiss(worker)
        elif note == Note.UNFIT:
            self._dismiss(worker)
            ended = f"it ended with {_cause(worker.end(grace=1.0)[0])}"
            raise PlantbenchError(f"a worker process cannot start: {_last_error(content) or ended}")
        else:
            code, stack = worker.end(grace=1.0)
            message = f"the worker process ended with {_cause(code)}"
            return self._dismiss(worker, TrialResult(Status.CRASH, message, stack))
        return None

    def _time_out(self, worker: WorkerProcess) -> Iterator[Finished]:
        message = f"no result after {self._timeouts[worker.jobs[0].case]:g} s"
        worker.interrupt()
        if lost := self._dismiss(worker, TrialResult(Status.TIMEOUT, message, worker.end()[1])):
            yield lost

    def _dismiss(self, worker: WorkerProcess, loss: TrialResult | None = None) -> Finished | None:
        """Lay a loss to the open trial, and hand the worker's other trials out again."""
        self._workers.remove(worker)
        lost = _close_trial(worker.jobs, loss) if loss and worker.jobs else None
        self._returned.extend(worker.jobs)
        return lost


def _close_trial(jobs: deque[Job], result: TrialResult) -> Finished:
    case, seed, estimators = jobs.popleft()
    if len(estimators) > 1:
        jobs.appendleft(Job(case, seed, estimators[1:]))
    return Finished(case, seed, estimators[0], result)


def _last_error(output: bytes) -> str:
    """On one line, what follows the last frame of a traceback."""
    text = re.split(r'  File ".*\n(?: {4}.*\n)*', output.decode(errors="replace"))[-1]
    return " ".join(text.split())[:_CAUSE_CHARACTERS]


def _cause(code: int) -> str:
    if code >= 0:
        return f"exit code {code}"
    return f"signal {-code} ({signal.strsignal(-code)})"


def available_cores() -> int:
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1
