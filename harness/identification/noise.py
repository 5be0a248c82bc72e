"""The disturbance that a model leaves in a record."""

import numpy as np

from ...core.arrays import Array
from ...core.maths.regression import autoregression
from ...core.models.base import Model
from ...core.models.free_run import prediction_errors
from ...core.record import Record


def colour(errors: Array) -> tuple[Array, float]:
    """D and the standard deviation of e, for one signal as e/D. Missing samples are passed over."""
    known = errors[~np.isnan(errors)]
    if not known.size or not np.ptp(known):
        return np.ones(1), 0.0
    d, share = autoregression(known - known.mean())
    return d, float(known.std() * np.sqrt(share))


def one_step_errors(model: Model, record: Record) -> Array:
    """The prediction errors, with the initial state fitted."""
    with np.errstate(all="ignore"):
        return prediction_errors(model, record)
