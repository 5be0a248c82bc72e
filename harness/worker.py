"""A worker process: jobs come on standard input, and notes leave on standard output."""

import os
import pickle
import queue
import signal
import sys
import threading
from pathlib import Path
from typing import Any, BinaryIO

from ..scenarios.plugins import load_file
from .exhibits import CURVES, exhibit
from .metrics.base import Evidence
from .plan import PlannedCase
from .protocol import Job, Note, Parcel
from .stopwatch import Stopwatch
from .trial import TrialResult, run_trial


class Worker:
    def __init__(self, outbox: BinaryIO) -> None:
        self._outbox, self._lock = outbox, threading.Lock()
        self._stopwatch = Stopwatch(self._send)
        self._parcel: Parcel
        self._case: PlannedCase | None = None
        self._memo: dict[Any, Any] = {}

    def _send(self, note: Note, content: object = None) -> None:
        message = pickle.dumps((note, content))
        with self._lock:
            self._outbox.write(message)
            self._outbox.flush()

    def take(self, parcel: Parcel) -> None:
        """The case of the jobs that follow."""
        self._parcel, self._case, self._memo = parcel, None, {}

    def _opened(self) -> PlannedCase:
        if self._case is None:
            self._stopwatch.pause()
            try:
                sys.path += [entry for entry in self._parcel.search_path if entry not in sys.path]
                for file in self._parcel.user_files:
                    load_file(Path(file))
                self._case = pickle.loads(self._parcel.content)
            finally:
                self._stopwatch.resume()
        assert self._case is not None
        return self._case

    def do(self, job: Job) -> None:
        self._send(Note.START)
        try:
            case = self._opened()
            evidence = Evidence.of(case.scenario, job.seed, self._memo)
            if job.seed == case.seeds[0]:
                self._send(Note.EXHIBIT, exhibit(evidence))
        except Exception as error:  # noqa: BLE001 - it becomes the outcome of each trial
            for _ in job.estimators:
                self._send(Note.RESULT, TrialResult.of_error(error))
            return
        self._send(Note.START)
        with_curve = job.seed in case.seeds[:CURVES]
        for index in job.estimators:
            estimator = case.estimators[index]
            result = run_trial(evidence, estimator, case.metrics, with_curve, self._stopwatch)
            self._send(Note.RESULT, result)


def _receive(inbox: BinaryIO, orders: "queue.SimpleQueue[Job | Parcel]") -> None:
    """In a thread, so that a busy worker still ends when its parent has gone."""
    try:
        while True:
            orders.put(pickle.load(inbox))
    finally:
        os._exit(0)


def main() -> None:
    signal.signal(signal.SIGINT, signal.SIG_IGN)  # the parent decides what Ctrl-C means
    inbox, outbox = os.fdopen(os.dup(0), "rb"), os.fdopen(os.dup(1), "wb")
    # From here on an estimator reads nothing, and what it prints goes to standard error.
    os.dup2(os.open(os.devnull, os.O_RDONLY), 0)
    os.dup2(2, 1)
    orders: queue.SimpleQueue[Job | Parcel] = queue.SimpleQueue()
    threading.Thread(target=_receive, args=(inbox, orders), daemon=True).start()
    worker = Worker(outbox)
    while True:
        order = orders.get()
        if isinstance(order, Parcel):
            worker.take(order)
        else:
            worker.do(order)


if __name__ == "__main__":
    main()
