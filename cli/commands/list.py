from typing import Annotated

import typer

from ..options import AsJson
from ..terminal import console, print_json


def command(
    kind: Annotated[
        str | None,
        typer.Argument(
            metavar="KIND",
            help="suites, plants, controllers, signals, faults, estimators or metrics; "
            "or one kind, such as armax, for its settings; or scenario, or gates.",
        ),
    ] = None,
    as_json: AsJson = False,
) -> None:
    """Show what a scenario can name."""
    from ...reports.reference import listing, listing_blocks

    if as_json:
        print_json(listing(kind))
        return
    for block in listing_blocks(kind):
        console().print(block if isinstance(block, str) else block.for_terminal())
