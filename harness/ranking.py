"""Ranking estimators by paired differences on their shared seeds."""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from ..core.arrays import Array
from .statistics import present, quantile
from .table import Group


@dataclass(frozen=True)
class Place:
    """An estimator's place in one case."""

    estimator: str
    rank: int
    tied: bool
    """Whether it shares its rank."""
    median: float
    """Of the metric, with a failed trial counted as the worst."""
    versus: str | None = None
    """The leader of the nearest rank at or above it, with which it was compared."""
    gap: tuple[float, float, float] | None = None
    """By how much it is worse: the median of the paired differences, and its 95% interval."""


def median_interval(values: Array, confidence: float = 0.95) -> tuple[float, float]:
    """The sign-test interval, which assumes no distribution. Too few values leave it unbounded."""
    count = len(values)
    steps = np.arange(1, count + 1)
    log_choose = np.concatenate([[0.0], np.cumsum(np.log((count - steps + 1) / steps))])
    tail = np.cumsum(np.exp(log_choose - count * math.log(2)))
    outside = int(np.searchsorted(tail, (1 - confidence) / 2, side="right"))
    if not outside:
        return -math.inf, math.inf
    ordered = np.sort(values)
    return float(ordered[outside - 1]), float(ordered[count - outside])


def rank(groups: Sequence[Group], metric: str, lower_is_better: bool) -> list[Place]:
    """Best first. An estimator ties with the leader of a rank if their interval holds zero."""
    sign = 1 if lower_is_better else -1
    losses = {
        group.estimator: np.where(group.is_failed, np.inf, sign * group.values(metric))
        for group in groups
        if metric in group.columns
    }
    medians = {name: quantile(present(loss), 0.5) for name, loss in losses.items()}
    rows: list[tuple[str, int, str | None, tuple[float, float, float] | None]] = []
    leader: str | None = None
    level = 0
    for position, name in enumerate(sorted(medians, key=medians.__getitem__), 1):
        versus, gap = leader, None if leader is None else _gap(losses[name], losses[leader])
        if gap is None or gap[1] > 0:
            leader, level = name, position
        rows.append((name, level, versus, gap))
    levels = [row[1] for row in rows]
    return [
        Place(name, level, levels.count(level) > 1, sign * medians[name], versus, gap)
        for name, level, versus, gap in rows
    ]


def _gap(loss: Array, leader: Array) -> tuple[float, float, float]:
    with np.errstate(invalid="ignore"):  # two failures are a draw
        differences = present(np.where(loss == leader, 0.0, loss - leader))
    if not differences.size:
        return math.nan, -math.inf, math.inf
    if len(loss) == 1:  # a single record has no spread to allow for
        return (float(differences[0]),) * 3
    return quantile(differences, 0.5), *median_interval(differences)
