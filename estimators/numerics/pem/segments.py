"""The stretches of the records on which prediction errors can be formed."""

import math
from collections.abc import Iterator

import numpy as np

from ....core.arrays import Array
from ....core.gaps import stretches as unbroken
from ....core.maths.regression import lagged
from .structure import Structure

# After this many missing outputs a noise model has nothing left to carry over the gap.
_LONG_GAP = 100


class Segment:
    """Scaled signals with every input present, and the regressors that do not depend on θ."""

    def __init__(self, structure: Structure, u: Array, y: Array) -> None:
        gaps = np.isnan(y)
        self.missing: Array | None = None
        """1 for each prediction error whose output is missing."""
        if gaps.any():
            # Placeholders. They serve the start values, and cancel out of the criterion.
            y = np.interp(np.arange(len(y)), np.flatnonzero(~gaps), y[~gaps])
            gaps[: structure.memory + structure.nd] = False
            self.missing = gaps[structure.memory :].astype(np.int64)
        self.u, self.y = np.ascontiguousarray(u.T), np.ascontiguousarray(y)
        terms = [(y, range(1, structure.na + 1)), *zip(-self.u, structure.input_lags, strict=True)]
        self.regressors = lagged(terms, structure.memory, structure.offset)
        """With the signs of A y - B u - offset."""
        self.regressors[len(self.regressors) - structure.offset :] = -1
        self.target = self.y[structure.memory :]
        lost = 0 if self.missing is None else int(self.missing.sum())
        self.samples = len(self.target) - structure.nd - lost


def stretches(structure: Structure, u: Array, y: Array) -> Iterator[slice]:
    """Where segments lie: between gaps of the input, from where the past outputs are known."""
    past, first = structure.na + structure.nd, structure.memory + structure.nd
    if not math.isnan(np.vdot(u, u) + y @ y):  # the quickest way to see that there is no gap
        if len(y) - first > sum(structure.nf):
            yield slice(0, len(y))
        return
    usable, present = np.asarray(~np.isnan(u).any(axis=1)), ~np.isnan(y)
    for gap in unbroken(~present, 0):
        if past and gap.stop - gap.start > _LONG_GAP:
            usable[gap.start : gap.stop - first] = False
    seen = np.concatenate([[0], np.cumsum(present)])
    for run in unbroken(usable, 0):
        ticks = np.arange(run.start + first, run.stop)
        ready = ticks[seen[ticks] - seen[ticks - past] == past]
        if ready.size and seen[run.stop] - seen[ready[0]] > sum(structure.nf):
            yield slice(int(ready[0]) - first, run.stop)
