"""One number by which models of any family compare on their own records. Lower is better."""

import math
from collections.abc import Sequence

import numpy as np

from ...assessment.replay import replay
from ...assessment.stability import OUTLASTS, growth
from ...core.arrays import Array
from ...core.maths.regression import autoregression
from ...core.models.base import Model
from ...core.record import Record

# A spare pole that outlasts the record may be a drift in disguise, and ruins the gain or every free
# run. A model with such a pole has to earn this many parameters more.
_DOUBTFUL_POLE = 4
# Whitening would hide a run that drifts off. One that misses by this many spreads of y has.
_ASTRAY = 3
# Without feedback, a model that grows by more than the first over its record has to take the second
# off the loss's logarithm, as only one of a plant that does grow will.
_GROWS, _PROOF = 0.1, 0.5


def disturbance(model: Model, record: Record, skip: int, feedback: bool) -> Array:
    """What the inputs do not explain after `skip` samples; NaN where y is missing."""
    return np.asarray(record.y - replay(model, record, feedback, warm_up=skip).simulated)[skip:]


def schwarz(model: Model, records: Sequence[Record], skip: int, feedback: bool) -> float:
    """Schwarz's criterion of the plant model alone, for each sample and output.

    Every family gets the same noise model, an autoregression of its disturbance. So a drift does
    not pass for dynamics, and feedback does not favour the inverse of the controller.
    """
    errors = np.vstack([disturbance(model, each, skip, feedback) for each in records])
    y, outputs = np.vstack([each.y[skip:] for each in records]), len(errors.T)
    change = growth(model, max(map(len, records)))
    size = model.run_parameters + _DOUBTFUL_POLE * (change > OUTLASTS)
    total = 0.0
    for own, measured in zip(errors.T, y.T, strict=True):
        known = ~np.isnan(measured)
        own, samples = own[known], int(known.sum())
        spare = samples - 2 * size / outputs
        if spare < 1 or not np.abs(own).max() < 1e100:
            return math.inf
        # Below the floor is rounding, which must not choose between exact models.
        floor = 1e-14 * measured[known].var() + 1e-24 * measured[known][0] ** 2 + 1e-300
        if not feedback and np.mean(own**2) > _ASTRAY**2 * measured[known].var() + floor:
            return math.inf
        colour = autoregression(own)[0]
        loss = max(float(np.mean(np.convolve(own, colour, "valid") ** 2)), floor)
        terms = size / outputs + (len(colour) - 1) * (loss > floor)
        # Over the spare samples, since a short record flatters a large model all the more.
        total += math.log(loss) + terms * math.log(samples) / spare
    return total / outputs + _PROOF * (change > _GROWS and not feedback)
