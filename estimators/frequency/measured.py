"""A transfer function for a frequency response that was measured, as by an analyser.

Start values come from Sanathanan and Koerner, "Transfer function synthesis as a ratio of two
complex polynomials".
"""

import sys
from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import scipy

from ...core.arrays import Array, frozen
from ...core.errors import EstimationError, InputError, SettingError
from ...core.findings import warn
from ...core.maths.delta import delta_to_shift
from ...core.maths.regression import inverse_gram
from ...core.models.continuous import ContinuousModel
from ...core.models.dynamics import Dynamics
from ...core.models.frequency_response import FrequencyResponse
from ...core.models.linear import LinearModel
from ...core.models.polynomial import PolynomialModel, input_suffix
from ...core.models.stacked import stacked
from ...core.settings import NonNegative, Order, Settings
from ..numerics.fitting import with_covariance
from ..numerics.search import Minimum, central_differences, minimise

_REWEIGHTINGS = 5
# Dead times are tried this far apart, as a phase at the highest frequency.
_PHASE_STEP = np.pi / 6
_MOST_DELAYS = 5000
# The search goes on from so many of the best.
_REFINED = 6


class _Orders(Settings):
    poles: Order
    zeros: Order
    max_dead_time: NonNegative


def fit_frequency_response(
    data: Any, poles: int, zeros: int = 0, max_dead_time: float = 0.0, deviation: Any = None
) -> Dynamics:
    """The transfer function from each input to each output that fits a measured response best.

    Parameters
    ----------
    data : python-control FRD, the result of `ETFE`, or a pair (omega, response)
        `omega` is in rad/s, and the complex response has shape (frequencies,) or (frequencies,
        outputs, inputs). Data with a sampling period give a polynomial model, and others a
        continuous one. Several outputs give a stack of these.
    poles, zeros : int
        The degrees of each denominator and numerator, in s or in z.
    max_dead_time : float
        The longest dead time to try, in seconds; 0 fits none.
    deviation : array that broadcasts to the response, optional
        The size of each value's error, up to a factor. If left out, errors count relative to
        the gain, as in a Bode plot.

    Examples
    --------
    >>> s = 1j * np.geomspace(0.01, 3, 40)
    >>> print(fit_frequency_response((s.imag, 2 * np.exp(-3 * s) / (10 * s + 1)), 1, 0, 5.0))
    ... # doctest: +ELLIPSIS
    G(s) = (0.2) / (1 s + 0.1) exp(-3 s)
    ...
    """
    orders = _Orders(poles=poles, zeros=zeros, max_dead_time=max_dead_time)
    if zeros > poles:
        raise SettingError("zeros", f"cannot be more than the {poles} pole(s), found {zeros}")
    omega, response, dt = _table(data)
    if 2 * len(omega) <= poles + zeros + 2:
        raise EstimationError(f"{len(omega)} frequencies are too few for these orders")
    sizes = np.abs(response) if deviation is None else _deviations(deviation, response.shape)
    rows = []
    for output in range(response.shape[1]):
        paths = [
            _fitted(
                _Path(omega, values, 1 / np.maximum(size, 1e-9 * size.max() or 1.0), dt, orders),
                deviation is None,
            )
            for values, size in zip(response[:, output].T, sizes[:, output].T, strict=True)
        ]
        rows.append(_row(paths, dt))
    return _named(rows[0] if len(rows) == 1 else stacked(rows), data)


def _is_frd(data: Any) -> bool:
    control = sys.modules.get("control")  # whoever made an FRD has imported it
    return control is not None and isinstance(data, control.FrequencyResponseData)


def _table(data: Any) -> tuple[Array, Array, float]:
    """Frequencies, the response as (frequencies, outputs, inputs), and the period or 0."""
    if isinstance(data, FrequencyResponse):
        return data.omega, data.response, data.dt
    dt = 0.0
    if _is_frd(data):
        if data.dt is True:
            raise InputError("data: the FRD is sampled, but has no period; give it one as dt")
        values = data.frdata if hasattr(data, "frdata") else data.fresp  # renamed in 0.10.2
        data, dt = (data.omega, np.moveaxis(values, -1, 0)), float(data.dt or 0)
    if not isinstance(data, tuple | list) or len(data) != 2:
        raise InputError(f"data: expected an FRD or (omega, response), found {type(data).__name__}")
    omega, response = frozen(data[0], "omega"), np.asarray(data[1])
    if response.dtype.kind != "c":
        raise InputError("response: expected complex values, gain * exp(1j * phase in radians)")
    if omega.ndim != 1 or response.ndim not in (1, 3) or len(response) != len(omega):
        wanted = f"({len(omega)},) or ({len(omega)}, outputs, inputs)"
        raise InputError(f"response: expected shape {wanted}, found {response.shape}")
    if not (np.isfinite(omega + response.T).all() and (omega >= 0).all() and omega.any()):
        raise InputError("data: expected finite values, at frequencies from 0 up")
    return omega, response[:, None, None] if response.ndim == 1 else response, dt


def _deviations(given: Any, shape: tuple[int, ...]) -> Array:
    sizes = frozen(given, "deviation")
    sizes = sizes[:, None, None] if sizes.ndim == 1 else sizes
    if sizes.ndim != 3 or any(n not in (1, m) for n, m in zip(sizes.shape, shape, strict=True)):
        raise InputError(f"deviation: shape {sizes.shape} does not fit the response's {shape}")
    if not (sizes > 0).all():
        raise InputError("deviation: expected positive numbers")
    return np.broadcast_to(sizes, shape)


def _named(model: Dynamics, data: Any) -> Dynamics:
    if isinstance(data, FrequencyResponse):
        return model.named_as(data)
    if not _is_frd(data) or (data.input_labels[0] == "u[0]" and data.output_labels[0] == "y[0]"):
        return model
    return replace(
        model, input_names=tuple(data.input_labels), output_names=tuple(data.output_labels)
    )


@dataclass(frozen=True)
class _Path:
    """One element. θ holds den without its leading 1, num, and a continuous model's dead time.

    The polynomials are in s, or in (z - 1)/dt, over a middle frequency, which keeps them well
    conditioned.
    """

    omega: Array
    response: Array
    weights: Array
    dt: float
    orders: _Orders
    lag: int = 0
    """The whole samples of delay of a sampled model."""

    @property
    def middle(self) -> float:
        return float(np.exp(np.log(self.omega[self.omega > 0]).mean()))

    @property
    def fits_dead_time(self) -> bool:
        return not self.dt and self.orders.max_dead_time > 0

    def powers(self) -> tuple[Array, Array]:
        """Of the variable, as rows: for den, and for num."""
        s = 1j * self.omega
        x = (np.expm1(s * self.dt) / self.dt if self.dt else s) / self.middle
        return np.vander(x, self.orders.poles + 1).T, np.vander(x, self.orders.zeros + 1).T

    def parts(self, theta: Array) -> tuple[Array, Array, float]:
        poles, terms = self.orders.poles, self.orders.zeros + 1
        late = float(theta[-1]) if self.fits_dead_time else self.lag * self.dt
        return np.append(1.0, theta[:poles]), theta[poles : poles + terms], late

    def __call__(self, theta: Array) -> tuple[Array, Callable[[], Array]]:
        (by_den, by_num), (den, num, late) = self.powers(), self.parts(theta)
        factor = self.weights * np.exp(-1j * self.omega * late) / (den @ by_den)
        fitted = factor * (num @ by_num)

        def sensitivities() -> Array:
            by_delay = [-1j * self.omega * fitted] * self.fits_dead_time
            return _real(
                np.vstack([-by_den[1:] * fitted / (den @ by_den), by_num * factor, *by_delay])
            )

        return _real(fitted - self.weights * self.response), sensitivities

    def allowed(self, theta: Array) -> Array:
        if not self.fits_dead_time:
            return theta
        return np.append(theta[:-1], np.clip(theta[-1], 0, self.orders.max_dead_time))

    def start(self, late: float) -> Array:
        (by_den, by_num), values = self.powers(), self.response * np.exp(1j * self.omega * late)
        rows, size = np.vstack([-by_den * values, by_num]), np.abs(by_den).sum(axis=0)
        for _ in range(_REWEIGHTINGS):
            table = _real(rows * self.weights / size)
            norms = np.linalg.norm(table[1:], axis=1) + 1e-300
            theta = np.linalg.lstsq(table[1:].T / norms, -table[0])[0] / norms
            size = np.abs(np.append(1.0, theta[: self.orders.poles]) @ by_den) + 1e-100
        return np.append(theta, [late] * self.fits_dead_time)

    def model(self, theta: Array) -> LinearModel:
        den, num, late = self.parts(theta)
        scale = self.middle ** np.arange(len(den))
        den, num = den * scale, num * scale[len(den) - len(num) :]
        if not self.dt:
            return ContinuousModel(
                num=[num], den=[den], dead_time=[max(late, 0)] * self.fits_dead_time
            )
        b, f = delta_to_shift(num, den, self.dt)
        nk = self.lag + len(den) - len(num)
        return PolynomialModel(b=[np.pad(b, (self.lag, 0))], f=[f], nk=[nk], dt=self.dt)


def _real(values: Array) -> Array:
    return np.concatenate([values.real, values.imag], axis=-1)


def _best_delay(path: _Path) -> tuple[_Path, Minimum]:
    longest, step = path.orders.max_dead_time, path.dt or _PHASE_STEP / path.omega.max()
    if longest / step > _MOST_DELAYS:
        advice = "lower it, or leave out the highest frequencies"
        raise SettingError("max_dead_time", f"{longest:g} s are too many turns of phase; {advice}")
    starts = []
    for lag in range(int(longest / step + 1e-9) + 1):
        late = replace(path, lag=lag if path.dt else 0)
        errors = late(theta := late.start(lag * step))[0]
        starts.append((np.nan_to_num(errors @ errors, nan=np.inf), lag, late, theta))
    found = [
        (late, minimise(late, theta, late.allowed)) for *_, late, theta in sorted(starts)[:_REFINED]
    ]
    return min(found, key=lambda pair: pair[1].loss)


def _fitted(path: _Path, is_relative: bool) -> LinearModel:
    with np.errstate(divide="ignore", invalid="ignore"):  # a pole on a frequency is a refused step
        path, best = _best_delay(path)
    if not np.isfinite(best.loss):
        raise EstimationError("the errors overflow from every start value")
    if is_relative and path.response.any():  # weights from the noisy gain would pull the fit down
        gain = np.abs(path.model(best.theta).frequency_response(path.omega)[:, 0, 0])
        path = replace(path, weights=1 / np.maximum(gain, 1e-9 * gain.max()))
        best = minimise(path, best.theta, path.allowed)
    best.warn_if_unfinished()
    if path.fits_dead_time and best.theta[-1] >= path.orders.max_dead_time:
        warn(
            "limit",
            "the dead time is the longest that was tried",
            "raise max_dead_time",
            setting="max_dead_time",
        )
    model, (inverse, undetermined) = path.model(best.theta), inverse_gram(best.sensitivities)
    jacobian = central_differences(
        lambda theta: np.array(list(path.model(theta).parameters.values())), best.theta, 1e-9
    )
    # A sandwich, since the weights need not match the errors' true sizes.
    influence = jacobian @ inverse @ best.sensitivities * best.residuals
    covariance = influence @ influence.T / (1 - len(best.theta) / len(best.residuals))
    size = np.linalg.norm(path.weights * path.response) or 1.0
    details = {"misfit": (float(np.sqrt(best.loss) / size),)}
    return with_covariance(model, covariance, jacobian, undetermined, details=details)


def _row(paths: list[Any], dt: float) -> LinearModel:
    """The models of several inputs as one."""
    lists = ("b", "f", "nk") if dt else ("num", "den", "dead_time")
    joined: dict[str, Any] = {
        key: [x for path in paths for x in getattr(path, key)] for key in lists
    }
    model: LinearModel = replace(paths[0], **joined)
    suffixes = [input_suffix(index, len(paths)) for index in range(len(paths))]
    names = [
        name + end for path, end in zip(paths, suffixes, strict=True) for name in path.parameters
    ]
    order = [names.index(name) for name in model.parameters]
    covariance = scipy.linalg.block_diag(*(path.covariance for path in paths))[order][:, order]
    misfit = tuple(path.details["misfit"][0] for path in paths)
    return replace(model, covariance=covariance, details={"misfit": misfit})
