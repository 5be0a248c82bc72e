"""One number by which models of any family compare on their own records. Lower is better."""

import math
import warnings
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from ...core.arrays import Array
from ...core.gaps import bridged
from ...core.maths.regression import autoregression
from ...core.models.base import Model
from ...core.models.block_oriented import BlockOrientedModel
from ...core.models.linear import LinearModel
from ...core.models.stacked import StackedModel, outputs_of
from ...core.record import Record
from ..numerics.running import growth, is_unstable, mirrored_run
from ..numerics.step_tests import is_step_test, starts_at_rest

# The samples that give the initial state of a model for which fitting it takes a search.
_START_UP = 100
# A spare pole that outlasts the record may be a drift in disguise, and ruins the gain or every free
# run. A model with such a pole has to earn this many parameters more.
_DOUBTFUL_POLE = 4
# Whitening would hide a run that drifts off. One that misses by this many spreads of y has.
_ASTRAY = 3
# Without feedback, a model that grows by more than the first over its record has to take the second
# off the loss's logarithm, as only one of a plant that does grow will.
_GROWS, _PROOF = 0.1, 0.5
#: The `growth` above which a mode outlasts its record.
OUTLASTS = -1.0


def pole_radius(model: object) -> float:
    """The largest of its linear parts; 0 where it shows none."""
    if isinstance(model, StackedModel):
        return max(map(pole_radius, model.parts))
    if isinstance(model, BlockOrientedModel):
        return max(map(pole_radius, model.blocks))
    return model.pole_radius if isinstance(model, LinearModel) else 0.0


def slowest_growth(model: Model, samples: int) -> float:
    """As `growth`, for those parts."""
    radius = pole_radius(model)
    return samples * math.log(radius) if radius else -math.inf


def disturbance(model: Model, record: Record, skip: int, feedback: bool) -> Array:
    """What the inputs do not explain after `skip` samples; NaN where y is missing.

    Under `feedback` an unstable model may be right. Its unstable modes then follow the record by
    the least correction that holds them, which passes the disturbance through an all-pass filter.
    """
    if isinstance(model, StackedModel):
        pairs = zip(model.parts, outputs_of(record), strict=True)
        return np.hstack([disturbance(part, own, skip, feedback) for part, own in pairs])
    record = record.replace(u=bridged(record.u, held=True)) if np.isnan(record.u).any() else record
    change = growth(model, len(record))
    if isinstance(model, LinearModel) and change < OUTLASTS and starts_at_rest(record):
        run = replace(model, operating_input=record.u[0]).simulate(record)
        return np.asarray(record.y - run)[skip:]
    if isinstance(model, LinearModel) and is_step_test(record):
        # The past inputs are known. Fitted as a state, they would explain the step away.
        rest = (model.state_count, 0), (0, 0)
        u, y = np.pad(record.u, rest, "edge"), np.pad(record.y, rest, constant_values=np.nan)
        record, skip = Record(u, y, record.dt), skip + model.state_count
    with np.errstate(all="ignore"), warnings.catch_warnings(action="ignore"):
        if not isinstance(model, LinearModel):
            run = model.simulate(record, min(len(record), max(skip, _START_UP)))
        elif feedback and is_unstable(change):
            try:
                run = mirrored_run(model, record)(record)
            except ValueError:  # a mode that grows unseen
                run = np.full(record.y.shape, np.inf)
        else:  # from all samples, the state would cancel a growing mode or a long pulse response
            is_cancelled = is_unstable(change) or change == -math.inf
            run = model.simulate(record, max(skip, 1) if is_cancelled else len(record))
    return np.asarray(record.y - run)[skip:]


def schwarz(model: Model, records: Sequence[Record], skip: int, feedback: bool) -> float:
    """Schwarz's criterion of the plant model alone, for each sample and output.

    Every family gets the same noise model, an autoregression of its disturbance. So a drift does
    not pass for dynamics, and feedback does not favour the inverse of the controller.
    """
    errors = np.vstack([disturbance(model, each, skip, feedback) for each in records])
    y, outputs = np.vstack([each.y[skip:] for each in records]), len(errors.T)
    change = slowest_growth(model, max(map(len, records)))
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
