"""The entry point: it finds the commands, and turns errors into one line and an exit code."""

import importlib
import os
import pkgutil
import sys
from importlib.metadata import version
from typing import Annotated

import typer

from . import commands

app = typer.Typer(
    add_completion=False,
    pretty_exceptions_enable=False,
    rich_markup_mode=None,
    context_settings={"help_option_names": ["-h", "--help"]},
)
for _module in pkgutil.iter_modules(commands.__path__):
    _command = importlib.import_module(f"{commands.__name__}.{_module.name}").command
    # Given outright, a summary is wrapped rather than cut short.
    app.command(_module.name, short_help=(_command.__doc__ or "").partition("\n")[0])(_command)


def _print_version(wanted: bool) -> None:
    if wanted:
        print(f"plantbench {version('plantbench')}")
        raise typer.Exit


@app.callback()
def _options(
    _: Annotated[
        bool, typer.Option("--version", help="Print the version.", callback=_print_version)
    ] = False,
) -> None:
    """Which identification method can you trust on a plant like yours, and when does it break?

    Start with: plantbench run quick

    Exit codes: 0 passed; 1 a gate was missed, a trial failed or nothing ran; 2 bad input.
    """


def main() -> None:
    """Exit with 0 if passed, 1 if failed, 2 on bad input and 130 if interrupted."""
    if len(sys.argv) == 1:
        app(["--help"], prog_name="plantbench", standalone_mode=False)
        sys.exit(2)
    try:
        code = app(prog_name="plantbench", standalone_mode=False)
        sys.stdout.flush()
    except (KeyboardInterrupt, typer.Abort):
        code = 130
    except BrokenPipeError:  # as under `| head`
        code = 1
    except Exception as error:  # noqa: BLE001 - a bug is raised again
        from ..reports.tables import printable

        code, message = _explained(error)
        print("plantbench:", printable(message), file=sys.stderr)
    if code == 130:
        print("plantbench: interrupted", file=sys.stderr)
    os.dup2(2, 1)  # users' code may still print as the process ends
    sys.exit(code)


def _explained(error: Exception) -> tuple[int, str]:
    """The exit code and message of an error that is no bug; any other is raised again."""
    from ..core.errors import InputError, PlantbenchError

    if hasattr(error, "format_message"):  # of the command line; typer does not export its class
        context = getattr(error, "ctx", None)
        command = context.command_path if context else "plantbench"
        said = error.format_message()
        return 2, f"{said}{'' if said.endswith(('.', '?')) else '.'} See {command} --help."
    if isinstance(error, PlantbenchError):
        return 2 if isinstance(error, InputError) else 1, str(error)
    raise error
