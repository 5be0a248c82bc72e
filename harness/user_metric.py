"""A user's function as a metric."""

from collections.abc import Mapping
from typing import Any

from ..core.errors import SettingError
from ..scenarios.plugins import Plugins, Wrapper
from .metrics.base import METRICS, Metric, Outcome


class UserMetric(Wrapper, Metric):
    """A function of (estimate, record, truth). Its attribute `better` is "lower" or "higher"."""

    targets = None

    name: str
    """Its column in results."""

    def check(self) -> None:
        self.check_call(self.method, "estimate", "record", "truth")
        if self.better not in (None, "lower", "higher"):
            raise SettingError("kind", f'{self.source}.better should be "lower" or "higher"')

    @property
    def kind(self) -> str:  # type: ignore[override]
        return self.name

    @property
    def better(self) -> Any:  # type: ignore[override]
        return getattr(self.method, "better", None)

    def score(self, outcome: Outcome) -> float | Mapping[str, float] | None:
        evidence = outcome.evidence
        score = self.method(outcome.estimate, evidence.record, evidence.truth, **self.options)
        if isinstance(score, Mapping):
            return {f"{self.name}:{key}": value for key, value in score.items()}
        return None if score is None else float(score)


METRICS.plugins = Plugins(METRICS, UserMetric)
