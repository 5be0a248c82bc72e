"""Giving a method what it can take: one output at a time, or the stretches without gaps."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from ...core.errors import NotApplicableError, UnusableRecordError
from ...core.gaps import stretches
from ...core.models.stacked import outputs_of, stacked
from ...core.record import Record
from ..base import Estimator

# A stretch shorter than this share of the longest is mostly start-up.
_SHORTEST = 0.25


def _has_gaps(records: Sequence[Record]) -> bool:
    return any(np.isnan(each.u).any() or np.isnan(each.y).any() for each in records)


def without_gaps(records: Sequence[Record]) -> Sequence[Record]:
    """The longer complete stretches; the records themselves if they have no gap."""
    if not _has_gaps(records):
        return records
    spans = [
        (record, span)
        for record in records
        for span in stretches(np.asarray(~np.isnan(record.u.sum(1) + record.y.sum(1))), 0)
    ]
    longest = max((span.stop - span.start for _, span in spans), default=0)
    least = max(_SHORTEST * longest, records[0].u.shape[1] + 1, records[0].y.shape[1] + 1)
    return [record[span] for record, span in spans if span.stop - span.start >= least]


def adapted(estimator: Estimator[Any], records: Sequence[Record]) -> Any:
    """Its fit; where it refuses the records, on their complete stretches or for each output."""
    try:
        return estimator.fit(records)
    except NotApplicableError as error:
        if isinstance(error, UnusableRecordError) and _has_gaps(records):
            if len(records) == 1 and "shared_offset" in type(estimator).model_fields:
                estimator = estimator.updated({"shared_offset": True})  # they are one experiment
            if whole := without_gaps(records):
                return adapted(estimator, whole)
        elif records[0].y.shape[1] > 1:
            each_output = zip(*map(outputs_of, records), strict=True)
            return stacked([adapted(estimator, own) for own in each_output]).named_as(records[0])
        raise
