"""Fitting at a slower rate than the record's."""

from collections.abc import Sequence

from ...core.decimation import decimate
from ...core.errors import EstimationError, InputError, SettingError
from ...core.models.base import Model
from ...core.models.continuous import ContinuousModel
from ...core.models.delta import DeltaModel
from ...core.record import Record
from ...core.settings import Count
from ..base import AnyEstimator, Estimator


class Decimated(Estimator[ContinuousModel]):
    """Runs another estimator on the record at a longer period, behind an anti-alias filter.

    The slow model is converted to continuous time, so that it runs and is scored at any period.
    The filter looks ahead, which biases a direct fit in closed loop.
    """

    kind = "decimated"
    needs = ("one input", "one output")
    wraps = True

    estimator: AnyEstimator
    """What fits the slow record; it must give a linear model of the plant."""
    factor: Count
    """The new period in samples."""
    anti_alias: bool = True
    """If not, samples are simply dropped, and fast noise folds into the band."""

    def check(self) -> None:
        if self.estimator.target != "plant":
            raise SettingError(
                "estimator", f"must estimate the plant, not a {self.estimator.target}"
            )

    def _fit(self, records: Sequence[Record]) -> ContinuousModel:
        try:
            slowed = [decimate(record, self.factor, self.anti_alias) for record in records]
        except InputError as error:
            raise EstimationError(str(error)) from None
        slow = (self.estimator if self.review else self.estimator.unreviewed()).fit(slowed)
        if not isinstance(slow, Model):
            raise EstimationError(f"{self.estimator.label} gave no model of the plant")
        findings = slow.findings
        try:
            if not isinstance(slow, ContinuousModel):
                slow = DeltaModel.of(slow).to_continuous()
        except InputError as error:
            raise EstimationError(f"{self.estimator.label}, decimated: {error}") from None
        return slow.at_period(records[0].dt).with_findings(findings)
