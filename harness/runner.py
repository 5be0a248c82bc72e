"""Running suites."""

import os
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from ..core.errors import InputError
from ..scenarios.loading import Source
from ..scenarios.scenario import Scenario
from .manifest import describe
from .plan import PlannedScenario, plan
from .pool import Compiling, Exhibit, Finished, Pool, available_cores
from .protocol import Job
from .results import Run
from .store import check_folder, save
from .table import trials_table


@dataclass(frozen=True)
class Progress:
    done: int
    total: int
    compiling: bool = False


def run(
    *suites: Source | Scenario,
    seeds: int | None = None,
    seed: int = 0,
    jobs: int | None = None,
    estimators: Iterable[Any] = (),
    out: str | os.PathLike[str] | None = None,
    progress: Callable[[Progress], None] | None = None,
) -> Run:
    """Run every estimator on every seed of every case, and score the results.

    Parameters
    ----------
    suites
        Bundled names, TOML files, folders of them, or `Scenario` objects.
    seeds : int, optional
        Replaces each emulated scenario's number of seeds.
    seed : int
        The first seed. A trial with seed s sees ``scenario.simulate(seed=s)``.
    jobs : int, optional
        Worker processes, by default one for each core. No result depends on it.
    estimators
        Added to every scenario: estimators, functions of the record, or ``"FILE.py:NAME"``.
    out : path, optional
        A folder to store the run in; ``plantbench report`` then writes its reports.
    progress : callable, optional
        Called after each trial with an object that has `done` and `total`.
    """
    if jobs is not None and jobs < 1:
        raise InputError(f"jobs: expected 1 or more, found {jobs}")
    planned = plan(suites, seeds, seed, [estimators] if isinstance(estimators, str) else estimators)
    if out is not None:
        check_folder(Path(out))
    finished = execute(planned, jobs or available_cores(), progress or (lambda _: None))
    if out is not None:
        save(finished, Path(out))
    return finished


def execute(
    planned: Sequence[PlannedScenario], jobs: int, progress: Callable[[Progress], None]
) -> Run:
    """Work through a plan."""
    cases = [case for scenario in planned for case in scenario.cases]
    total = sum(len(case.seeds) * len(case.estimators) for case in cases)
    work = (
        Job(index, seed, tuple(range(len(case.estimators))))
        for index, case in enumerate(cases)
        for seed in case.seeds
    )
    trials: list[Finished] = []
    exhibits: dict[str, dict[str, Any]] = {scenario.scenario.name: {} for scenario in planned}
    progress(Progress(0, total))
    with Pool(cases, jobs) as pool:
        for news in pool.run(work):
            if isinstance(news, Finished):
                trials.append(news)
            elif isinstance(news, Exhibit):
                case = cases[news.case]
                exhibits[case.scenario.name][case.key] = news.content
            progress(Progress(len(trials), total, isinstance(news, Compiling)))
    return Run(describe(planned), trials_table(cases, trials), exhibits)
