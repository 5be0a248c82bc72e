"""A linear model in another form: continuous, or read as a lag with a dead time."""

import warnings
from collections.abc import Sequence
from dataclasses import fields, replace

import numpy as np
import scipy

from ..arrays import Array
from ..errors import InputError, PlantbenchWarning
from ..maths.conversions import balance, continuous_form, transfer_function, zero_order_hold
from ..maths.delta import delta_to_continuous, refuse_unsampled, shift_to_delta
from ..maths.polynomials import first_lag
from ..maths.realisation import Realisation
from .continuous import ContinuousModel, ContinuousStateSpaceModel
from .dynamics import Dynamics
from .linear import LinearModel, StateSpaceModel
from .polynomial import PolynomialModel, as_polynomial
from .process import IntegratingModel, ProcessModel
from .stacked import StackedModel

# A direct term counts as explained by an earlier start if this share of it is left.
_EXPLAINED = 1e-7
# A converted step response must agree to this share of its size, at about so many times.
_SAME = 1e-5
_CHECKED_TIMES = 30
# Beyond this share of the step's size, a lag with a dead time is no fair picture of a response.
_POOR_READING = 0.1


def continuous_of(system: StateSpaceModel) -> Dynamics:
    """The continuous model that gives a sampled one behind a zero-order hold."""
    poles, outputs = np.linalg.eigvals(system.a), system.shape[0]
    shares_states = poles.size > 0 and np.abs(poles).min() > 1e-12  # which a delay rules out
    if outputs == 1 or not shares_states:
        model = _joined([_continuous_output(system, output) for output in range(outputs)])
        if _agree(model, system):
            return model
    # Polynomials of high order lose the digits of a fast-sampled model, and states do not.
    if shares_states and _agree(model := _continuous_states(system), system):
        return model
    raise InputError("rounding spoils the continuous form of this model; lower its order")


def _agree(model: Dynamics, system: StateSpaceModel) -> bool:
    times = system.realisation().telling_times()
    times = times[:: max(len(times) // _CHECKED_TIMES, 1)]
    # Just after each sample, lest rounding put a jump on the wrong side of it.
    found, step = model.step_response(times + 1e-9 * system.dt), system.step_response(times)
    sizes = np.abs(step).max(axis=0)
    return bool((np.abs(found - step) <= _SAME * sizes + 1e-12 * sizes.max(initial=0)).all())


def _continuous_states(system: StateSpaceModel) -> ContinuousStateSpaceModel:
    refuse_unsampled(np.linalg.eigvals(system.a))
    balanced, scale = balance(system.a)
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "logm result may be inaccurate")  # the caller checks it
        a = scipy.linalg.logm(balanced).real * scale[:, None] / scale / system.dt
    held = zero_order_hold(a, np.eye(len(a)), system.dt)[1]
    return ContinuousStateSpaceModel(
        a=a,
        b=np.linalg.solve(held, system.b),
        c=system.c,
        d=system.d,
        drift=np.linalg.solve(held, system.drift),
        offset=system.offset,
        dt=system.dt,
        operating_input=system.operating_input,
    )


def _joined(rows: Sequence[LinearModel]) -> Dynamics:
    return rows[0] if len(rows) == 1 else StackedModel(parts=rows)


def _fraction_of(path: Realisation) -> tuple[Array, Array]:
    """Numerator and denominator in q^-1 of one sampled channel."""
    return transfer_function(path.a, path.b[:, 0], path.c[0], path.d[0, 0])


def _constant_of(system: StateSpaceModel, output: int) -> Realisation:
    """The channel from a constant 1 to what offset and drift add to an output."""
    driven = replace(system, b=system.drift[:, None], d=system.offset[:, None])
    return driven.realisation().channel(output, 0)


def sampled_fraction(
    num: Array, den: Array, dead_time: float = 0.0, dt: float = 1.0
) -> tuple[Array, Array]:
    """num(s)/den(s) exp(-dead_time s) behind a hold, in ascending powers of q^-1."""
    sampled = as_polynomial(ContinuousModel(num=[num], den=[den], dead_time=[dead_time], dt=dt))
    assert sampled is not None
    return sampled.b[0], sampled.f[0]


def path_by_path(model: Dynamics) -> PolynomialModel:
    """The sampled form of one output's response, in which each input keeps its own poles."""
    if isinstance(model, PolynomialModel):
        return model
    system = model.without_noise()
    if isinstance(model, ContinuousModel):  # this keeps a long dead time out of the eigenvalues
        b, f = zip(*(sampled_fraction(*path, model.dt) for path in model.paths()), strict=True)
    else:
        paths = [system.realisation().channel(0, index) for index in range(model.shape[1])]
        b, f = zip(*map(_fraction_of, paths), strict=True)
    offset = _constant_of(system, 0).gain().item()
    return PolynomialModel(
        b=b, f=f, offset=offset or None, dt=model.dt, operating_input=system.operating_input
    ).named_as(model)


def _continuous_output(system: StateSpaceModel, output: int) -> ContinuousModel:
    whole, constant = system.realisation(), _constant_of(system, output)
    paths = [_continuous_path(whole.channel(output, index)) for index in range(system.shape[1])]
    nums, dens, late = zip(*paths, strict=True)
    model = ContinuousModel(
        num=nums,
        den=dens,
        dead_time=late if any(late) else (),
        dt=system.dt,
        operating_input=system.operating_input,
    )
    if np.isfinite(offset := constant.gain().item()):
        return replace(model, offset=offset or None)
    if {len(den) - len(np.trim_zeros(den, "b")) for den in dens} - {0} != {1}:
        raise InputError("a continuous model holds a drift only with a single integrator")
    push, poles = _fraction_of(constant)
    drift = float(-push.sum() / (poles @ np.arange(len(poles))) / system.dt)
    process = ProcessModel.of(model)
    return IntegratingModel(
        **{f.name: getattr(process, f.name) for f in fields(process)}, drift=drift
    )


def _continuous_path(path: Realisation) -> tuple[Array, Array, float]:
    """Numerator, denominator and dead time in seconds."""
    b, f = _fraction_of(path)
    if not b.any():
        return np.zeros(1), np.ones(1), 0.0
    lag = max(len(b) - len(f), 0)
    if lag > first_lag(b):
        raise InputError(
            f"no continuous system with {len(f) - 1} pole(s) gives {len(b) - first_lag(b)} input "
            f"terms when sampled; fit at most {len(f)}, or use first_order_plus_delay()"
        )
    num, den = delta_to_continuous(*shift_to_delta(b[lag:], f, path.dt), path.dt)
    den[len(den) - path.integrators() :] = 0  # exactly, and not a pole at 1e-17
    early = 0.0
    if lag and len(num) == len(den) > 1:
        num, early = _begun_earlier(num, den, path.dt)
    return num, den, lag * path.dt - early


def _begun_earlier(num: Array, den: Array, dt: float) -> tuple[Array, float]:
    """A jump after a delay is how a response looks that began between two samples.

    Returns the numerator without a direct term, and by how much it starts earlier; or, where the
    step response does not lead back to zero within a period, the numerator as it is.
    """
    a, b, c, d = continuous_form(num, den)

    def back(seconds: float) -> float:
        return float((1 + c @ zero_order_hold(a, b, -seconds)[1] / d).item())

    grid = np.linspace(0, dt, 33)
    values = np.array([back(seconds) for seconds in grid])
    if (values < 0).any():
        after = int(np.argmax(values < 0))
        early = scipy.optimize.brentq(back, grid[after - 1], grid[after], xtol=1e-14 * dt)
    else:  # a response that starts smoothly only touches zero
        around = grid[np.clip(np.argmin(values) + np.array([-1, 1]), 0, len(grid) - 1)]
        early = scipy.optimize.minimize_scalar(back, bounds=around, options={"xatol": 1e-9 * dt}).x
    if abs(back(early)) > _EXPLAINED:
        return num, 0.0
    return (zero_order_hold(a, b, -early)[0] @ b)[:, 0], float(early)


def first_order_reading(model: Dynamics, system: StateSpaceModel) -> Dynamics:
    """See `Dynamics.first_order_plus_delay`. `system` is the model's sampled form."""
    whole, rows = model.realisation(), []
    for output in range(model.shape[0]):
        paths = [_nearest_lag(whole.channel(output, index)) for index in range(model.shape[1])]
        gains, lags, late, misfits = zip(*paths, strict=True)
        if max(misfits) > _POOR_READING:
            message = f"a lag with a dead time misses the step response by {max(misfits):.0%}"
            warnings.warn(message, PlantbenchWarning, stacklevel=3)
        row = ProcessModel(
            gain=gains,
            tp=[np.array([lag]) for lag in lags],
            dead_time=late,
            offset=_constant_of(system, output).gain().item(),
            dt=system.dt,
            operating_input=system.operating_input,
            details={"misfit": misfits},
        )
        rows.append(row)
    return _joined(rows)


def _nearest_lag(path: Realisation) -> tuple[float, float, float, float]:
    """Gain, time constant and dead time, and the largest error as a share of the step's size."""
    if not path.settles():
        raise InputError("the step response does not settle, so it has no gain and time constant")
    times, gain = path.telling_times(), path.gain().item()
    step = path.response(times, impulse=False)[:, 0, 0]
    if not (size := np.abs(step).max()):
        return 0.0, 0.0, 0.0, 0.0
    if abs(gain) < 1e-9 * size:
        raise InputError("the step response returns to zero, which no lag does")

    def errors(shares: Array) -> Array:
        lag, late = shares * times[-1]
        return np.asarray((-gain * np.expm1(-np.maximum(times - late, 0) / lag) - step) / size)

    # A lag is at 28.3% after a third of its time constant, and at 63.2% after all of it.
    third, whole = (times[np.argmax(step / gain >= share)] / times[-1] for share in (0.283, 0.632))
    lag = max(1.5 * (whole - third), times[1] / times[-1] / 2)
    found = scipy.optimize.least_squares(
        errors, [lag, max(whole - lag, 0)], bounds=([1e-9, 0], np.inf), xtol=1e-12, gtol=1e-14
    )
    lag, late = (found.x * times[-1]).tolist()
    return gain, lag, late, float(np.abs(found.fun).max())
