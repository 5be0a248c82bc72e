from typing import Annotated

import typer

from ..options import AsJson, Estimators, FirstSeed, Jobs, Out, Seeds, default_folder
from ..terminal import console, print_json, progress_bar, say, stdout_guarded


def command(
    suites: Annotated[
        list[str],
        typer.Argument(metavar="SUITE...", help="A bundled name, a TOML file or a folder of them."),
    ],
    seeds: Seeds = None,
    seed: FirstSeed = 0,
    jobs: Jobs = None,
    estimators: Estimators = None,
    out: Out = None,
    as_json: AsJson = False,
) -> None:
    """Run suites, check their gates, and write a report."""
    from ...harness import run
    from ...reports.folder import write_reports
    from ...reports.text import document, print_run

    folder = out or default_folder(*suites)
    with stdout_guarded(), progress_bar("trials") as progress:
        result = run(
            *suites, seeds=seeds, seed=seed, jobs=jobs, estimators=estimators or (), out=folder,
            progress=progress,
        )  # fmt: skip
    print_run(result, console(stderr=as_json), console(stderr=True))
    say(f"Report: {write_reports(result, folder)}")
    if as_json:
        print_json(document(result))
    raise typer.Exit(0 if result.passed else 1)
