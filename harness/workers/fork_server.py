"""Workers forked from a process that has done their imports, which take seconds.

That process runs no trial and none of the users' code, so each worker starts as a new one would.
Only on Linux is a fork without exec safe for the numerical libraries.

The fork server of `multiprocessing` will not do: its workers run the caller's script again, which
fails without a ``__main__`` guard, and it keeps its first environment and its memory to the end.
"""

import atexit
import contextlib
import gc
import importlib
import os
import pickle
import signal
import socket
import subprocess
import sys
import threading
from collections.abc import Mapping, Sequence
from typing import IO, NoReturn

from .launch import SINGLE_THREADED, python, search_path

# After this many seconds without a worker it gives its memory back.
_IDLE_SECONDS = 60.0
# Imports that take longer than this are left to a plain worker, which has its own clock.
_PATIENCE = 60.0
_START = (
    "import gc, sys; gc.disable(); own = sys.path[:]; sys.path += sys.argv[1:]; "
    f"from {__name__} import serve; serve(own)"
)


class Forked:
    """What a parent needs of `subprocess.Popen`, for a worker that is not its own child."""

    def __init__(self, line: socket.socket, stack: int) -> None:
        self._news, theirs = socket.socketpair(type=socket.SOCK_SEQPACKET)
        (their_in, own_in), (own_out, their_out) = os.pipe(), os.pipe()
        self.stdin: IO[bytes] = os.fdopen(own_in, "wb")
        self.stdout: IO[bytes] = os.fdopen(own_out, "rb")
        self._code: int | None = None
        try:
            with theirs, open(their_in, "rb"), open(their_out, "wb"):
                order = pickle.dumps((os.getcwd(), search_path()))
                socket.send_fds(line, [order], [their_in, their_out, 2, stack, theirs.fileno()])
            self._news.settimeout(_PATIENCE)
            self.pid = int(self._news.recv(32))
        except BaseException:
            for each in (self._news, self.stdin, self.stdout):
                each.close()
            raise

    def poll(self) -> int | None:
        with contextlib.suppress(subprocess.TimeoutExpired):
            self.wait(0)
        return self._code

    def wait(self, timeout: float | None = None) -> int:
        if self._code is None:
            self._news.settimeout(timeout)
            try:
                self._code = int(self._news.recv(32) or -signal.SIGKILL)
            except (TimeoutError, BlockingIOError):
                raise subprocess.TimeoutExpired("worker", timeout or 0) from None
        if timeout is None:  # until now its id was not given to another process
            self._news.close()
        return self._code

    def send_signal(self, number: int) -> None:
        os.kill(self.pid, number)


class ForkServer:
    """The parent's end. It serves for as long as the interpreter and the environment stay."""

    def __init__(self) -> None:
        self._lock = threading.Lock()
        self._running: tuple[object, socket.socket, subprocess.Popen[bytes]] | None = None
        atexit.register(self.close)

    def fork(self, stack: int) -> Forked | None:
        """None where there is no forking, or the imports fail; a plain worker then says why."""
        if sys.platform != "linux":
            return None
        with self._lock:
            for _ in range(2):  # the first may have ended since
                try:
                    return Forked(self._line(), stack)
                except (OSError, ValueError):
                    self.close()
        return None

    def _line(self) -> socket.socket:
        # pytest notes the running test in the environment, which no import reads.
        variables: Mapping[str, str] = {
            name: value for name, value in os.environ.items() if name != "PYTEST_CURRENT_TEST"
        } | SINGLE_THREADED
        if self._running is None or self._running[0] != (sys.executable, variables):
            self.close()
            line, theirs = socket.socketpair(type=socket.SOCK_SEQPACKET)
            with theirs:
                quiet = dict.fromkeys(["stdout", "stderr"], subprocess.DEVNULL)
                arguments = "-u", "-c", _START, *search_path()
                handle = python(*arguments, stdin=theirs, env=variables, **quiet)
            self._running = (sys.executable, variables), line, handle
        return self._running[1]

    def close(self) -> None:
        """Workers that are under way go on."""
        if self._running is not None:
            (_, line, handle), self._running = self._running, None
            line.close()
            try:
                handle.wait(0.2)
            except subprocess.TimeoutExpired:
                handle.kill()
                handle.wait()


FORK_SERVER = ForkServer()


def serve(own_path: list[str]) -> NoReturn:
    """Fork a worker for each order on standard input."""
    packing = importlib.import_module(f"{__package__}.packing")
    digest = packing.source_digest()
    importlib.import_module(f"{__package__}.worker").warm_up()
    gc.freeze()
    gc.enable()
    line, keepers = socket.socket(fileno=0), set[int]()
    line.settimeout(_IDLE_SECONDS)
    while True:
        try:
            order, files, _, _ = socket.recv_fds(line, 1 << 20, 5)
        except TimeoutError:
            order, files = b"", []
            if keepers := {pid for pid in keepers if not os.waitpid(pid, os.WNOHANG)[0]}:
                continue
        if not order or packing.source_digest() != digest:
            break
        if not (keeper := os.fork()):
            line.detach()
            folder, path = pickle.loads(order)
            _keep(files, folder, own_path + path)
        keepers = {keeper} | {pid for pid in keepers if not os.waitpid(pid, os.WNOHANG)[0]}
        for file in files:
            os.close(file)
    line.close()
    for file in files:
        os.close(file)
    for pid in keepers:  # so that their processor time counts as the parent's
        os.waitpid(pid, 0)
    os._exit(0)


def _keep(files: Sequence[int], folder: str, path: list[str]) -> NoReturn:
    """Start a worker, and tell the parent its id and then its exit code."""
    *streams, stack, news = files
    if not (pid := os.fork()):
        os.setsid()
        os.close(news)
        for number, file in enumerate(streams):
            os.dup2(file, number)
            os.close(file)
        sys.stderr, sys.path[:] = sys.stdout, path
        os.chdir(folder)
        importlib.invalidate_caches()
        sys.modules[f"{__package__}.worker"].main(stack)
    for file in (0, *streams, stack):
        os.close(file)
    with contextlib.suppress(OSError):  # the parent has gone
        os.write(news, b"%d" % pid)
        ended = os.waitid(os.P_PID, pid, os.WEXITED | os.WNOWAIT)
        assert ended is not None
        os.write(news, b"%d" % (ended.si_status * (1 if ended.si_code == os.CLD_EXITED else -1)))
        os.read(news, 1)
    os.waitpid(pid, 0)
    os._exit(0)
