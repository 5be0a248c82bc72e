"""A worker's clock, which stands still during imports and compilation."""

import builtins
import contextlib
import os
import sys
import threading
import time
from collections.abc import Callable
from typing import Any

import psutil

from .protocol import Note

# Far below a fit, and far above the step of a fine clock.
_PROBE_SECONDS = 1e-4


def _fine_clock() -> Callable[[], float]:
    """Processor time, or the wall clock where that moves in steps, as in Windows' of 16 ms.

    The resolution that Windows declares is 100 ns, so the clock is tried out.
    """
    for _ in range(3):  # a coarse clock may happen to step during one try
        before, until = time.process_time(), time.perf_counter() + _PROBE_SECONDS
        while time.perf_counter() < until:
            pass
        if time.process_time() == before:
            return time.perf_counter
    return time.process_time


def _children_seconds() -> float:
    """The processor time of the processes that this one started, whether or not they have ended."""
    ended = sum(os.times()[2:4])
    if hasattr(os, "waitid"):  # spares the search through all processes, which takes milliseconds
        try:
            os.waitid(os.P_ALL, 0, os.WEXITED | os.WNOHANG | os.WNOWAIT)
        except ChildProcessError:
            return ended
    for child in psutil.Process().children(recursive=True):
        with contextlib.suppress(psutil.Error):
            ended += sum(child.cpu_times()[:4])
    return ended


class Stopwatch:
    """Hooks into this process for good, so it belongs in a worker only."""

    def __init__(self, send: Callable[[Note], None]) -> None:
        self._send, self._now = send, _fine_clock()
        self._depth = 0
        self._paused_at = self._excluded = 0.0
        self._watch_compiler()
        self._watch_imports()

    def __call__(self) -> float:
        """Processor seconds, with those of child processes and less the pauses."""
        began = self._now()
        children = _children_seconds() if self._now is time.process_time else 0.0
        reading = began - self._excluded + children
        self._excluded += self._now() - began
        return reading

    def pause(self) -> None:
        if threading.current_thread() is threading.main_thread():
            self._depth += 1
            if self._depth == 1:
                self._paused_at = self._now()
                self._send(Note.PAUSE)

    def resume(self) -> None:
        if threading.current_thread() is threading.main_thread():
            self._depth -= 1
            if self._depth == 0:
                self._send(Note.RESUME)
                self._excluded += self._now() - self._paused_at

    def _watch_imports(self) -> None:
        original = builtins.__import__

        def timed(name: str, *args: Any, **kwargs: Any) -> Any:
            if self._depth or _is_loaded(name, *args, **kwargs):
                return original(name, *args, **kwargs)
            self.pause()
            try:
                return original(name, *args, **kwargs)
            finally:
                self.resume()

        builtins.__import__ = timed

    def _watch_compiler(self) -> None:
        from numba.core import event

        def listen(kind: str, start: Callable[[], None], end: Callable[[], None]) -> None:
            methods = {"on_start": lambda *_: start(), "on_end": lambda *_: end()}
            event.register(kind, type("Listener", (event.Listener,), methods)())

        announced = threading.Event()

        def announce() -> None:
            if not announced.is_set():
                announced.set()
                self._send(Note.COMPILING)

        listen("numba:compiler_lock", self.pause, self.resume)
        listen("numba:run_pass", announce, lambda: None)


def _is_loaded(
    name: str, globals: Any = None, locals: Any = None, fromlist: Any = (), level: int = 0
) -> bool:
    """Whether a call of `__import__` with these arguments has nothing to load."""
    if level:
        package = ((globals or {}).get("__package__") or "").rsplit(".", level - 1)[0]
        name = f"{package}.{name}" if name else package
    loaded = getattr(sys.modules.get(name), "__dict__", None)
    return loaded is not None and all(member in loaded for member in fromlist or ())
