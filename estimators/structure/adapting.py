"""Giving a method what it can take: one output at a time, or the stretches without gaps."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from ...core.errors import NotApplicableError, UnusableRecordError
from ...core.gaps import spans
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
    shape = records[0].u.shape[1], records[0].y.shape[1]
    found = [record[span] for record in records for span in spans(record, 0, 0, max(shape) + 1)]
    return [each for each in found if len(each) >= _SHORTEST * max(map(len, found))]


def adapted(estimator: Estimator[Any], records: Sequence[Record]) -> Any:
    """Its fit; where it refuses the records, on their complete stretches or for each output."""
    try:
        return estimator.fit(records)
    except NotApplicableError as error:
        if isinstance(error, UnusableRecordError) and _has_gaps(records):
            if len(records) == 1:  # the stretches are one experiment
                estimator = estimator.with_any(shared_offset=True)
            if whole := without_gaps(records):
                return adapted(estimator, whole)
        elif records[0].y.shape[1] > 1:
            each_output = zip(*map(outputs_of, records), strict=True)
            return stacked([adapted(estimator, own) for own in each_output]).named_as(records[0])
        raise
