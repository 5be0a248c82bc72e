from pathlib import Path
from typing import Annotated

import typer

from ..options import AsJson
from ..terminal import console, print_json


def command(
    baseline: Annotated[Path, typer.Argument(metavar="BASELINE_DIR", help="The accepted run.")],
    run: Annotated[Path, typer.Argument(metavar="RUN_DIR", help="The run to judge.")],
    min_effect: Annotated[
        float, typer.Option(metavar="SHARE", help="The smallest worsening that matters.")
    ] = 0.05,
    alpha: Annotated[
        float, typer.Option(metavar="P", help="The chance of any false regression.")
    ] = 0.05,
    as_json: AsJson = False,
) -> None:
    """Exit with 1 if a run is worse than a stored one."""
    from ...harness.comparison import compare
    from ...reports.comparison import document, print_comparison

    found = compare(baseline, run, min_effect, alpha)
    print_comparison(found, console(stderr=as_json), console(stderr=True))
    if as_json:
        print_json(document(found))
    raise typer.Exit(0 if found.passed else 1)
