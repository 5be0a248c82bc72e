"""From suites and options to the checked list of cases that a run will work through."""

import json
from collections import Counter
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from typing import Any

from ..core.errors import InputError, SettingError, unknown
from ..estimators.base import ESTIMATORS, Estimator
from ..scenarios.gate import Gate
from ..scenarios.loading import Source, errors_in, find, load
from ..scenarios.plugins import as_estimator
from ..scenarios.scenario import Scenario
from .metrics.base import METRICS, Metric


@dataclass(frozen=True)
class PlannedCase:
    """One point of a scenario's sweep, with all that a worker needs to run it."""

    values: dict[str, Any]
    scenario: Scenario
    estimators: tuple[Estimator[Any], ...]
    metrics: tuple[Metric, ...]
    seeds: range

    @property
    def key(self) -> str:
        """The swept values as they stand in the trials table."""
        return case_key(self.values)


@dataclass(frozen=True)
class PlannedScenario:
    scenario: Scenario
    cases: tuple[PlannedCase, ...]


def case_key(values: dict[str, Any]) -> str:
    return json.dumps(values, default=lambda settings: settings.table(), ensure_ascii=False)


def plan(
    suites: Sequence[Source | Scenario],
    seeds: int | None = None,
    seed: int = 0,
    estimators: Iterable[Any] = (),
) -> list[PlannedScenario]:
    """Read and check everything, so that bad input stops a run before any work."""
    if not suites:
        raise InputError("name at least one suite")
    if seeds is not None and seeds < 1:
        raise InputError(f"seeds: expected 1 or more, found {seeds}")
    if not 0 <= seed < 2**62:
        raise InputError(f"seed: expected a whole number from 0 to 2^62, found {seed}")
    try:
        extra = tuple(as_estimator(method) for method in estimators)
    except SettingError as error:
        raise InputError(f"estimator: {error.cause}") from error
    planned = []
    for source, scenario in _scenarios(suites):
        with errors_in(source):
            count = scenario.seed_count if seeds is None or scenario.is_measured else seeds
            planned.append(_plan_scenario(scenario, range(seed, seed + count), extra))
    for name, count in Counter(each.scenario.name for each in planned).items():
        if count > 1:
            raise InputError(f'{count} scenarios are called "{name}"; give each its own name')
    return planned


def _scenarios(suites: Sequence[Source | Scenario]) -> list[tuple[object, Scenario]]:
    found: dict[object, tuple[object, Scenario]] = {}
    for suite in suites:
        if isinstance(suite, Scenario):
            with errors_in(suite.name):
                for case in suite.cases():
                    case.scenario.verify()
            found[id(suite)] = suite.name, suite
        else:
            found |= {path.resolve(): (path, load(path)) for path in find(suite)}
    return list(found.values())


def _plan_scenario(
    scenario: Scenario, seeds: range, extra: tuple[Estimator[Any], ...]
) -> PlannedScenario:
    cases = []
    for case in scenario.cases():
        estimators = (case.scenario.estimators or default_estimators()) + extra
        labels = [estimator.label for estimator in estimators]
        if twice := [label for label in labels if labels.count(label) > 1]:
            raise SettingError("estimators", f'two are called "{twice[0]}"; rename one')
        metrics = _metrics(case.scenario, scenario.gates)
        cases.append(PlannedCase(case.values, case.scenario, estimators, metrics, seeds))
    known = {estimator.label for case in cases for estimator in case.estimators}
    for index, gate in enumerate(scenario.gates):
        for key, name in (("estimator", gate.estimator), ("relative_to", gate.relative_to)):
            if name is not None and name not in known:
                raise SettingError(f"gates[{index}].{key}", unknown(name, known))
    return PlannedScenario(scenario, tuple(cases))


def default_estimators() -> tuple[Estimator[Any], ...]:
    """Every kind that can run without being given a setting."""
    return tuple(
        kind()
        for kind in ESTIMATORS.kinds.values()
        if not any(field.is_required() for field in kind.model_fields.values())
    )


def _metrics(scenario: Scenario, gates: Sequence[Gate]) -> tuple[Metric, ...]:
    """The usual metrics, those that the scenario lists, and those that it refers to."""
    chosen = {name: kind() for name, kind in METRICS.kinds.items() if kind.usual}
    for index, table in enumerate(scenario.metrics):
        try:
            metric = METRICS.build(table)
        except SettingError as error:
            raise error.within(f"metrics[{index}]") from None
        chosen[metric.kind] = metric
    named = [(f"gates[{index}].metric", gate.metric) for index, gate in enumerate(gates)]
    for place, name in named + [("rank_by", name) for name in [scenario.rank_by] if name]:
        kind = name.partition(":")[0]
        if kind not in chosen:
            if kind not in METRICS.kinds:
                raise SettingError(place, unknown(kind, METRICS.kinds))
            chosen[kind] = METRICS.kinds[kind]()
        if place == "rank_by" and (chosen[kind].better is None or kind == "efficiency"):
            raise SettingError(place, f'"{name}" does not say which of two trials is better')
    return tuple(chosen.values())
