"""The two streams: results on standard output, everything else on standard error."""

import codecs
import os
import sys
import time
import unicodedata
from collections.abc import Callable, Iterator
from contextlib import contextmanager, redirect_stdout
from typing import Any

from rich.console import Console

_SPELT = {
    "≤": "<=", "≥": ">=", "‖": "||", "→": "->", "∞": "inf", "√": "sqrt", "±": "+/-", "×": "x",
    "·": "*", "°": "deg", "−": "-", "–": "-", "—": "-", "─": "-", "’": "'", "…": "...",
}  # fmt: skip


def spell_out_missing_signs() -> None:
    """Have both streams write ``<=`` for ≤, and so on, where their code page lacks the sign."""

    def spelt(error: UnicodeError) -> tuple[str, int]:
        assert isinstance(error, UnicodeEncodeError)
        return "".join(map(_in_ascii, error.object[error.start : error.end])), error.end

    codecs.register_error("plantbench", spelt)
    for stream in (sys.stdout, sys.stderr):
        if hasattr(stream, "reconfigure"):
            stream.reconfigure(errors="plantbench")


def _in_ascii(sign: str) -> str:
    """By its name where it has a common one, and else as an escape, so that none is lost."""
    name = unicodedata.name(sign, "").replace("LAMDA", "LAMBDA")
    if name.startswith("GREEK") and sign.isalpha():
        letter = name.rpartition("LETTER ")[2].split()[0]
        return letter.title() if sign.isupper() else letter.lower()
    if name.startswith("SUPERSCRIPT") and sign.isdigit():
        return f"^{unicodedata.digit(sign)}"
    return _SPELT.get(sign) or sign.encode("ascii", "backslashreplace").decode()


def console(stderr: bool = False) -> Console:
    """Wide when it is no terminal, so that a log keeps each row on a line."""
    stream: Any = sys.stderr if stderr else sys.stdout
    width = None if stream.isatty() or "COLUMNS" in os.environ else 200
    return Console(stderr=stderr, width=width, markup=False, highlight=False, emoji=False)


def say(message: str) -> None:
    print(message, file=sys.stderr, flush=True)


def print_json(document: Any) -> None:
    from ..harness.storage.files import strict_json

    print(strict_json(document, indent=1))


@contextmanager
def stdout_guarded() -> Iterator[None]:
    """Send whatever users' code prints, from Python or C, to standard error."""
    sys.stdout.flush()
    saved = os.dup(1)
    os.dup2(2, 1)
    try:
        with redirect_stdout(sys.stderr):
            yield
    finally:
        sys.stdout.flush()
        os.dup2(saved, 1)
        os.close(saved)


def time_left(done: int, undone: int, seconds: float) -> str:
    """At the pace so far."""
    if done <= 0:
        return ""
    left = seconds * undone / done
    return f", about {left:.0f} s left" if left < 100 else f", about {left / 60:.0f} min left"


@contextmanager
def progress_bar(label: str) -> Iterator[Callable[[Any], None]]:
    """A callback for `Progress`: a bar on a terminal, and a line every 15 s in a log."""
    from rich import progress

    errors = console(stderr=True)
    columns = (progress.TextColumn(label), progress.BarColumn(), progress.MofNCompleteColumn())
    bar = progress.Progress(
        *columns, progress.TimeRemainingColumn(), console=errors, transient=True,
        redirect_stdout=False, speed_estimate_period=600,
    )  # fmt: skip
    task, announced = bar.add_task(label), False
    logged = began = time.monotonic()
    reused, done = None, 0

    def update(state: Any) -> None:
        nonlocal announced, began, done, logged, reused
        if reused is None or state.done < done:  # a count begins
            reused, began = state.done, time.monotonic()
        done = state.done
        if state.compiling and not announced:
            announced = True
            errors.print("Compiling kernels. This takes some seconds, once for each kernel.")
        if errors.is_terminal:
            bar.start()
            bar.update(task, completed=state.done, total=state.total)
        elif time.monotonic() > logged + 15:
            logged = time.monotonic()
            left = time_left(state.done - reused, state.total - state.done, logged - began)
            say(f"{label}: {state.done}/{state.total}{left}")

    try:
        yield update
    finally:
        if errors.is_terminal:
            bar.stop()
