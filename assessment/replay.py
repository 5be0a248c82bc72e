"""The one way to run a model over the record that it is judged by."""

import warnings
from typing import NamedTuple

import numpy as np

from ..core.arrays import Array
from ..core.gaps import bridged
from ..core.maths.recursions import free_responses
from ..core.maths.riccati import mirroring_gain
from ..core.maths.scaling import Scaling
from ..core.models.base import Model
from ..core.models.dynamics import Dynamics
from ..core.models.linear import StateSpaceModel, state_correction
from ..core.record import Record
from .loop import change_in_loop, controllers_of
from .stability import INTEGRATES, OUTLASTS, SLOW, UNSTABLE, growth, may_need_its_loop
from .steps import is_step_test, starts_at_rest

# The fewest and the most samples that give a state whose fit takes a search.
_START_UP = 100, 300
# So many time constants of a mode show all that it has to say of the initial state.
_FADED = 10
# More numbers than this in the responses to the initial state would only cost memory.
_MOST_NUMBERS = 2_000_000


class Replay(NamedTuple):
    """What a model makes of a record."""

    simulated: Array
    """Shaped as y: from a fitted initial state, and with `level`."""
    level: Array
    """What was added to each output."""
    is_held: bool = False
    """Whether feedback held it to the measured outputs."""
    loop_growth: float = -np.inf
    """The `growth` of a linear model with that feedback."""


def replay(
    model: Model,
    record: Record,
    feedback: bool = False,
    *,
    in_loop: bool = False,
    warm_up: int | None = None,
    levelled: bool = True,
) -> Replay:
    """The free run, with each input held across its gaps.

    Under `feedback`, a model that integrates or is unstable may be right, and is held to the
    record: by the record's controllers with `in_loop`, and else as lightly as will do. `warm_up`
    limits the samples that give a state which could bend the run to anything; by default it is a
    tenth of the record. With `levelled`, a constant is fitted to each output too.
    """
    if np.isnan(record.u.sum()):
        record = record.replace(u=bridged(record.u, held=True))
    model, record = model.behind_actuator(record)
    warm_up = max(len(record) // 10, 20) if warm_up is None else max(warm_up, 1)
    change, has_laws = growth(model, len(record)), {*model.shape} == {len(record.controller)}
    with np.errstate(all="ignore"), warnings.catch_warnings(action="ignore"):
        if model.linear and change > -np.inf:
            laws = controllers_of(record) if in_loop and has_laws and change > OUTLASTS else None
            return _linear(model.linear, record, change, feedback, laws, warm_up, levelled)
        is_held = feedback and in_loop and has_laws and not model.linear
        if is_held := is_held and (change > INTEGRATES or may_need_its_loop(record)):
            run = _in_loop(model, record)
        elif is_held := feedback and not in_loop and change > OUTLASTS:
            run = model.predict(record, initial_from=min(_START_UP[0], len(record)))
        elif model.linear and starts_at_rest(record):
            run = model.at_rest(record.u[0]).simulate(record, initial_from=0)
        else:
            known = warm_up if model.linear else int(np.clip(warm_up, *_START_UP))
            run = model.simulate(record, initial_from=min(known, len(record)))
        level = np.nan_to_num(np.nanmean(record.y - run, axis=0), posinf=0, neginf=0) * levelled
    return Replay(run + level, level, is_held)


def _in_loop(model: Model, record: Record) -> Array:
    """For a model that shows no state, which can only start as it does by itself."""
    y, ones = bridged(record.y), np.ones((len(record), 1))
    steady = record.replace(u=ones * record.u.mean(axis=0), y=ones * y[0])
    moved = change_in_loop(model, record.replace(y=y), steady, controllers_of(record))[1]
    return np.asarray(y[0] + moved)


def _linear(
    model: Dynamics,
    record: Record,
    change: float,
    feedback: bool,
    laws: StateSpaceModel | None,
    warm_up: int,
    levelled: bool,
) -> Replay:
    u, y, past, is_step = record.u, record.y, 0, is_step_test(record)
    system = model.without_noise()
    is_held = feedback and change > OUTLASTS
    is_bare = levelled and not (system.drift.any() or system.offset.any())
    if is_bare and (is_held or change < OUTLASTS):
        u = u - u.mean(axis=0)  # it states no operating point, and so gets the record's
    start = (system.at_rest(u[0]) if is_step else system).equilibrium()
    free = 0 if change < OUTLASTS and starts_at_rest(record) else len(start)
    if is_step and (past := free):
        # The past inputs are known. Fitted as a state, they would explain the step away.
        rows = (past, 0), (0, 0)
        u, y = np.pad(u, rows, "edge"), np.pad(y, rows, constant_values=np.nan)
    if is_held:
        try:
            system = _held(system, record, laws)
        except ValueError:  # a mode grows unseen
            return Replay(np.full(record.y.shape, np.inf), np.zeros(y.shape[1]), True, np.inf)
        u, start = np.hstack([u, bridged(y)]), np.pad(start, (0, len(system.a) - len(start)))
        change = growth(system, len(record))
    # From all samples, the state would cancel a false growing mode throughout.
    fitted = past + warm_up if change > UNSTABLE else len(y)
    reach = min(fitted, free + 20 + int(_FADED * len(y) / max(-change, 1)), len(y))
    reach = min(reach, _MOST_NUMBERS // max(free * y.shape[1], 1))
    run = system.run(u, start)
    # A controller's states stay at zero, or they would make up for a wrong offset.
    responses = free_responses(system.a, system.c, reach)[:, :, :free]
    state, level = _start_and_level(responses, y[:fitted], run[:fitted], levelled)
    if change > UNSTABLE or reach < free + _FADED * len(y) / max(-change, 1):
        run = system.run(u, start + np.pad(state, (0, len(start) - free)))
    else:
        run[:reach] += responses @ state
    return Replay(run[past:] + level, level, is_held, change if is_held else -np.inf)


def _start_and_level(responses: Array, y: Array, run: Array, levelled: bool) -> tuple[Array, Array]:
    """By least squares. Beyond the `responses`, the samples speak of the level alone."""
    reach, outputs, states = responses.shape
    if not levelled:
        return state_correction(responses, y[:reach], run[:reach]), np.zeros(outputs)
    errors = y - run
    counts = (~np.isnan(errors[reach:])).sum(axis=0)
    weights = np.sqrt(counts)
    basis = np.zeros((reach + 1, outputs, states + outputs))
    basis[:reach, :, :states], basis[:reach, :, states:] = responses, np.eye(outputs)
    basis[reach, :, states:] = np.diag(weights)
    summed = np.nansum(errors[reach:], axis=0) / np.maximum(weights, 1)
    measured = np.vstack([y[:reach], y[0]])
    found = state_correction(basis, measured, measured - np.vstack([errors[:reach], summed]))
    return found[:states], found[states:]


def _held(system: StateSpaceModel, record: Record, laws: StateSpaceModel | None) -> StateSpaceModel:
    """From u and y to the output of a model that feedback holds to the measured one.

    With `laws` it has the poles of their loop. Else the slow modes are pulled just enough to fade,
    which passes the errors through a filter that is all-pass, but for a notch at an integrator.
    """
    a, b, c = system.a, system.b, system.c
    if laws is not None and not system.d.any():
        gain, more = np.vstack([b @ laws.d, laws.b]), len(laws.a)
        a = np.block([[a, b @ laws.c], [np.zeros((more, len(a))), laws.a]])
        b, c = np.pad(b, ((0, more), (0, 0))), np.pad(c, ((0, 0), (0, more)))
    else:
        radius, spread = np.exp(SLOW / len(record)), Scaling.of([record.y], True).spread
        gain = radius * mirroring_gain(a / radius, c / spread[:, None]) / spread
    return StateSpaceModel(
        a=a - gain @ c,
        b=np.hstack([b - gain @ system.d, gain]),
        c=c,
        d=np.pad(system.d, ((0, 0), (0, len(c)))),
        drift=np.pad(system.drift, (0, len(a) - len(system.a))) - gain @ system.offset,
        offset=system.offset,
    )
