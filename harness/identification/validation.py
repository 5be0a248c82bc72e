"""What is held out, and how a model runs on it."""

import warnings
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from ...assessment.excitation import moves_early
from ...core.arrays import Array
from ...core.gaps import held_out_from, with_every_input
from ...core.models.base import Model
from ...core.models.free_run import fitted_level, free_run
from .stretch import Stretch

# A cut between two files is taken if it leaves each side at least this share.
_LEAST_SHARE = 0.25


def usual_split(whole: Stretch, beginnings: Sequence[int]) -> int:
    """The middle, or the file's beginning nearest to it; the end if a half cannot be spared."""
    middle, end = held_out_from(whole.record, 0.5), len(whole)
    nearest = min(beginnings, key=lambda first: abs(first - middle))
    split = nearest if _LEAST_SHARE <= nearest / end <= 1 - _LEAST_SHARE else middle
    if not whole.moving.any() or min(split, end - split) <= sum(whole.record.u.shape[1:]) + 2:
        return split
    fitted, held = (moves_early(side.parts, whole.parts) for side in (whole[:split], whole[split:]))
    return split if fitted[whole.moving].all() and held.any() else end


@dataclass(frozen=True)
class Run:
    """A free run over a whole record."""

    simulated: Array
    measured: Array
    """NaN where a sample does not count."""
    levels: Array
    """Each experiment's own, which the other two leave out."""


def run(model: Model, whole: Stretch, split: int, warm_up: int | None) -> Run:
    """From the start, with the state from the samples before `split`.

    With `warm_up`, it starts again at the split, and knows only so many outputs from there on.
    """
    record = whole.record
    with np.errstate(all="ignore"), warnings.catch_warnings(action="ignore"):
        levels = _levels(model, whole, split, held_out_too=warm_up is None)
        record = record.replace(y=record.y - levels)
        if warm_up is None or split == len(record):
            return Run(*free_run(model, record, split, whole.short_gap), levels)
        early = free_run(model, record[:split], split, whole.short_gap)
        late = free_run(model, record[split:], warm_up, whole.short_gap)
    late[1][:warm_up] = np.nan
    return Run(np.vstack([early[0], late[0]]), np.vstack([early[1], late[1]]), levels)


def _levels(model: Model, whole: Stretch, split: int, held_out_too: bool) -> Array:
    """What each of several experiments adds to the model's offset."""
    record, levels = whole.record, np.zeros(whole.record.y.shape)
    spans = with_every_input(record, whole.short_gap)
    for span in spans if len(spans) > 1 else ():
        is_fitted = span.start < split
        seen = slice(span.start, min(span.stop, split) if is_fitted else span.stop)
        if (is_fitted or held_out_too) and seen.stop - seen.start > sum(model.shape):
            levels[span] = fitted_level(model, record[seen], whole.short_gap)
    return levels
