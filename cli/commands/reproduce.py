from typing import Annotated

import typer

from ..folders import output_folder
from ..options import AsJson, Jobs, Out
from ..terminal import console, print_json, progress_bar, say


def command(
    papers: Annotated[
        list[str] | None,
        typer.Argument(
            metavar="PAPER", help="ettaleb, goodwin, hadid, nail or vinsonneau; by default all."
        ),
    ] = None,
    jobs: Jobs = None,
    out: Out = None,
    as_json: AsJson = False,
) -> None:
    """Set the papers' printed numbers beside ours, and redraw their figures."""
    from ...harness.storage.files import make_report_folder, shelve
    from ...papers.reproduce import chosen_studies, reproduce
    from ...reports.papers import FILES, document, passed, print_papers, write_papers

    studies = chosen_studies(papers or ())
    with output_folder(out, "reproduce", *papers or ()) as folder:
        make_report_folder(folder, "reproduce")
        shelve(folder, FILES)  # so that no older report stands in for a study that stops
        with progress_bar("parts") as progress:
            results = reproduce(studies, jobs, progress)
        print_papers(results, console(stderr=as_json))
        say(f"Report: {write_papers(results, folder)}")
    if as_json:
        print_json(document(results))
    raise typer.Exit(0 if passed(results) else 1)
