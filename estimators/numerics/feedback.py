"""Whether a record comes from a closed loop."""

import numpy as np

from ...core.gaps import bridged
from ...core.maths.regression import lagged, least_squares
from ...core.maths.scaling import Scaling
from ...core.record import Record

# Enough lags for a PID controller and the filter of its derivative.
_LAGS = 4
# Under feedback the outputs explain at least this share of what past inputs leave open.
_EXPLAINED = 0.1


def has_set_point(record: Record) -> bool:
    """Whether r is a set point for y, and not the commanded input of an open loop."""
    r, u, y = record.r, record.u, record.y
    if r is None or record.controller or r.shape != u.shape:
        return r is not None
    if r.shape != y.shape or np.array_equal(r, u):
        return False
    return bool(np.nanmedian(abs(r - u)) > np.nanmedian(abs(r - y)))


def under_feedback(record: Record) -> bool:
    """Whether the record states what may be a closed loop, where an input carries the noise."""
    return bool(record.controller) or not (record.r is None or np.array_equal(record.r, record.u))


def shows_feedback(record: Record) -> bool:
    """Whether it has a controller or a set point, or its outputs help to predict its inputs."""
    if record.controller or has_set_point(record):
        return True
    if record.r is not None and not under_feedback(record):  # u is as it was commanded
        return False
    u, y = (Scaling.of([each], True).apply(bridged(each)).T for each in (record.u, record.y))
    added = len(y) * (_LAGS + 1)
    if len(record) < 10 * added or np.isnan(y).any():
        return False
    own = lagged([(each, range(1, _LAGS + 1)) for each in u], _LAGS, constant=True)
    both = np.vstack([own, lagged([(each, range(_LAGS + 1)) for each in y], _LAGS)])
    for target in u[:, _LAGS:]:
        alone, helped = (np.sum((target - least_squares(x, target) @ x) ** 2) for x in (own, both))
        chance = 5 * added / len(target)
        if alone > 1e-12 * len(target) and helped < (1 - _EXPLAINED - chance) * alone:
            return True
    return False
