"""Testing whether one set of scores is worse than another."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import TypeAlias

import numpy as np

from ..core.arrays import Array
from .statistics import is_rate, quantile

#: Seeds, and a score for each with NaN where there is none.
Scores: TypeAlias = tuple[Array, Array]

# Dimensionless errors below this are rounding, or a search's stopping rule.
_ROUNDING = 1e-6
_DIMENSIONLESS = ("response_error", "validation_fit", "relative_error")
# No one seed counts for more than a hundredfold change, so an infinite score stays a number.
_LARGEST = math.log(100)
# An error that has grown by this factor is of another order.
_GROSS = math.log(10)


@dataclass(frozen=True)
class Difference:
    """The fields mean what they do in `Change`, with p-values not yet corrected."""

    baseline: float
    value: float
    effect: float
    is_share: bool
    n: int
    paired: bool
    differs: bool
    p_worse: float
    p_better: float
    is_large: bool
    """Whether it is too large to pass on the ground that it may be chance."""
    is_gross: bool
    """Whether an error has grown tenfold, so that no test is needed."""
    ruined: "Mishaps"
    """The seeds on which an error is ten times what the other run has."""


@dataclass(frozen=True)
class Mishaps:
    """On which trials of the two runs something went wrong."""

    before: Array
    after: Array
    paired: bool

    @classmethod
    def of(cls, before: Scores, after: Scores) -> "Mishaps":
        """From seeds and masks; on the shared seeds alone where those are enough."""
        _, left, right = np.intersect1d(before[0], after[0], return_indices=True)
        if 2 * len(left) >= min(len(before[0]), len(after[0])):
            return cls(before[1][left], after[1][right], paired=True)
        return cls(before[1], after[1], paired=False)

    @property
    def excess(self) -> int:
        """How many more the new run has."""
        return max(int(self.after.sum() - self.before.sum()), 0)

    @property
    def is_sample(self) -> bool:
        """Whether there are any, and chance may have put more of them into one run."""
        return not self.paired and bool(self.before.any() or self.after.any())

    @property
    def p_more(self) -> float:
        """That they have become commoner: the mid-p of Fisher's test, or 0 or 1 on shared seeds."""
        from scipy import stats

        old, new = int(self.before.sum()), int(self.after.sum())
        if not self.is_sample:
            return float(new <= old)
        count = stats.hypergeom(len(self.before) + len(self.after), old + new, len(self.after))
        return float(count.sf(new) + count.pmf(new) / 2)


def difference(
    metric: str, before: Scores, after: Scores, better: str, certain: bool = False
) -> Difference | None:
    """Wilcoxon's signed-rank test on shared seeds, or Mann and Whitney's where few are shared.

    With `certain` the scores are no sample, as for a measured record. None if one side has none.
    """
    from scipy import stats

    (old_seeds, old), (new_seeds, new) = (
        (seeds[~np.isnan(values)], values[~np.isnan(values)]) for seeds, values in (before, after)
    )
    if not (old.size and new.size):
        return None
    _, left, right = np.intersect1d(old_seeds, new_seeds, return_indices=True)
    paired = 2 * len(left) >= min(len(old), len(new))
    if paired:
        old, new = old[left], new[right]
    is_share = is_rate(metric, np.concatenate([old, new]))
    typical = [float(each.mean()) if is_share else quantile(each, 0.5) for each in (old, new)]
    old, new, is_log = _losses(metric, old, new, better, is_share)
    if paired:
        steps = np.clip(new - old, -_LARGEST, _LARGEST)
        mean, moved = float(steps.mean()), steps[np.abs(steps) > _ROUNDING]
        differs = bool(moved.size)
    else:
        low, high = quantile(old, 0.5) - _LARGEST, quantile(old, 0.5) + _LARGEST
        mean, differs = float(new.clip(low, high).mean() - old.clip(low, high).mean()), True

    def chance(side: str) -> float:
        if certain or not differs:
            return float(not differs)
        if not paired:
            return float(stats.mannwhitneyu(new, old, alternative=side).pvalue)
        if is_share:
            return float(stats.binomtest(int((moved > 0).sum()), len(moved), 0.5, side).pvalue)
        return float(stats.wilcoxon(moved, alternative=side).pvalue)

    effect, n = math.expm1(mean) if is_log else mean, min(len(old), len(new))
    if paired:
        is_large = effect > (1 if is_log else 0.25)
    else:  # other seeds scatter, and the more so the fewer they are
        is_far = mean > _GROSS / math.sqrt(n) if is_log else mean > 0.5 and n > 2
        is_large = is_far and bool(new.min() > old.max())
    ruined = Mishaps(_ruined(old, new, paired) & is_log, _ruined(new, old, paired) & is_log, paired)
    return Difference(
        typical[0], typical[1], effect, is_share, n, paired, differs, chance("greater"),
        chance("less"), is_large, is_large and is_log and mean > _GROSS, ruined,
    )  # fmt: skip


def _ruined(own: Array, other: Array, paired: bool) -> Array:
    """For logarithms of errors. A seed on which the other run was lucky sets no standard."""
    standard = np.maximum(other, np.median(other)) if paired else other.max()
    return np.asarray(own > standard + _GROSS)


def _losses(
    metric: str, old: Array, new: Array, better: str, is_share: bool
) -> tuple[Array, Array, bool]:
    """Finite values that grow for the worse, on a scale where 0.01 is 1%; and if they are logs."""
    if metric == "validation_fit":  # from 98 to 97 the misfit has grown by half
        old, new, better = 1 - old / 100, 1 - new / 100, "lower"
    sign = 1 if better == "lower" else -1
    if is_share:
        return sign * old, sign * new, False
    old, new = old.clip(-1e100, 1e100), new.clip(-1e100, 1e100)
    size = float(np.median(np.abs(old))) or float(np.abs(np.concatenate([old, new])).mean())
    if sign < 0 or min(old.min(), new.min()) < 0:
        return sign * old / size, sign * new / size, False
    floor = max(1e-3 * size, _ROUNDING if metric.partition(":")[0] in _DIMENSIONLESS else 0)
    return np.log(np.maximum(old, floor)), np.log(np.maximum(new, floor)), True


def holm(p_values: Sequence[float]) -> list[float]:
    """Holm's corrected p-values, which bound the chance of any false finding."""
    order = np.argsort(p_values, kind="stable")
    scaled = np.asarray(p_values, float)[order] * np.arange(len(order), 0, -1)
    corrected = np.empty(len(order))
    corrected[order] = np.minimum(np.maximum.accumulate(scaled), 1)
    return [float(value) for value in corrected]
