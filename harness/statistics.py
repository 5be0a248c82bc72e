"""Statistics over the seeds."""

import json
from typing import Any

import numpy as np

from ..core.arrays import Array
from ..core.maths.criteria import Z95
from ..scenarios.gate import Statistic
from .table import NO_SCORES, Group


def present(values: Array) -> Array:
    found: Array = values[~np.isnan(values)]
    return found


def efficiency(group: Group) -> float:
    """The bound over the mean squared error, averaged over the parameters; NaN without a bound."""
    ratios = []
    for name in (column[6:] for column in group.columns if column.startswith("bound:")):
        errors = group.values(f"param:{name}") - group.values(f"truth:{name}")
        normalised = present(errors**2 / group.values(f"bound:{name}"))
        ratios.append(1 / normalised.mean() if normalised.any() else np.inf)
    return float(np.mean(ratios)) if ratios else np.nan


def quantile(values: Array, share: float) -> float:
    """As NumPy's, but an infinite neighbour gives infinity instead of NaN."""
    ordered, place = np.sort(values), share * (len(values) - 1)
    low, high = float(ordered[int(np.floor(place))]), float(ordered[int(np.ceil(place))])
    return low if low == high else (1 - place % 1) * low + place % 1 * high


def gated_values(group: Group, metric: str, name: Statistic) -> Array:
    """What a statistic is taken over: one for each seed, NaN where the trial has none."""
    if metric == "efficiency":
        return group.values(next((c for c in group.columns if c.startswith("bound:")), metric))
    values = group.values(metric)
    if name in ("bias", "abs_bias", "rmse"):
        return np.asarray(values - group.values(metric.replace("param:", "truth:", 1)))
    return values


def statistic(group: Group, metric: str, name: Statistic) -> float:
    """Over the trials that have the score; NaN if there are none."""
    if metric == "efficiency":  # one number for all seeds together
        return efficiency(group) if name != "sd" else np.nan
    values = present(gated_values(group, metric, name))
    if not values.size or (name == "sd" and values.size < 2):
        return np.nan
    shares = {"min": 0.0, "p05": 0.05, "median": 0.5, "p95": 0.95, "max": 1.0}
    if name in shares:
        return quantile(values, shares[name])
    with np.errstate(invalid="ignore", over="ignore"):  # an unstable model scores infinity
        if name == "sd":
            return float(values.std(ddof=1))
        if name == "rmse":
            return float(np.sqrt(np.mean(values**2)))
        return float(abs(values.mean()) if name == "abs_bias" else values.mean())


def is_rate(metric: str, values: Array) -> bool:
    """Whether the scores are yes or no. An error, a fit or a time is 0 or 1 by chance."""
    measured = metric.partition(":")[0].endswith(("_error", "_fit", "_vaf", "_delay", "_seconds"))
    return not measured and bool(np.isin(present(values), (0, 1)).all())


def rate_interval(group: Group, metric: str) -> tuple[float, float] | None:
    """The 95% interval for the mean of a score that is yes or no; None for other scores."""
    values = present(group.values(metric))
    if ":" in metric or metric == "coverage" or not is_rate(metric, values):
        return None
    return share_interval(values)


def share_interval(values: Array) -> tuple[float, float] | None:
    """Wilson's 95% interval for the mean of scores that are all 0 or 1; None for other scores.

    It is that of `scipy.stats.binomtest`, whose import would add 1 to 2 s to every run.
    """
    if not values.size or not np.isin(values, (0, 1)).all():
        return None
    share, spread = float(values.mean()), Z95**2 / len(values)
    half = float(np.sqrt(spread * share * (1 - share) + spread**2 / 4))
    low, high = ((share + spread / 2 + sign * half) / (1 + spread) for sign in (-1, 1))
    return low if share > 0 else 0.0, high if share < 1 else 1.0


def summary_rows(group: Group) -> list[dict[str, Any]]:
    """A row for each metric that the group has."""
    bounds = [column for column in group.columns if column.startswith("bound:")]
    metrics = [column for column in group.columns if not column.startswith(NO_SCORES)]
    rows = []
    for metric in metrics + ["efficiency"] * bool(bounds):
        truths = np.zeros(0)
        if metric.startswith("param:"):
            truths = np.unique(present(group.values(metric.replace("param:", "truth:", 1))))
        rows.append(
            {
                "scenario": group.scenario,
                "case": json.loads(group.case),
                "estimator": group.estimator,
                "metric": metric,
                "n": len(present(group.values(bounds[0] if metric == "efficiency" else metric))),
                "failed": group.failed,
                "mean": statistic(group, metric, "mean"),
                "sd": statistic(group, metric, "sd"),
                "median": statistic(group, metric, "median"),
                "truth": float(truths[0]) if len(truths) == 1 else np.nan,
                "interval": rate_interval(group, metric),
            }
        )
    return rows
