"""What a run was asked to do: the content of ``run.json``."""

import platform
from collections.abc import Sequence
from datetime import UTC, datetime
from importlib.metadata import version
from typing import Any

from ..plan import PlannedScenario

FORMAT = 1
_PACKAGES = ("plantbench", "numpy", "scipy", "numba", "simpy", "control", "pandas")


def versions() -> dict[str, str]:
    return {name: version(name) for name in _PACKAGES} | {"python": platform.python_version()}


def describe(planned: Sequence[PlannedScenario]) -> dict[str, Any]:
    """Each scenario with its defaults filled in and the run's options applied."""
    cases = [case for each in planned for case in each.cases]
    return {
        "format": FORMAT,
        "created": datetime.now(UTC).isoformat(timespec="seconds"),
        "versions": versions(),
        "first_seed": cases[0].seeds[0],
        "better": {metric.kind: metric.better for case in cases for metric in case.metrics},
        "scenarios": [
            each.scenario.table()
            | {
                "seeds": len(each.cases[0].seeds),
                "estimators": [estimator.table() for estimator in each.cases[0].estimators],
            }
            for each in planned
        ],
    }
