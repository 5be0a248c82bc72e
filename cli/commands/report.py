from pathlib import Path
from typing import Annotated

import typer

from ..options import AsJson
from ..terminal import console, print_json, say


def command(
    folder: Annotated[Path, typer.Argument(metavar="DIR", help="The folder of a stored run.")],
    as_json: AsJson = False,
) -> None:
    """Show a stored run, and write its reports again."""
    from ...harness.store import load_run
    from ...reports.folder import write_reports
    from ...reports.text import document, print_run

    run = load_run(folder)
    print_run(run, console(stderr=as_json), console(stderr=True))
    say(f"Report: {write_reports(run, folder)}")
    if as_json:
        print_json(document(run))
