"""A suite's gates as pytest tests."""

from collections.abc import Callable, Iterable, Iterator
from functools import cache
from typing import Any

from ..harness.gates import check_gate
from ..harness.plan import plan
from ..harness.results import Run
from ..harness.runner import execute, worker_count
from ..scenarios.gate import Gate
from ..scenarios.loading import Source
from ..scenarios.scenario import Scenario
from . import scoreboard


def gate_tests(
    *suites: Source | Scenario,
    seeds: int | None = None,
    seed: int = 0,
    jobs: int | None = None,
    estimators: Iterable[Any] = (),
) -> Callable[..., None]:
    """A parametrised test: one for each scenario's trials, and one for each of its gates.

    Assign it to a name that pytest collects, as in ``test_gates = gate_tests("suite")``. A
    scenario runs once, when the first of its tests does.

    Parameters
    ----------
    suites
        Bundled names, TOML files, folders of them, or `Scenario` objects.
    seeds : int, optional
        Replaces each emulated scenario's number of seeds.
    seed : int
        The first seed.
    jobs : int, optional
        Worker processes, by default one for each core.
    estimators
        Further ones: estimators, functions of the record, or ``"FILE.py:NAME"``.
    """
    import pytest

    planned, workers = plan(suites, seeds, seed, estimators), worker_count(jobs)
    result = cache(lambda index: execute([planned[index]], workers, lambda _: None))
    cases = []
    for index, each in enumerate(planned):
        name = each.scenario.name
        cases.append(pytest.param(index, None, id=f"{name}: trials"))
        for gate in each.scenario.gates:
            said = f"{name}: {gate.estimator or 'any'}: {scoreboard.gate_text(gate)}"
            plain = said.replace("≤", "<=").replace("≥", ">=")
            cases.append(pytest.param(index, gate, id=plain))

    def test(scenario: int, gate: Gate | None) -> None:
        run = result(scenario)
        if problems := list(_failed_trials(run) if gate is None else _missed(run, gate)):
            pytest.fail("\n".join(problems), pytrace=False)

    parametrised: Callable[..., None] = pytest.mark.parametrize(("scenario", "gate"), cases)(test)
    return parametrised


def _failed_trials(run: Run) -> Iterator[str]:
    for case in run.cases:
        for group in case.overfailed if run.counts["ok"] else case.groups.values():
            for what, message, count in scoreboard.incidents(group):
                yield f"{scoreboard.title(case)}: {group.estimator}: {count} × {what}: {message}"
            yield from [text for text in group.rows["traceback"] if text][:1]


def _missed(run: Run, gate: Gate) -> Iterator[str]:
    for case in run.cases:
        for result in check_gate(gate, case):
            if not result.passed:
                found = (
                    f"{scoreboard.gate_text(result)} was missed: {scoreboard.gate_value(result)}"
                )
                yield f"{scoreboard.title(case)}: {result.estimator or 'any'}: {found}"
