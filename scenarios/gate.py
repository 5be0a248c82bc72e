"""The limits that a run must keep."""

from typing import Any, Literal, TypeAlias

from ..core.errors import SettingError
from ..core.settings import Settings, Share

Statistic: TypeAlias = Literal[
    "mean", "median", "sd", "min", "max", "p05", "p95", "bias", "abs_bias", "rmse"
]


class Gate(Settings):
    """A limit on one statistic of one metric, checked in every case of the sweep."""

    estimator: str | None = None
    """The estimator's name; if left out, all that estimate the same as one with the score."""
    metric: str
    """Such as ``response_error`` or ``param:a1``."""
    statistic: Statistic = "median"
    """Over the seeds. `bias`, `abs_bias` and `rmse` are about a parameter's true value."""
    min: float | None = None
    """The lowest value that passes."""
    max: float | None = None
    """The highest value that passes."""
    relative_to: str | None = None
    """Another estimator; the limits then apply to the ratio of the two statistics."""
    case: dict[str, Any] | None = None
    """Swept keys and values; the gate applies to those cases only."""
    max_missing_rate: Share = 0.0
    """The share of an estimator's trials that may be skipped or lack the score."""

    def check(self) -> None:
        if self.min is None and self.max is None:
            raise SettingError("", "a gate needs min or max")
        if self.min is not None and self.max is not None and self.min > self.max:
            raise SettingError("min", f"{self.min:g} exceeds max = {self.max:g}")
        if self.statistic in ("bias", "abs_bias", "rmse") and not self.metric.startswith("param:"):
            raise SettingError("statistic", f"{self.statistic} needs a metric param:<name>")
