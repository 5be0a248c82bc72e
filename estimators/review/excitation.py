"""Whether the inputs are rich enough for a model, judged without the noisy outputs."""

import math
import re
from collections.abc import Sequence

import numpy as np

from ...core.arrays import Array
from ...core.errors import ExcitationWarning
from ...core.maths.regression import joined, lagged
from ...core.maths.scaling import Scaling
from ...core.models.base import Model
from ...core.models.greybox import GreyBoxModel
from ...core.models.linear import StateSpaceModel
from ...core.models.stacked import StackedModel, is_linear
from ...core.record import Record

# What sets one lag apart from the others must exceed this share of the input's power. That is 1%
# of its size, and more than the rounding of a logged sine.
_WEAKEST = 1e-4
# A longer model is judged by this many lags. Few inputs are rich enough for those and no more.
_MOST_LAGS = 8
_NO_INPUT_TERM = re.compile(r"[cd]\d|offset|drift", re.IGNORECASE)


def lack_of_excitation(model: Model, records: Sequence[Record]) -> ExcitationWarning | None:
    """The warning that the inputs deserve, unless the fit has found that out itself."""
    if not records or isinstance(model, GreyBoxModel):  # only its equations know what it needs
        return None
    if is_undetermined(model):
        return None
    scaling = Scaling.of([record.u for record in records], centred=True)
    inputs, needed = [scaling.apply(record.u) for record in records], numbers_needed(model)
    if not excites(inputs, needed):
        return ExcitationWarning(
            f"the input does not excite the model, which has {needed} numbers to fix for each "
            "input, and a sine fixes two; use a richer input or lower orders"
        )
    if needed and not is_linear(model):
        changes = sum(np.count_nonzero(np.diff(u, axis=0), axis=0) for u in inputs)
        if np.max(changes) == 1:
            return ExcitationWarning(
                "one step does not excite a nonlinear model; use steps to several levels"
            )
    return None


def is_undetermined(model: Model) -> bool:
    """Whether the model itself says that the data leave a parameter of the plant open."""
    return any(x == np.inf and _is_of_plant(name) for name, x in model.standard_errors.items())


def _is_of_plant(name: str) -> bool:
    return not _NO_INPUT_TERM.match(name)


def plant_parameters(model: Model) -> int:
    """How many numbers were fitted for the response, without the noise's and the offset."""
    if isinstance(model, StackedModel):
        return sum(map(plant_parameters, model.parts))
    if isinstance(model, StateSpaceModel):  # a state that only delays has its pole at 0
        return int(np.count_nonzero(np.abs(np.linalg.eigvals(model.a)) > 1e-6)) * sum(model.shape)
    errors = model.standard_errors
    return sum(_is_of_plant(name) and errors.get(name) != 0 for name in model.parameters)


def numbers_needed(model: Model) -> int:
    """How many numbers the response of each output to each input has to fix."""
    count = math.ceil(plant_parameters(model) / math.prod(model.shape))
    # Harmonics help a nonlinear model, so it is only held to more than one sine.
    return count if is_linear(model) else min(count, 3)


def excites(inputs: Sequence[Array], lags: int) -> bool:
    """Whether so many lags of the inputs are independent: persistent excitation of that order.

    The lags are spaced to suit the input, since a slow one hardly changes from sample to sample.
    """
    lags = min(lags, _MOST_LAGS)
    shortest, channels = min(map(len, inputs)), inputs[0].shape[1]
    if not lags or sum(len(u) - lags for u in inputs) <= 2 * lags * channels:
        return True  # too short to tell
    widest = shortest // (4 * lags)
    for spacing in 3 ** np.arange(int(math.log(max(widest, 1), 3)) + 1):
        span = range(0, lags * spacing, spacing)
        rows = joined([lagged([(x, span) for x in u.T], span[-1]) for u in inputs])
        rows -= rows.mean(axis=1, keepdims=True)
        gram = rows @ rows.T / rows.shape[1]
        if np.linalg.eigvalsh(gram)[0] > _WEAKEST:
            return True
    return False
