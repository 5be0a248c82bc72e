"""Rise, settling, overshoot and peak of a step response."""

import warnings
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from ..core.arrays import Array, frozen
from ..core.errors import InputError, PlantbenchWarning

# Without a final value, a response has settled only if it stays put for this share of the time.
_STILL = 0.2


@dataclass(frozen=True)
class StepSpecifications:
    """Of a response that changes from an initial to a final value. Times are in the axis' unit."""

    rise_time: float
    """From 10% to 90% of the way from the first sample to the final value."""
    settling_time: float
    """Until the error stays within a band, which is a share of the largest error; else inf."""
    settling_min: float
    """The lowest value after the rise."""
    settling_max: float
    """The highest value after the rise."""
    overshoot: float
    """In % of the change."""
    undershoot: float
    """The furthest move the wrong way, in % of the change."""
    peak: float
    """The magnitude of the value that is furthest from the initial one."""
    peak_time: float


def step_specifications(
    time: ArrayLike,
    y: ArrayLike,
    final: float | None = None,
    band: float = 0.02,
    initial: float | None = None,
) -> StepSpecifications:
    """Measure one step response.

    It warns if the response still moves in the last fifth of the time and `final` is not given.

    python-control's `step_info` relates the band to the final value. Relating it to the largest
    error gives a shorter settling time where the response first moves the wrong way.

    Parameters
    ----------
    time : array of shape (samples,)
        Increasing, in any unit; the results' times have the same.
    y : array of shape (samples,)
        The response.
    final : float, optional
        Its steady value; the last sample if left out.
    band : float
        The share of the largest error within which it has settled.
    initial : float, optional
        The value before the step; the first sample if left out, which is wrong only for a response
        that jumps at once.

    Examples
    --------
    >>> time = np.linspace(0, 20, 2001)
    >>> round(step_specifications(time, 1 - np.exp(-time)).rise_time, 3)  # ln 9
    2.197
    """
    t, y = frozen(time, "time"), frozen(y, "y")
    if t.ndim != 1 or t.shape != y.shape or len(t) < 2 or not (np.diff(t) > 0).all():
        raise InputError(
            f"expected increasing times and one value each, found {t.shape} and {y.shape}"
        )
    is_assumed, final = final is None, float(y[-1]) if final is None else final
    initial = float(y[0]) if initial is None else initial
    if not np.isfinite(y.sum() + final + initial) or final in (initial, y[0]):
        raise InputError("y: the response must be finite, and end away from its start")
    if not 0 < band < 1:
        raise InputError(f"band: expected a share between 0 and 1, found {band:g}")
    share, progress = (y - initial) / (final - initial), (y - y[0]) / (final - y[0])
    error, risen = np.abs(1 - share), y[np.argmax(progress >= 0.9) :]
    if error[-1] > band * error.max() or progress.max() < 0.9:
        raise InputError(f"y: it ends at {y[-1]:g}, and has not settled at final = {final:g}")
    outside = np.flatnonzero(error > band * error.max())
    last, furthest = int(outside[-1]), np.abs(share).argmax()
    settling_time = _reaches(t[last:], -error[last:], -band * error.max())
    if is_assumed and t[-1] - settling_time < _STILL * (t[-1] - t[0]):
        message = "the response has not settled by its end; give a longer one, or its final value"
        warnings.warn(message, PlantbenchWarning, stacklevel=2)
        settling_time = np.inf
    return StepSpecifications(
        rise_time=_reaches(t, progress, 0.9) - _reaches(t, progress, 0.1),
        settling_time=settling_time,
        settling_min=float(risen.min()),
        settling_max=float(risen.max()),
        overshoot=100 * max(0.0, float(share.max() - 1)),
        undershoot=100 * max(0.0, -float(share.min())),
        peak=float(abs(y[furthest])),
        peak_time=float(t[furthest]),
    )


def _reaches(t: Array, signal: Array, level: float) -> float:
    """When the signal first rises to a level, between the samples."""
    after = int(np.argmax(signal >= level))
    around = slice(max(after - 1, 0), after + 1)
    return float(np.interp(level, signal[around], t[around]))
