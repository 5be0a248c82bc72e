"""Which samples the families get: not more than they need, and none that are wild."""

from collections.abc import Sequence

import numpy as np
import scipy

from ...core.arrays import Array, extent
from ...core.gaps import bridged
from ...core.maths.criteria import robust_sd
from ...core.record import Record

# A wild sample's error is this many robust deviations off those of its neighbours.
_WILD = 8
_NEIGHBOURS = 5
# Below this share of the output's spread, it is more likely the model's fault, and does no harm.
_HARMLESS = 0.3
# An upset, such as a trip, takes the output this many of its robust spreads off the model, and
# lasts while the error is beyond so many of its own.
_UPSET, _SETTLED = 2, 2
# If more are that far off, the errors have long tails, as where a model misses the peaks.
_MOST_WILD = 0.05
# A model that misses by so many ranges of an output has run away, and is no judge of any sample.
_RUNS_AWAY = 2
_MOST_WINDOWS = 40


def liveliest(records: Sequence[Record], samples: int) -> Sequence[Record]:
    """Up to about so many samples, from where the inputs move most and the outputs are there."""
    if sum(map(len, records)) <= samples:
        return records
    spread = np.nanvar(np.vstack([each.u for each in records]), axis=0) + 1e-300

    def merit(window: Record) -> float:
        seen = window.u[~np.isnan(window.u.sum(axis=1) + window.y.sum(axis=1))]
        shares = seen.var(axis=0) / spread if len(seen) else 0 * spread
        return float(np.log(len(seen) * shares + 1e-9).sum())

    def best_window(record: Record) -> Record:
        count = min(4 * len(record) // samples + 1, _MOST_WINDOWS)
        starts = np.linspace(0, max(len(record) - samples, 0), count).astype(int).tolist()
        return max((record[start : start + samples] for start in starts), key=merit)

    best = sorted(map(best_window, records), key=merit, reverse=True)
    before = np.cumsum([0, *map(len, best)])
    return [each for each, taken in zip(best, before, strict=False) if taken < 0.8 * samples]


def without_wild(record: Record, errors: Array) -> tuple[Record, Array]:
    """With a model's value in the place of each spike and upset of an output, and their mask."""
    wild = np.zeros(errors.shape, dtype=bool)
    if (np.abs(errors) > _RUNS_AWAY * extent(record.y)).any():
        return record, wild
    filled = np.nan_to_num(bridged(errors))
    usual = scipy.ndimage.median_filter(filled, (_NEIGHBOURS, 1), mode="mirror")
    for marks, own, near, y in zip(wild.T, filled.T, usual.T, record.y.T, strict=True):
        if (known := ~np.isnan(y)).sum() > 2 * _NEIGHBOURS:
            jitter = robust_sd(np.diff(own[known])) / np.sqrt(2)
            marks[:] = known & (abs(own - near) > max(_WILD * jitter, _HARMLESS * y[known].std()))
    wild &= wild.mean(axis=0) <= _MOST_WILD
    if 0 < (upset := _upsets(usual, record.y)).mean() <= _MOST_WILD:
        wild |= upset[:, None] & ~np.isnan(record.y)
        usual = bridged(np.where(upset[:, None], np.nan, usual))
    return (record.replace(y=record.y - wild * (filled - usual)) if wild.any() else record), wild


def _upsets(errors: Array, y: Array) -> Array:
    """The rows of each excursion that goes far beyond what the inputs do to an output."""
    upset = np.zeros(len(y), dtype=bool)
    for own, measured in zip(errors.T, y.T, strict=True):
        known = measured[~np.isnan(measured)]
        if len(known) > 2 * _NEIGHBOURS:
            size, usual = np.abs(own - np.median(own)), robust_sd(own)
            # The middle half of a step test may be flat, so the spread reaches further out.
            spread = np.ptp(np.quantile(known, [_MOST_WILD, 1 - _MOST_WILD])) / 3.3
            excursions = scipy.ndimage.label(size > _SETTLED * usual)[0]
            far = size > max(_WILD * usual, _UPSET * spread)
            upset |= np.isin(excursions, excursions[far])
    return upset
