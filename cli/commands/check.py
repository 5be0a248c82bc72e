from typing import Annotated

import typer

from ..options import AsJson
from ..terminal import console, print_json, stdout_guarded


def command(
    estimator: Annotated[
        str, typer.Argument(metavar="FILE.py:NAME", help="Your estimator, or a kind such as armax.")
    ],
    scenario: Annotated[
        str | None,
        typer.Option(
            "--scenario",
            metavar="SCENARIO",
            help="Take the record, and the estimator's settings, from this scenario.",
        ),
    ] = None,
    as_json: AsJson = False,
) -> None:
    """Check that an estimator is repeatable, indifferent to units, and honest about bad data."""
    from ...harness.conformance.suite import check
    from ...reports.conformance import document, print_conformance

    with stdout_guarded():
        found = check(estimator, scenario)
    print_conformance(found, console(stderr=as_json), console(stderr=True))
    if as_json:
        print_json(document(found))
    raise typer.Exit(0 if found.passed else 1)
