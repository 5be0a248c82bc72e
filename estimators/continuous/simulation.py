"""A sampled plant with its sensitivities, by itself or under a digital controller.

Differentiating the whole loop by θ gives equations 13 and 14 of Hadid et al.:
σ_y = H σ_u + (∂H/∂θ) u and S σ_u = -R σ_y, with σ_u = 0 while the controller is at a limit.
"""

from dataclasses import dataclass, replace

import numpy as np

from ...core.arrays import Array, ConstMatrix, ConstVector, Matrix
from ...core.control_law import ControlLaw
from ...core.errors import DivergedError, InputError
from ...core.maths.compiled import Kernel
from ...core.models.capabilities import HasLaw
from ...core.models.continuous import ContinuousModel
from ...core.record import Record
from .problem import Run


@dataclass(frozen=True)
class Response:
    """Output and input from the run's sample `first` on, and a row of derivatives a parameter."""

    y: Array
    u: Array
    """The whole input, with its logged past."""
    y_slopes: Array
    u_slopes: Array


def respond(run: Run, system: Array, state: Array) -> Response:
    """Simulate x[k+1] = [A B d] (x, u, 1), y = x[0]; in the loop if the run has a controller.

    `system` and `state` are stacks: the value, then its derivative by each parameter, if any.
    """
    count, law = len(system), run.law
    y, u, cut = np.zeros((3, len(run.y), count))
    y[:, 0], u[:, 0] = run.y, run.u
    terms, settings, r = np.zeros((4, 0)), np.zeros(3), run.y
    if law is not None and run.r is not None:
        terms, r = law.terms(), run.r
        settings = np.array([*(law.limits or (-np.inf, np.inf)), run.bias], dtype=float)
    _run_loop(
        np.ascontiguousarray(system.reshape(count, -1).T), np.array(state.T, order="C"), terms,
        settings, run.first, run.lag, np.ascontiguousarray(r), y, u, cut,
    )  # fmt: skip
    return Response(y[run.first :, 0], u[:, 0], y[run.first :, 1:].T, u[run.first :, 1:].T)


def simulate_loop(
    model: ContinuousModel, record: Record, controller: ControlLaw | HasLaw | None = None
) -> Record:
    """The record that a model gives under a controller, by default the record's, for its set point.

    The run starts in the model's equilibrium for the record's first u, and uses nothing else of
    u and y. Any sensor noise is left out.

    Parameters
    ----------
    model : ContinuousModel
        With one input, and fewer zeros than poles.
    record : Record
        Of one loop, with its reference.
    controller : ControlLaw or an identified controller, optional
        At the record's period; the record's own if left out.
    """
    law = controller.law if isinstance(controller, HasLaw) else controller
    law = law or next(iter(record.controller), None)
    if law is None or record.r is None or (record.y.shape[1], record.u.shape[1]) != (1, 1):
        raise InputError("simulate_loop needs one loop with its reference, and a controller")
    if not isinstance(model, ContinuousModel) or model.shape != (1, 1):
        raise InputError("simulate_loop needs a continuous-time model of one input")
    if len(model.num[0]) == len(model.den[0]):
        raise InputError("simulate_loop needs a model with fewer zeros than poles")
    if np.isnan(record.r).any() or np.isnan(record.u[0, 0]):
        raise InputError("simulate_loop needs every sample of r, and the first of u")
    plant = replace(model, dt=record.dt, operating_input=record.u[0]).state_space()
    state, past = plant.equilibrium(), law.terms().shape[1] - 1
    r = np.pad(record.r[:, 0] - plant.offset, (past, 0), mode="edge")
    y = r.copy()
    if model.den[0][-1]:
        y[:] = state[0]
    else:  # a plant that integrates rests at any level, so it is put at the set point
        basis = np.linalg.svd(np.eye(len(state)) - plant.a)[2][-1]
        state = state + basis * (r[0] - state[0]) / basis[0]
    bias = getattr(controller, "control_offset", None) or 0.0
    bias += (law.on_reference.sum() - law.num.sum()) * plant.offset[0]
    run = Run(np.full(len(r), record.u[0, 0]), y, past, 0, r, law, bias)
    found = respond(run, np.column_stack([plant.a, plant.b, plant.drift])[None], state[None])
    if not np.isfinite(found.y).all():
        raise DivergedError("the loop diverges with this model")
    return record.replace(u=found.u[past:], y=found.y + plant.offset, channels={}, baseline=None)


@Kernel
def _run_loop(
    system: ConstMatrix, x: Matrix, law: ConstMatrix, settings: ConstVector, first: int, lag: int,
    r: ConstVector, y: Matrix, u: Matrix, cut: Matrix,
) -> None:  # fmt: skip
    # Column 0 of every matrix is the value, and the other columns are its derivatives.
    order, count = x.shape
    width, terms = order + 2, law.shape[1]
    low, high, bias = settings[0], settings[1], settings[2]
    following = np.empty((order, count))
    for k in range(first, len(y)):
        for p in range(count):
            y[k, p] = x[0, p]
        if terms:
            for p in range(count):
                wanted = -law[2, 0] * y[k, p]
                for back in range(1, terms):
                    wanted -= law[2, back] * y[k - back, p] + law[0, back] * u[k - back, p]
                    wanted -= law[3, back] * cut[k - back, p]
                u[k, p] = wanted
            u[k, 0] += bias
            for back in range(terms):
                u[k, 0] += law[1, back] * r[k - back]
            if u[k, 0] < low or u[k, 0] > high:
                for p in range(count):
                    kept = 0.0 if p else min(max(u[k, 0], low), high)
                    cut[k, p], u[k, p] = u[k, p] - kept, kept
        for i in range(order):
            at = i * width + order
            for p in range(count):
                # The tiny term keeps decaying sensitivities clear of slow subnormal numbers.
                total = 1e-150 + system[at + 1, p] + system[at, p] * u[k - lag, 0]
                for j in range(order):
                    total += system[i * width + j, p] * x[j, 0]
                if p:
                    total += system[at, 0] * u[k - lag, p]
                    for j in range(order):
                        total += system[i * width + j, 0] * x[j, p]
                following[i, p] = total
        for i in range(order):
            for p in range(count):
                x[i, p] = following[i, p]
