"""Outputs that leap away from a model: spikes, and upsets such as a trip."""

import numpy as np
import scipy

from ..core.arrays import Array, extent
from ..core.gaps import bridged
from ..core.maths.criteria import robust_sd

# A spike's error is this many robust deviations off those of its neighbours.
_FAR = 8
_NEIGHBOURS = 5
# Below this share of the output's spread, it is more likely the model's fault, and does no harm.
_HARMLESS = 0.3
# An upset, such as a trip, takes the output this many of its robust spreads off the model, and
# lasts while the error is beyond so many of its own.
_UPSET, _SETTLED = 2, 2
# If more are that far off, the errors have long tails, as where a model misses the peaks.
_MOST = 0.05
# A model that misses by so many ranges of an output has run away, and is no judge of any sample.
_RUNS_AWAY = 2


def outliers(errors: Array, y: Array) -> Array:
    """What each spike and upset adds to a model's errors; zero elsewhere. All are shaped as y."""
    marks = np.zeros(errors.shape, dtype=bool)
    if (np.abs(errors) > _RUNS_AWAY * extent(y)).any():
        return 0.0 * marks
    filled = np.nan_to_num(bridged(errors))
    usual = scipy.ndimage.median_filter(filled, (_NEIGHBOURS, 1), mode="mirror")
    for spikes, own, near, measured in zip(marks.T, filled.T, usual.T, y.T, strict=True):
        if (known := ~np.isnan(measured)).sum() > 2 * _NEIGHBOURS:
            jitter = robust_sd(np.diff(own[known])) / np.sqrt(2)
            limit = max(_FAR * jitter, _HARMLESS * measured[known].std())
            spikes[:] = known & (abs(own - near) > limit)
    marks &= marks.mean(axis=0) <= _MOST
    if 0 < (upset := _upsets(usual, y)).mean() <= _MOST:
        marks |= upset[:, None] & ~np.isnan(y)
        usual = bridged(np.where(upset[:, None], np.nan, usual))
    return np.asarray(marks * (filled - usual))


def _upsets(errors: Array, y: Array) -> Array:
    """The rows of each excursion that goes far beyond what the inputs do to an output."""
    upset = np.zeros(len(y), dtype=bool)
    for own, measured in zip(errors.T, y.T, strict=True):
        known = measured[~np.isnan(measured)]
        if len(known) > 2 * _NEIGHBOURS:
            size, usual = np.abs(own - np.median(own)), robust_sd(own)
            # The middle half of a step test may be flat, so the spread reaches further out.
            spread = np.ptp(np.quantile(known, [_MOST, 1 - _MOST])) / 3.3
            excursions = scipy.ndimage.label(size > _SETTLED * usual)[0]
            far = size > max(_FAR * usual, _UPSET * spread)
            upset |= np.isin(excursions, excursions[far])
    return upset
