"""One worker process as its parent sees it: pipes, open jobs and a clock."""

import contextlib
import os
import pickle
import queue
import signal
import subprocess
import sys
import tempfile
import threading
import time
from collections import deque
from collections.abc import Sequence
from typing import IO, TypeAlias

from . import watchdog
from .fork_server import FORK_SERVER
from .launch import POSIX, SINGLE_THREADED, python, search_path
from .protocol import HEADER, READY, Job, Note, Parcel

#: The seconds of imports and compilation that one trial may take beside its timeout.
PREPARATION = 600.0
#: Notes are fetched in batches this many seconds apart: waking for each costs more than it holds.
LATENCY = 0.02

Inbox: TypeAlias = "queue.SimpleQueue[tuple[WorkerProcess, list[tuple[int, float, bytes]]]]"
# The parent's search path comes last, so that a user's ``random.py`` hides nothing. Until the
# worker is ready, its errors go to the parent.
_START = (
    "import sys; sys.path += sys.argv[2:]; del sys.argv[2:]; sys.stderr = sys.stdout; "
    f"from {__package__}.worker import main; main(int(sys.argv[1]))"
)


class Watchdog:
    """The parent's end of `watchdog`."""

    def __init__(self) -> None:
        self._handle = python(watchdog.__file__, stdout=subprocess.DEVNULL, bufsize=0)

    def tell(self, pid: int) -> None:
        assert self._handle.stdin is not None
        with contextlib.suppress(BrokenPipeError):  # somebody ended it; the run can go on
            self._handle.stdin.write(b"%d\n" % pid)

    def close(self) -> None:
        self._handle.kill()
        self._handle.communicate()


class WorkerProcess:
    """Threads serve both pipes, so that a worker that is stuck never holds up its parent."""

    def __init__(self, inbox: Inbox, guard: Watchdog) -> None:
        self.jobs: deque[Job] = deque()
        self.case: int | None = None
        self._guard = guard
        self._orders: queue.SimpleQueue[bytes] = queue.SimpleQueue()
        self._stack = _scratch_file()
        stack = self._stack.fileno()
        self._handle = FORK_SERVER.fork(stack) or python(
            *("-u", "-c", _START, str(stack), *search_path()),
            stdout=subprocess.PIPE,
            env=os.environ | SINGLE_THREADED,
            pass_fds=[stack] if POSIX else [],
        )
        guard.tell(self._handle.pid)
        self.restart_clock(time.monotonic(), PREPARATION)
        threading.Thread(target=self._listen, args=(inbox,), daemon=True).start()
        threading.Thread(target=self._speak, daemon=True).start()

    def _listen(self, inbox: Inbox) -> None:
        assert self._handle.stdout is not None
        pending, is_ready = bytearray(), False
        try:
            with self._handle.stdout as pipe:
                while chunk := os.read(pipe.fileno(), 1 << 20):
                    pending += chunk
                    if not is_ready and READY in pending:
                        pending, is_ready = pending.partition(READY)[2], True
                    if is_ready and (notes := _take_notes(pending)):
                        inbox.put((self, notes))
                    if not pending and len(chunk) < 4096 * 8:
                        time.sleep(LATENCY)
        finally:
            last = Note.GONE if is_ready else Note.UNFIT
            inbox.put((self, [(last, time.monotonic(), bytes(pending))]))

    def _speak(self) -> None:
        assert self._handle.stdin is not None
        # `_listen` reports a worker that has died.
        with contextlib.suppress(OSError), self._handle.stdin as pipe:
            while message := self._orders.get():
                pipe.write(message)
                pipe.flush()

    def send(self, orders: Sequence[Job | Parcel]) -> None:
        self._orders.put(pickle.dumps(orders))

    def restart_clock(self, now: float, seconds: float) -> None:
        self.deadline = now + seconds
        self._latest = self.deadline + PREPARATION
        self._left = seconds

    def pause(self, now: float) -> None:
        self._left, self.deadline = self.deadline - now, self._latest

    def resume(self, now: float) -> None:
        self.deadline = min(now + self._left, self._latest)

    def interrupt(self) -> None:
        """Have it write down where it is, which it does even inside C code."""
        if sys.platform != "win32" and self._handle.poll() is None:
            self._handle.send_signal(signal.SIGUSR1)
            patience = time.monotonic() + 1
            while not os.fstat(self._stack.fileno()).st_size and time.monotonic() < patience:
                time.sleep(LATENCY)
            time.sleep(LATENCY)

    def end(self, grace: float = 0.0) -> tuple[int, str]:
        """Kill it with all that it started. Returns its exit code and its last stack, if any."""
        if grace:
            with contextlib.suppress(subprocess.TimeoutExpired):
                self._handle.wait(grace)
        watchdog.end_tree(self._handle.pid)
        self._guard.tell(-self._handle.pid)
        self._orders.put(b"")
        code = self._handle.wait()
        with self._stack as stack:
            stack.seek(0)
            text = stack.read(20_000).decode(errors="replace")
        return code, text.partition("\nExtension modules:")[0].strip()


def _scratch_file() -> IO[bytes]:
    try:
        return tempfile.TemporaryFile()
    except OSError:  # with no room for it, a crash is reported without its stack
        return open(os.devnull, "r+b")


def _take_notes(pending: bytearray) -> list[tuple[int, float, bytes]]:
    notes, start = [], 0
    while (body := start + HEADER.size) <= len(pending):
        note, when, size = HEADER.unpack_from(pending, start)
        if body + size > len(pending):
            break
        start = body + size
        notes.append((note, when, bytes(pending[body:start])))
    del pending[:start]
    return notes
