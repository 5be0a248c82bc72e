"""How the inputs move, judged without the noisy outputs."""

import math
from collections.abc import Sequence

import numpy as np

from ..core.arrays import Array, extent
from ..core.maths.regression import joined, lagged
from ..core.maths.scaling import Scaling
from ..core.models.base import Model
from ..core.record import Record

# What sets one lag apart from the others must exceed this share of the input's power. That is 1%
# of its size, and more than the rounding of a logged sine.
_WEAKEST = 1e-4
#: A longer model is judged by this many lags. Few inputs are rich enough for those and no more.
MOST_LAGS = 8
# An input has moved once it has covered this share of its range; less is a valve trembling.
_MOVED = 0.02
# A move shows its response if it comes within this first share of the samples.
_EARLY = 0.7


def unexcited(inputs: Sequence[Array], lags: int, weakest: float = _WEAKEST) -> Array:
    """A mask of the inputs whose `lags` are not independent: not exciting of that order.

    The lags are spaced to suit the input, since a slow one hardly changes from sample to sample.
    """
    lags, scaling = min(lags, MOST_LAGS), Scaling.of(inputs, centred=True)
    shortest, channels = min(map(len, inputs)), inputs[0].shape[1]
    if not lags * channels or sum(len(u) - lags for u in inputs) <= 2 * lags * channels:
        return np.zeros(channels, dtype=bool)  # too short to tell
    scaled, widest = [scaling.apply(u).T for u in inputs], shortest // (4 * lags)
    for power in range(int(math.log(max(widest, 1), 3)) + 1 if lags > 1 else 1):
        span = range(0, lags * 3**power, 3**power)
        rows = joined([lagged([(x, span) for x in u], span[-1]) for u in scaled])
        rows -= rows.mean(axis=1, keepdims=True)
        values, vectors = np.linalg.eigh(rows @ rows.T / rows.shape[1])
        if values[0] > weakest:
            return np.zeros(channels, dtype=bool)
    shares = (vectors[:, values <= weakest] ** 2).reshape(channels, -1).sum(axis=1)
    return np.asarray(shares > 0.04 * shares.max())


def excitation_order(inputs: Sequence[Array]) -> int:
    """Up to `MOST_LAGS`: about how many numbers of a response these inputs can fix."""
    return next((n for n in range(MOST_LAGS) if unexcited(inputs, n + 1).any()), MOST_LAGS)


def has_moved(signals: Array) -> Array:
    """A mask of the samples at which each channel changes by more than a valve trembles."""
    changes = np.diff(signals, axis=0, prepend=signals[:1])
    return np.asarray(np.abs(changes) > _MOVED * extent(signals))


def moves(inputs: Sequence[Array]) -> Array:
    """How often each input `has_moved`."""
    return np.asarray(sum(has_moved(u).sum(axis=0) for u in inputs))


def travel(inputs: Sequence[Array], channels: int) -> Array:
    """The widest range of each input within one experiment."""
    return np.asarray(np.fmax.reduce([np.zeros(channels), *(extent(u) for u in inputs if len(u))]))


def moves_early(parts: Sequence[Record], whole: Sequence[Record]) -> Array:
    """For each input, whether it moves in these parts of the records, in time to show an effect."""
    early, channels = [each.u[: round(_EARLY * len(each))] for each in parts], whole[0].u.shape[1]
    return np.asarray(travel(early, channels) > _MOVED * travel([x.u for x in whole], channels))


def response_parameters(model: Model) -> int:
    """How many numbers were fitted for the response alone."""
    if model.linear and not model.comparable and model.pole_radius:
        poles = np.linalg.eigvals(model.linear.without_noise().a)  # a delay's lie at 0
        return int(np.count_nonzero(np.abs(poles) > 1e-6)) * sum(model.shape)
    errors = model.standard_errors
    own = (name for name, role in model.roles.items() if role in ("response", "delay"))
    return sum(errors.get(name) != 0 for name in own)


def numbers_needed(model: Model, parameters: int) -> int:
    """How many of the `response_parameters` each path from an input to an output has to fix."""
    count = math.ceil(parameters / math.prod(model.shape))
    # Harmonics help a nonlinear model, so it is only held to more than one sine.
    return count if model.linear else min(count, 3)
