"""A method for one output, applied to each of several."""

from collections.abc import Sequence
from typing import Annotated, Any

from pydantic import Field

from ...core.errors import SettingError
from ...core.models.stacked import StackedModel, outputs_of, stacked
from ...core.record import Record
from ...core.settings import ONE_OR_MORE
from ..base import AnyEstimator, Estimator


class EachOutput(Estimator[StackedModel]):
    """Fits each output on its own, from all the inputs.

    Examples
    --------
    >>> from plantbench.estimators import ARX
    >>> record = Record(u=[1, 0, 0, 1, 1], y=[[0, 0], [2, -1], [0, 0], [0, 0], [2, -1]])
    >>> model = EachOutput(estimators=ARX(na=0, nb=1, offset=False)).fit(record)
    >>> {name: round(value, 6) for name, value in model.parameters.items()}
    {'b1_y1': 2.0, 'b1_y2': -1.0}
    """

    kind = "each-output"
    wraps = True
    takes_missing = True  # as far as its estimators do

    estimators: Annotated[tuple[AnyEstimator, ...], ONE_OR_MORE, Field(min_length=1)]
    """One table for all outputs, or one each."""

    def check(self) -> None:
        if other := [each.label for each in self.estimators if each.target != "plant"]:
            raise SettingError("estimators", f"{other[0]} does not estimate the plant")

    def _each(self, record: Record) -> Sequence[Estimator[Any]]:
        return self.estimators * (len(record.output_names) // len(self.estimators))

    def objection(self, record: Record) -> str | None:
        given, outputs = len(self.estimators), record.y.shape[1]
        if given not in (1, outputs):
            return f"has {given} estimators, and the record {outputs} output(s)"
        pairs = zip(self._each(record), outputs_of(record), strict=True)
        return next((reason for each, own in pairs if (reason := each.objection(own))), None)

    def _fit(self, records: Sequence[Record]) -> StackedModel:
        pairs = zip(
            self._each(records[0]), zip(*map(outputs_of, records), strict=True), strict=True
        )
        parts = [(each if self.review else each.unreviewed()).fit(own) for each, own in pairs]
        return stacked(parts)
