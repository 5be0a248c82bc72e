"""Running a model over its own record, also where its plant needs feedback to stay bounded."""

import warnings
from collections.abc import Callable, Sequence
from typing import TypeAlias, TypeVar

import numpy as np
import scipy

from ...core.arrays import Array
from ...core.gaps import bridged, with_every_input
from ...core.maths.conversions import observable_form
from ...core.maths.recursions import free_responses
from ...core.maths.scaling import Scaling
from ...core.models.base import Model
from ...core.models.linear import LinearModel, StateSpaceModel, state_correction
from ...core.record import Record
from .feedback import shows_feedback

M = TypeVar("M", bound=Model)
#: A record -> the outputs that the model gives for it.
Run: TypeAlias = Callable[[Record], Array]

# A shorter stretch goes into its own initial state.
_SHORTEST = 20
# Each stretch costs a run, and the longest few tell as much as all.
_MOST_STRETCHES = 20
# A mode is slow if the record lasts fewer of its time constants than this.
_SLOW = 20
# The state of a nonlinear model takes a search, so it is fitted to no more samples than these.
_NONLINEAR_START = 300
# A loop has forgotten its start after this many samples, and more would only cost memory.
_LOOP_START = 3000


def complete_stretches(record: Record, shortest: int = _SHORTEST) -> list[slice]:
    """The longest stretches that have every input, and `shortest` samples of every output."""
    shortest = max(shortest, record.u.shape[1] + record.y.shape[1])
    if not np.isnan(record.u.sum() + record.y.sum()):
        return [slice(0, len(record))] * (len(record) >= shortest)
    spans = with_every_input(record)
    spans = [span for span in spans if (~np.isnan(record.y[span])).sum(axis=0).min() >= shortest]
    return sorted(spans, key=lambda span: span.start - span.stop)[:_MOST_STRETCHES]


def growth(model: Model, samples: int) -> float:
    """The logarithm of the factor by which its slowest mode changes; -inf for a nonlinear model."""
    radius = model.pole_radius if isinstance(model, LinearModel) else 0.0
    return samples * float(np.log(radius)) if radius else -np.inf


def is_unstable(change: float) -> bool:
    """Whether a `growth` is more than that of an integrator's estimate."""
    return bool(change > np.log(10))


def is_slow(change: float) -> bool:
    """Whether a `growth` may belong to a plant that integrates or is unstable."""
    return change > -_SLOW


def grows(record: Record) -> bool:
    """Whether an output runs away, as that of an unstable plant does in open loop."""
    y = bridged(record.y)
    early, late = y[: len(y) // 2], y[-1 - len(y) // 10 :]
    return bool((np.abs(late - early.mean(axis=0)).max(axis=0) > 3 * np.ptp(early, axis=0)).any())


def outgrows(change: float, record: Record) -> bool:
    """Whether a `growth` doubles a run over a record that stays bounded."""
    return change > np.log(2) and not grows(record)


def stable_if_the_plant_is(fit: Callable[[bool], M], records: Sequence[Record]) -> M:
    """`fit(stable)`: left free, unless that gives an unstable model of a bounded open loop."""
    with warnings.catch_warnings(record=True, action="always") as caught:
        model, longest = fit(False), max(records, key=len)
    if outgrows(growth(model, len(longest)), longest) and not shows_feedback(longest):
        return fit(True)
    for each in caught or ():
        warnings.warn(each.message, stacklevel=2)
    return model


def free_run(model: Model, change: float) -> Run:
    """From a fitted initial state. `change` is the model's `growth` over the record."""

    def run(record: Record) -> Array:
        samples = len(record)
        if not isinstance(model, LinearModel):
            known = _NONLINEAR_START
        elif is_unstable(change):  # fitted to all, the state would cancel a false mode throughout
            known = max(samples // 10, _SHORTEST)
        else:
            known = len(model.without_noise().a) + _SHORTEST + int(5 * samples / max(-change, 1))
        first = int(np.argmin(np.isnan(record.y).any(axis=1)))
        return model.simulate(record, initial_from=min(first + known, samples))

    return run


def mirrored_run(model: LinearModel, like: Record) -> Run:
    """The slow and unstable modes are pulled towards the measured outputs, just enough to fade.

    The errors are those of the free run behind a filter that is all-pass, but for a notch at any
    pole on the unit circle.
    """
    system, radius = model.without_noise(), np.exp(-_SLOW / len(like))
    triangle, basis, count = scipy.linalg.schur(
        system.a, sort=lambda real, imag: np.hypot(real, imag) > radius
    )
    spread = Scaling.of([like.y], True).spread
    a, c = triangle[:count, :count], system.c @ basis[:, :count] / spread[:, None]
    gain = np.zeros(system.k.shape)
    if count:  # the Kalman gain without process noise mirrors the poles in the circle
        back = np.linalg.inv(a / radius)
        information = scipy.linalg.solve_discrete_lyapunov(back.T, back.T @ c.T @ c @ back)
        gain = basis[:, :count] @ a @ np.linalg.pinv(information + c.T @ c) @ c.T / spread
    observer = _corrected(system, system.a, system.b, system.c, gain)

    def run(record: Record) -> Array:
        return free_run(observer, growth(observer, len(record)))(Record(_both(record), record.y))

    return run


def loop_run(model: LinearModel, loop: StateSpaceModel) -> Run:
    """The controllers act on the model's error, and so the model runs in their `in_loop`."""
    return lambda record: loop.run(_both(record), loop_state(model, loop, record))


def loop_state(model: LinearModel, loop: StateSpaceModel, record: Record) -> Array:
    """The state of `in_loop` that fits the record best, with the model's own entries first.

    The controllers' entries stay 0, or they would make up for a wrong offset.
    """
    system, start = model.without_noise(), np.zeros(len(loop.a))
    order = len(system.a)
    start[:order] = system.fitted_state(record.u[: 2 * order], record.y[: 2 * order])
    early = record[:_LOOP_START]
    with np.errstate(over="ignore", invalid="ignore"):
        responses = free_responses(loop.a, loop.c, len(early))[:, :, :order]
        start[:order] += state_correction(responses, early.y, loop.run(_both(early), start))
    return start


def in_loop(model: LinearModel, like: Record) -> StateSpaceModel | None:
    """From u and y to the model's output in the record's loop, whose poles it has.

    None unless each input has a known controller, and the loop has a delay.
    """
    system, laws = model.without_noise(), like.controller
    if {*system.shape} != {len(laws)} or system.d.any():
        return None
    parts = zip(*(observable_form([law.num], law.den) for law in laws), strict=True)
    a, b, c, d = (scipy.linalg.block_diag(*each) for each in parts)
    return _corrected(
        system,
        a=np.block([[system.a, system.b @ c], [np.zeros((len(a), len(system.a))), a]]),
        b=np.pad(system.b, ((0, len(a)), (0, 0))),
        c=np.pad(system.c, ((0, 0), (0, len(a)))),
        gain=np.vstack([system.b @ d, b]),
    )


def _corrected(
    system: StateSpaceModel, a: Array, b: Array, c: Array, gain: Array
) -> StateSpaceModel:
    """x[k+1] = a x + b u + drift + gain (y - ŷ), as a model that has y for further inputs."""
    drift = np.pad(system.drift, (0, len(a) - len(system.a)))
    return StateSpaceModel(
        a=a - gain @ c,
        b=np.hstack([b - gain @ system.d, gain]),
        c=c,
        d=np.pad(system.d, ((0, 0), (0, len(c)))),
        drift=drift - gain @ system.offset,
        offset=system.offset,
    )


def _both(record: Record) -> Array:
    return np.hstack([record.u, bridged(record.y)])
