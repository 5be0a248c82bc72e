"""The entry point: it finds the commands, and turns errors into one line and an exit code."""

import importlib
import pkgutil
import sys
from importlib.metadata import version
from typing import Annotated

import typer

from . import commands

app = typer.Typer(add_completion=False, no_args_is_help=True, pretty_exceptions_enable=False)
for _module in pkgutil.iter_modules(commands.__path__):
    app.command(_module.name)(
        importlib.import_module(f"{commands.__name__}.{_module.name}").command
    )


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
    """


def main() -> None:
    """Exit with 0 if passed, 1 if failed, 2 on bad input and 130 if interrupted."""
    try:
        app(prog_name="plantbench")
    except Exception as error:
        from ..core.errors import InputError, PlantbenchError

        if not isinstance(error, PlantbenchError):
            raise
        print("plantbench:", *str(error).splitlines(), file=sys.stderr)
        sys.exit(2 if isinstance(error, InputError) else 1)
