"""How much of a run's errors is the model's fault, and not the noise's.

The errors are regressed on the past of what drives the plant, and on some powers of it. See Ljung,
"Model Validation and Model Error Modeling". Every size is a share of the rms of the response.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
import scipy

from ...core.arrays import Array
from ...core.maths.criteria import robust_sd
from ...core.maths.filtering import filtered
from ...core.maths.regression import autoregression, invert, orthonormal, sandwich
from ...core.maths.windows import window_edges, window_sums

# The most windows of each cause's past, and the least samples for each.
_WINDOWS = 14
_SAMPLES_EACH = 8
# With more causes than this, their powers would take up too much of the record.
_MOST_WITH_POWERS = 2
# A first glance takes so many samples at least, at a stride that few held inputs share.
_GLANCE, _STRIDES = 400, (61, 17, 7, 3)
# Errors beyond this many robust standard deviations, and beyond the response too, are outliers.
_WILD = 4
# In standard deviations: what chance seldom gives to an effect that is large too.
_SIGNIFICANT = 2
# How often the whitened errors of a right model are taken to depend on the causes.
_BY_CHANCE = 1e-3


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
        limit = max(_WILD * robust_sd(self.errors[self.present]), self.response)
        self.errors = np.clip(np.where(self.present, self.errors, 0), -limit, limit) / self.response

    def along(self, signal: Array) -> float:
        """The rms of the errors' part along a signal."""
        return abs(float(self._unit(signal) @ self._known(self.errors)))

    def chance_along(self, signal: Array) -> float:
        """The standard error of that, for noise of the errors' colour."""
        unit, errors = self._unit(signal), self._known(self.errors)
        return float(np.sqrt(sandwich(unit[None], errors - unit @ errors * len(unit) * unit)[0, 0]))

    @cached_property
    def uncertainty(self) -> float:
        """What the noise leaves open, if each parameter fares as the gain does."""
        return float(np.sqrt(self.parameters)) * self.chance_along(_standard(self.simulated))

    def exceeds(self, size: float) -> float | None:
        """What the causes explain of the errors beyond chance, if that is more than `size`."""
        # Chance explains more of a few samples than of all, so a glance can clear most models.
        stride = next((each for each in _STRIDES if len(self.errors) > _GLANCE * each), 1)
        present = self.present[::stride]
        rows, errors = self._regressors(stride)[:, present], self.errors[::stride][present]
        (inverse, _), products = (
            invert(rows @ rows.T + 1e-100 * np.eye(len(rows)), 1e-9),
            rows @ errors,
        )
        if products @ inverse @ products <= size**2 * len(errors):
            return None
        basis, shares, rest = self._projection
        chance = sandwich(basis, rest, rest @ rest / max(len(rest) - len(basis), 1))
        excess = shares @ shares - np.trace(chance)
        if excess < max(size**2 * len(rest), _SIGNIFICANT * np.sqrt(2) * np.linalg.norm(chance)):
            return None
        return float(np.sqrt(excess / len(rest)))

    def is_noise(self, fed_back: bool) -> bool:
        """Whether the causes explain no more of the whitened errors than chance does."""
        return self.uncertainty_if_right(fed_back) < np.inf

    def uncertainty_if_right(self, fed_back: bool) -> float:
        """As `uncertainty` for an efficient method, if the errors are only noise; else infinite.

        Slow noise is like any slow regressor by chance, and noise that is `fed_back` is in the past
        inputs too. Neither holds once all signals are whitened.
        """
        _, shares, rest = self._projection
        if not fed_back and rest @ rest < shares @ shares / 10:
            return np.inf
        colour = autoregression(self._known(self.errors) - self._known(self.errors).mean())[0]
        if len(colour) > 1 and not fed_back:  # part of that colour may be the model's error
            colour = autoregression(rest)[0]
        usable = np.convolve(~self.present, np.ones(len(colour)))[: len(self.present)] == 0
        usable[: len(colour)] = False
        table = np.vstack([self._regressors(), self.errors, _standard(self.simulated)])
        table = filtered(colour, np.ones(1), table)[:, usable]
        rows, errors, response = table[:-2], table[-2], table[-1]
        if len(errors) < 2 * len(rows):
            return np.inf
        shares = orthonormal(rows)[0] @ errors
        variance = (errors @ errors - shares @ shares) / (len(errors) - len(shares))
        ratio = shares @ shares / len(shares) / variance
        if not scipy.special.fdtrc(len(shares), len(errors) - len(shares), ratio) > _BY_CHANCE:
            return np.inf
        return float(np.sqrt(self.parameters * variance / (response @ response + 1e-300)))

    def _known(self, values: Array) -> Array:
        return values if self.present.all() else values[..., self.present]

    def _unit(self, signal: Array) -> Array:
        signal = self._known(signal)
        return np.asarray(signal / (np.sqrt(signal @ signal * len(signal)) + 1e-300))

    @cached_property
    def _projection(self) -> tuple[Array, Array, Array]:
        """An orthonormal basis of the regressors, the errors' share of each row, and the rest."""
        basis, errors = orthonormal(self._known(self._regressors()))[0], self._known(self.errors)
        return basis, basis @ errors, errors - basis @ errors @ basis

    def _regressors(self, stride: int = 1) -> Array:
        samples, causes = len(self.errors), [_standard(each) for each in self.causes]
        count = min(_WINDOWS, int(self.present.sum()) // (_SAMPLES_EACH * len(causes)))
        fine = window_edges(self.first_lag, samples // 4, count)
        coarse = window_edges(self.first_lag, samples // 8, count // 2)
        terms = [(each, fine) for each in causes]
        if len(causes) <= _MOST_WITH_POWERS:
            terms += [(x - x.mean(), coarse) for each in causes for x in (each**2, each**2 * each)]
        if self.open_loop:
            y = _standard(self.simulated)
            terms += [(y, coarse), (y * causes[0], coarse)]
            terms += [(x, (0, 1)) for x in (y**2, y**2 * y, np.abs(y), np.sign(y))[: count // 2]]
        return np.vstack([np.ones(samples)[::stride], *(window_sums(*x, stride) for x in terms)])


def _standard(signal: Array) -> Array:
    centred = signal - signal.mean()
    return np.asarray(centred / (np.sqrt(centred @ centred / len(centred)) + 1e-300))
