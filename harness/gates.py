"""Holding a run against its scenarios' limits."""

import json
import math
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from ..scenarios.gate import Gate
from .statistics import rate_interval, statistic
from .table import Group


@dataclass(frozen=True)
class GateResult:
    """One gate for one estimator in one case. Without a value to check, it is missed."""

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


def check_gate(
    gate: Gate, scenario: str, case: str, groups: Mapping[str, Group]
) -> Iterator[GateResult]:
    """The results of a gate in one case, whose groups are given by estimator."""
    values = json.loads(case)
    wanted = json.loads(json.dumps(gate.case or {}))
    if any(values[path] != value for path, value in wanted.items()):
        return

    def measure(estimator: str | None) -> float:
        group = groups.get(estimator or "")
        return math.nan if group is None else statistic(group, gate.metric, gate.statistic)

    names = [gate.estimator]
    if gate.estimator is None:
        others = (name for name in groups if name != gate.relative_to)
        scored = [name for name in others if _has(groups[name], gate.metric)]
        names = [*scored] or names
    for name in names:
        value = measure(name)
        if gate.relative_to is not None:
            with np.errstate(divide="ignore", invalid="ignore"):
                value = float(np.divide(value, measure(gate.relative_to)))
        passed = (gate.min is None or value >= gate.min) and (gate.max is None or value <= gate.max)
        group = groups.get(name or "")
        failed = group.failed if group else 0
        is_mean = gate.statistic == "mean" and gate.relative_to is None
        interval = rate_interval(group, gate.metric) if is_mean and group else None
        yield GateResult(
            scenario, values, name, gate.metric, gate.statistic, gate.relative_to,
            gate.min, gate.max, value, failed, passed, interval,
        )  # fmt: skip


def _has(group: Group, metric: str) -> bool:
    return not math.isnan(statistic(group, metric, "min"))
