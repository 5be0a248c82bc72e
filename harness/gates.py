"""Holding a run against its scenarios' limits."""

import json
import math
from collections.abc import Iterator
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np

from ..core.arrays import Array
from ..scenarios.gate import Gate
from .statistics import gated_values, rate_interval, statistic
from .table import SHAM, Group

if TYPE_CHECKING:
    from .results import CaseResult


@dataclass(frozen=True)
class GateResult:
    """One gate for one estimator in one case. With too few values to check, it is missed."""

    scenario: str
    case: dict[str, Any]
    estimator: str | None
    metric: str
    statistic: str
    relative_to: str | None
    min: float | None
    max: float | None
    value: float
    failed: int
    """The estimator's failed trials, which the statistic leaves out."""
    passed: bool
    interval: tuple[float, float] | None = None
    """The 95% interval of the value, where that is a rate."""
    tripped_by: tuple[str, ...] | None = None
    """In a run with shams, those that miss the gate in the estimator's place."""
    shortfall: str | None = None
    """Which trials are lacking, where that misses the gate."""

    @property
    def is_idle(self) -> bool:
        """Whether shams were tried, and all of them pass it."""
        return self.tripped_by == ()


def applies(gate: Gate, case: str) -> bool:
    """Whether the gate selects the case with this key."""
    values, wanted = json.loads(case), json.loads(json.dumps(gate.case or {}))
    return all(values[path] == value for path, value in wanted.items())


def check_gate(gate: Gate, case: "CaseResult") -> Iterator[GateResult]:
    """The results of a gate in one case."""
    if not applies(gate, case.key):
        return
    groups, rival = case.groups, case.groups.get(gate.relative_to or "")

    def value_of(group: Group | None) -> float:
        own, other = (
            math.nan if each is None else statistic(each, gate.metric, gate.statistic)
            for each in (group, rival)
        )
        return own if gate.relative_to is None else _ratio(gate, own, other)

    def holds(value: float) -> bool:
        return (gate.min is None or value >= gate.min) and (gate.max is None or value <= gate.max)

    def trips(sham: Group) -> bool:
        # Without a value any gate is missed, which says nothing of this one's limits.
        return math.isfinite(value := value_of(sham)) and not holds(value)

    for name in [gate.estimator] if gate.estimator else _covered(gate, case) or [None]:
        group = groups.get(name or "")
        value, is_mean = value_of(group), gate.statistic == "mean" and gate.relative_to is None
        lacking = [said for each in (group, rival) if each and (said := _lacking(gate, each, case))]
        stand_ins = group.shams if group else {}
        yield GateResult(
            scenario=case.scenario["name"],
            case=case.values,
            estimator=name,
            metric=gate.metric,
            statistic=gate.statistic,
            relative_to=gate.relative_to,
            min=gate.min,
            max=gate.max,
            value=value,
            failed=group.failed if group else 0,
            passed=holds(value) and not lacking,
            interval=rate_interval(group, gate.metric) if is_mean and group else None,
            tripped_by=tuple(sorted(n for n, s in stand_ins.items() if trips(s)))
            if SHAM in case.better
            else None,
            shortfall="; ".join(lacking) or None,
        )


def _covered(gate: Gate, case: "CaseResult") -> list[str | None]:
    """The estimators of a gate that names none: all of the same target as one with the score."""
    scored = {name for name, group in case.groups.items() if _scored(gate, group).any()}
    targets = {case.targets.get(name) for name in scored}
    return [
        name
        for name in case.groups
        if name != gate.relative_to
        if name in scored or (gate.max_missing_rate < 1 and case.targets.get(name) in targets)
    ]


def _scored(gate: Gate, group: Group) -> Array:
    return np.asarray(~np.isnan(gated_values(group, gate.metric, gate.statistic)))


def _lacking(gate: Gate, group: Group, case: "CaseResult") -> str | None:
    """What an estimator lacks beyond what the scenario expects."""
    trials, missing = len(group.rows), int((~_scored(gate, group) & ~group.is_failed).sum())
    if missing / trials > gate.max_missing_rate:
        lacks = f"{missing} of {trials} trials of {group.estimator} lack the score"
        return f"{lacks}, and max_missing_rate is {gate.max_missing_rate:g}"
    if group in case.overfailed and gate.max_missing_rate < 1:
        return f"{group.failed} of {trials} trials of {group.estimator} failed"
    return None


def _ratio(gate: Gate, own: float, other: float) -> float:
    """own / other. For a score it rises with `own` at either sign, as 1 + the relative gap."""
    if gate.statistic == "bias":
        own, other = abs(own), abs(other)
    if own == other == 0:
        return 1.0
    with np.errstate(divide="ignore", invalid="ignore"):
        ratio = float(np.divide(own, other + 0.0))
    return 2 - ratio if other < 0 and not gate.metric.startswith("param:") else ratio
