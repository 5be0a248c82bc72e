"""Fitting again with stable poles, where the record is that of a stable plant."""

import math
import warnings
from collections.abc import Callable, Sequence
from typing import TypeVar

from ...assessment.feedback import shows_feedback
from ...assessment.stability import DOUBLES, grows, growth, may_need_its_loop, witnessed_growth
from ...core.models.base import Model
from ...core.record import Record

M = TypeVar("M", bound=Model)


def stable_if_the_plant_is(fit: Callable[[bool], M], records: Sequence[Record]) -> M:
    """`fit(stable)`: left free, unless that gives an unstable model of a stable plant."""
    with warnings.catch_warnings(record=True, action="always") as caught:
        model, longest = fit(False), max(records, key=len)
    if growth(model, len(longest)) > DOUBLES and _is_of_a_stable_plant(longest):
        return fit(True)
    for each in caught or ():
        warnings.warn(each.message, stacklevel=2)
    return model


def _is_of_a_stable_plant(record: Record) -> bool:
    """Feedback keeps any plant bounded, so there a long ARX model has to vouch for it."""
    if grows(record):
        return False
    if not shows_feedback(record):
        return True
    return witnessed_growth(record) > -math.inf and not may_need_its_loop(record)
