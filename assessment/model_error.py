"""How much of a run's errors is the model's fault, and not the noise's.

The errors are regressed on the past of what drives the plant, and on some powers of it. See Ljung,
"Model Validation and Model Error Modeling". Every size is a share of the rms of the response.
"""

import math
from dataclasses import dataclass
from functools import cached_property
from itertools import pairwise
from typing import NamedTuple

import numpy as np
import scipy

from ..core.arrays import Array, ConstMatrix, IndexTable, Matrix
from ..core.maths.compiled import Kernel
from ..core.maths.filtering import filtered
from ..core.maths.regression import autoregression, colour_of, invert, sandwich
from ..core.maths.windows import window_edges

#: An error matters from this share of the response on. Below half of it a model is a good one, and
#: at two and a half times a useless one.
MATTERS = 0.1
# The most windows of each cause's past, and the least samples for each.
_WINDOWS, _SAMPLES_EACH = 14, 8
# With more causes than this, their powers would take up too much of the record.
_MOST_WITH_POWERS = 2
# A first glance takes so many samples at least, at a stride that few held inputs share.
_GLANCE, _STRIDES = 400, (61, 17, 7, 3)
# In standard deviations of what chance explains.
_SIGNIFICANT = 2.5
# How often the whitened errors of a right model are taken to depend on the causes.
_BY_CHANCE = 1e-3
# Keeps regressors that repeat each other from making the regression singular.
_RIDGE = 1e-9


class Bias(NamedTuple):
    """What the causes explain of the errors."""

    size: float
    """Beyond chance; 0 unless it is significant."""
    with_chance: float


@dataclass(eq=False)
class ModelError:
    """Of one output. The signals have a value for each sample, and NaN marks a missing error."""

    errors: Array
    simulated: Array
    response: float
    """The rms that the sizes are shares of."""
    causes: Array
    """A row each."""
    open_loop: bool
    """Whether the simulated output is free of the noise, and so is a cause too."""
    first_lag: int
    """1 where an input may have answered the noise in its own row."""
    parameters: float

    def __post_init__(self) -> None:
        self.present = ~np.isnan(self.errors)
        self.is_whole = bool(self.present.all())
        self.errors = np.where(self.present, self.errors / self.response, 0)

    def along(self, signal: Array) -> float:
        """The rms of the errors' part along a signal."""
        return abs(float(self._unit(signal) @ self._known(self.errors)))

    def chance_along(self, signal: Array) -> float:
        """The standard error of that, for noise of the errors' colour."""
        unit, errors = self._unit(signal), self._known(self.errors)
        return math.sqrt(sandwich(unit[None], errors - unit @ errors * len(unit) * unit)[0, 0])

    @cached_property
    def uncertainty(self) -> float:
        """What the noise leaves open, if each parameter fares as the gain does."""
        return math.sqrt(self.parameters) * self.chance_along(self._signals[0])

    @cached_property
    def bias(self) -> Bias:
        # Chance explains more of a few samples than of all, so a glance can clear most models.
        stride = next((each for each in _STRIDES if len(self.errors) > _GLANCE * each), 1)
        glance = self._bias(stride)
        return glance if stride == 1 or glance.with_chance < MATTERS else self._bias(1)

    def _bias(self, stride: int) -> Bias:
        rows, errors = self._regressors(stride), self.errors[::stride]
        if not self.is_whole:
            rows, errors = rows[:, self.present[::stride]], errors[self.present[::stride]]
        inverse, rest, rank = _regression(rows, errors)
        variance = rest @ rest / max(len(rest) - rank, 1)
        if len(colour_of(rest)[0]) == 1:
            chance, spread = variance * rank, variance * math.sqrt(2 * rank)
        else:
            shares = inverse @ sandwich(rows, rest, variance)
            chance, spread = np.trace(shares), math.sqrt(2 * abs(np.vdot(shares, shares.T)))
        explained = max(errors @ errors - rest @ rest, 0)
        excess = (explained - chance) * (explained - chance > _SIGNIFICANT * spread)
        return Bias(math.sqrt(excess / len(rest)), math.sqrt(explained / len(rest)))

    def uncertainty_if_right(self, fed_back: bool) -> float:
        """As `uncertainty` for an efficient method, if the errors are only noise; else infinite.

        Slow noise is like any slow regressor by chance, and noise that is `fed_back` is in the past
        inputs too. Neither holds once all signals are whitened.
        """
        rows, errors = self._regressors(), self._known(self.errors)
        rest = _regression(self._known(rows), errors)[1]
        if not fed_back and 11 * rest @ rest < errors @ errors:
            return math.inf
        colour = if_right = autoregression(errors - errors.mean())[0]
        if len(colour) > 1 and not fed_back:  # part of that colour may be the model's error
            colour = autoregression(rest)[0]
        span = max(len(colour), len(if_right))
        usable = np.convolve(~self.present, np.ones(span))[: len(self.present)] == 0
        usable[:span] = False
        table = filtered(colour, np.ones(1), np.vstack([rows, self.errors, self._signals[0]]))
        rows, (errors, response) = table[:-2, usable], table[-2:, usable]
        if len(errors) < 2 * len(rows):
            return math.inf
        _, rest, rank = _regression(rows, errors)
        variance = rest @ rest / (len(errors) - rank) + 1e-300
        # Each hypothesis gets its own colour, as in a ratio of likelihoods.
        alone = np.convolve(self.errors, if_right)[: len(usable)][usable]
        ratio = max(min(errors @ errors, alone @ alone) - rest @ rest, 0) / rank / variance
        if not scipy.special.fdtrc(rank, len(errors) - rank, ratio) > _BY_CHANCE:
            return math.inf
        return math.sqrt(self.parameters * variance / (response @ response + 1e-300))

    def _known(self, values: Array) -> Array:
        return values if self.is_whole else values[..., self.present]

    def _unit(self, signal: Array) -> Array:
        signal = self._known(signal)
        return np.asarray(signal / (math.sqrt(signal @ signal * len(signal)) + 1e-300))

    @cached_property
    def _signals(self) -> Array:
        """The run and then the causes, each with mean 0 and variance 1."""
        signals = np.vstack([self.simulated, self.causes])
        signals -= signals.mean(axis=1, keepdims=True)
        sizes = np.sqrt(np.einsum("ij,ij->i", signals, signals) / signals.shape[1])
        return np.asarray(signals / (sizes[:, None] + 1e-300))

    def _regressors(self, stride: int = 1) -> Array:
        (y, *causes), samples = self._signals, len(self.errors)
        count = min(_WINDOWS, int(self.present.sum()) // (_SAMPLES_EACH * len(causes)))
        fine = window_edges(self.first_lag, samples // 4, count)
        coarse = window_edges(self.first_lag, samples // 8, count // 2)
        terms = [(np.ones(samples), (0, 1)), *((each, fine) for each in causes)]
        if len(causes) <= _MOST_WITH_POWERS:
            terms += [(x - x.mean(), coarse) for each in causes for x in (each**2, each**2 * each)]
        if self.open_loop:
            terms += [(y, coarse), (y * causes[0], coarse)]
            terms += [(x, (0, 1)) for x in (y**2, y**2 * y, np.abs(y), np.sign(y))[: count // 2]]
        windows = [(at, *pair) for at, (_, edges) in enumerate(terms) for pair in pairwise(edges)]
        rows = np.empty((len(windows), -(-samples // stride)))
        _window_sums(np.array([signal for signal, _ in terms]), np.array(windows), stride, rows)
        return rows


@Kernel
def _window_sums(signals: ConstMatrix, windows: IndexTable, stride: int, rows: Matrix) -> None:
    """A row for each (signal, first lag, end lag), in the order of the signals."""
    total, summed = np.zeros(signals.shape[1] + 1), -1
    for row in range(len(windows)):
        signal, first, end = windows[row, 0], windows[row, 1], windows[row, 2]
        if signal != summed:
            summed = signal
            for k in range(signals.shape[1]):
                total[k + 1] = total[k] + signals[signal, k]
        for column in range(rows.shape[1]):
            now = column * stride + 1
            rows[row, column] = total[max(now - first, 0)] - total[max(now - end, 0)]


def _regression(rows: Array, target: Array) -> tuple[Array, Array, int]:
    """The inverse of the rows' Gram matrix, what they leave of the target, and their rank."""
    gram = rows @ rows.T + 1e-100 * np.eye(len(rows))
    inverse = invert(gram, _RIDGE)[0]
    return inverse, target - inverse @ (rows @ target) @ rows, round(np.vdot(inverse, gram))
