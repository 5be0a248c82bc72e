"""The entry point: it turns errors into one line and an exit code.

It imports next to nothing before it can catch Ctrl-C.
"""

import errno
import os
import signal
import sys
from contextlib import suppress

_INTERRUPTED = 130
_NO_ROOM = (errno.ENOSPC, errno.EDQUOT, errno.EFBIG)


def main() -> None:
    """Exit with 0 if passed, 1 if failed, 2 on bad input and 130 if interrupted."""
    interrupts: list[int] = []

    def interrupt(number: int, _: object) -> None:
        interrupts.append(number)
        raise KeyboardInterrupt

    if signal.getsignal(signal.SIGINT) is signal.default_int_handler:
        signal.signal(signal.SIGINT, interrupt)
    try:
        code, message = _outcome()
    except BaseException as error:
        # An import that is broken off may raise something else in its place.
        if not (interrupts or isinstance(error, KeyboardInterrupt)):
            raise
        code = _INTERRUPTED
    if code == _INTERRUPTED or (code and interrupts):
        code, message = _INTERRUPTED, "interrupted"
    _finish(message)
    sys.exit(code)


def _outcome() -> tuple[int, str]:
    """Run the command. Gives the exit code, and what is left to say."""
    from .app import app
    from .terminal import spell_out_missing_signs

    spell_out_missing_signs()
    try:
        code = app(sys.argv[1:] or ["--help"], prog_name="plantbench", standalone_mode=False)
        sys.stdout.flush()
    except BrokenPipeError:  # as under `| head`
        return 1, ""
    except Exception as error:  # noqa: BLE001 - a bug is raised again
        from ..reports.tables import printable

        code, message = _explained(error)
        return code, printable(message)
    return (code or 0) if sys.argv[1:] else 2, ""


def _finish(message: str) -> None:
    """Leave nothing in a stream that would fail again, with a traceback, as Python ends."""
    with suppress(OSError):
        if message:
            print("plantbench:", message, file=sys.stderr)
    for number, stream in enumerate((sys.stdout, sys.stderr), 1):
        try:
            stream.flush()
        except OSError:
            os.dup2(os.open(os.devnull, os.O_WRONLY), number)
            stream.flush()
    os.dup2(2, 1)  # users' code may still print as the process ends


def _explained(error: Exception) -> tuple[int, str]:
    """The exit code and message of an error that is no bug; any other is raised again."""
    import typer

    from ..core.errors import InputError, PlantbenchError

    if isinstance(error, typer.Abort):
        return _INTERRUPTED, ""
    if hasattr(error, "format_message"):  # of the command line; typer does not export its class
        context = getattr(error, "ctx", None)
        command = context.command_path if context else "plantbench"
        said = error.format_message()
        return 2, f"{said}{'' if said.endswith(('.', '?')) else '.'} See {command} --help."
    if isinstance(error, PlantbenchError):
        return 2 if isinstance(error, InputError) else 1, str(error)
    if isinstance(error, OSError) and error.filename is not None:
        return 2, f"{error.filename}: {error.strerror}"
    if isinstance(error, OSError) and error.errno in _NO_ROOM:  # other writers name their file
        return 2, f"standard output cannot be written: {error.strerror}"
    raise error
