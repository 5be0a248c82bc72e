"""Stretches in which a sensor or a logger repeats its last value."""

import numpy as np

from ..core.arrays import Array
from ..core.record import Record
from .memo import once

# Fewer repeats do little harm, and come by chance.
_SHORTEST = 5
# The samples before a stretch that show whether the signal was alive.
_BEFORE = 6
# A signal that moves by fewer steps of its resolution may come to rest of itself.
_STEPS = 3
# The most that a record of a healthy sensor may have of such a stretch.
_CHANCE = 1e-4


@once
def frozen_samples(record: Record, still_inputs: bool = False, /) -> Array:
    """A mask, shaped as y, of the repeats in each stretch where an output froze.

    The output was moving briskly just before, an input moves during it, and repeats are too rare
    elsewhere for chance. So neither coarse rounding nor a steady state counts. With
    `still_inputs` no input need move, as when a logger repeats whole rows.
    """
    mask = np.zeros(record.y.shape, dtype=bool)
    for y, marks in zip(record.y.T, mask.T, strict=True):
        changes = np.abs(np.diff(y))
        repeats = changes == 0
        if not _SHORTEST <= (total := int(repeats.sum())) < np.count_nonzero(~np.isnan(changes)):
            continue
        resolution = changes[changes > 0].min()
        edges = np.flatnonzero(np.diff(repeats, prepend=False, append=False)).reshape(-1, 2)
        suspects = [
            (first, last)
            for first, last in edges[np.diff(edges)[:, 0] >= _SHORTEST].tolist()
            if first >= _BEFORE
            and np.median(changes[first - _BEFORE : first]) >= _STEPS * resolution
            and (still_inputs or np.nan_to_num(np.diff(record.u[first : last + 1], axis=0)).any())
        ]
        for first, last in suspects:
            usual = (total - (last - first) + 1) / (len(y) - (last - first))
            if usual ** (last - first) * len(y) < _CHANCE:
                marks[first + 1 : last + 1] = True
    return mask


def without_frozen(record: Record) -> Record:
    """With frozen outputs marked as missing."""
    mask = frozen_samples(record)
    return record.replace(y=np.where(mask, np.nan, record.y)) if mask.any() else record
