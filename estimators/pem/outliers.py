"""Finding the outputs that a model cannot explain.

Down-weighting a large residual is not enough where past outputs are regressors, since the wild
value returns in the next predictions. So it is treated as missing instead.
"""

from collections.abc import Sequence

import numpy as np

from ...core.arrays import Array
from .gaps import MISSING, REJECTED, RESTART
from .predictor import Errors
from .segments import Segment, stretches
from .structure import Structure

#: In robust standard deviations. Gaussian noise passes it once in 2000 samples.
LIMIT = 3.5
_MEDIAN_OF_ABS_NORMAL = 0.6744897501960817


def find_outliers(
    structure: Structure,
    signals: Sequence[tuple[Array, Array]],
    theta: Array,
    marks: Sequence[Array],
) -> list[Array]:
    """New marks for each sample of each scaled (u, y), given θ and the marks it was fitted with."""
    screens, sizes = [], []
    for index, (u, y) in enumerate(signals):
        for stretch in stretches(structure, u, y):
            place = slice(stretch.start + structure.memory, stretch.stop)
            segment = Segment(structure, u[stretch], y[stretch])
            gaps = np.isnan(y[place]) * MISSING
            gaps[: structure.nd] = 0
            segment.missing = np.where(marks[index][place] > 0, MISSING, gaps)
            segment.missing[: structure.nd] = 0
            errors = Errors(structure, segment, theta)
            # Rejected samples count as large, or the scale would shrink with every round.
            size = np.where(segment.missing > gaps, np.inf, np.abs(errors.values))
            sizes.append(size[structure.nd :][gaps[structure.nd :] == 0])
            screens.append((index, place, errors, gaps))
    scale = max(float(np.median(np.concatenate(sizes))) / _MEDIAN_OF_ABS_NORMAL, 1e-9)
    found = [np.zeros(len(y), dtype=np.int64) for _, y in signals]
    for index, place, errors, gaps in screens:
        errors.screen(gaps, LIMIT * scale)
        found[index][place] = np.where(gaps >= REJECTED, gaps, 0)
    return found


def without(u: Array, y: Array, marks: Array) -> tuple[Array, Array]:
    """The signals with outliers missing, and cut where the filter lost them."""
    return np.where(marks[:, None] == RESTART, np.nan, u), np.where(marks > 0, np.nan, y)
