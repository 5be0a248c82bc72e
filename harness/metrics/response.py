"""Scores of the input-output behaviour, which compare across model structures."""

import warnings
from dataclasses import replace

import numpy as np

from ...core.arrays import Array
from ...core.errors import DivergedError, EstimationError, PlantbenchWarning
from ...core.maths.criteria import fit_percent, relative_error
from ...core.models.base import Model
from ...core.models.linear import LinearModel
from ...core.models.polynomial import as_polynomial
from ...estimators.numerics.running import in_loop, loop_state
from ...plants.state_space import StateSpace
from ...scenarios.measured import Measured
from .base import Evidence, Metric, Outcome


def estimated_response(outcome: Outcome) -> Array | None:
    """The estimate's response on the scenario's band, or None if it has none."""
    if outcome.target != "plant" or not isinstance(outcome.estimate, Model):
        return None
    with np.errstate(all="ignore"):
        return outcome.estimate.sampled_response(outcome.evidence.omega)


class ResponseError(Metric):
    """‖Ĝ - G‖ / ‖G‖ over 256 log-spaced frequencies of the band, and over all channels.

    Both responses are taken from held input to sampled output.
    """

    kind = "response_error"
    better = "lower"

    def score(self, outcome: Outcome) -> float | None:
        true = outcome.evidence.true_response
        response = None if true is None else estimated_response(outcome)
        if true is None or response is None or not true.any():
            return None
        return relative_error(response, true)


class ValidationFit(Metric):
    """FIT in % of the free run, as the mean over the outputs.

    An emulator runs a fresh noise-free experiment, to which the model's initial state is fitted.
    Where the plant is not stable, the model runs inside the true loop instead. A measured record is
    simulated from its start, and scored on its held-out part.
    """

    kind = "validation_fit"
    better = "higher"

    def score(self, outcome: Outcome) -> float | None:
        if (signals := validation_run(outcome)) is None:
            return None
        fits = fit_percent(*signals)
        return None if np.isnan(fits).all() else float(np.nanmean(fits))


def validation_run(outcome: Outcome) -> tuple[Array, Array] | None:
    """The outputs to validate on and the model's free run, or None where there is none."""
    model, evidence = outcome.estimate, outcome.evidence
    if not isinstance(model, Model) or not model.runs_at(evidence.record.dt):
        return None
    plant = evidence.scenario.plant
    simulated: Array | None
    if isinstance(plant, Measured):
        measured, simulated = plant.held_out(model)
        if not measured.size:
            return None
    else:
        measured = evidence.validation.y
        if _needs_loop(evidence):
            simulated = _run_in_loop(model, evidence)
        else:
            simulated = model.simulate(evidence.validation, initial_from=_start_up(model, evidence))
    if simulated is None:
        return None
    if simulated.shape != measured.shape:
        raise EstimationError(f"simulate gave shape {simulated.shape}, not {measured.shape}")
    return measured, simulated


def _start_up(model: Model, evidence: Evidence) -> int:
    """The samples that the initial state is fitted to.

    From all of them, the state would cancel a false unstable mode for the whole run.
    """
    samples, true = len(evidence.validation), evidence.truth.model
    tenfold = 10 ** (1 / samples)
    if not isinstance(model, LinearModel) or model.pole_radius <= tenfold:
        return samples
    return samples if true is not None and true.pole_radius > 1 + 1e-5 else max(samples // 10, 1)


def _needs_loop(evidence: Evidence) -> bool:
    true = evidence.truth.model
    if true is None or not evidence.validation_setup.controller or not evidence.truth.plant.linear:
        return False
    return evidence.for_this_plant("unstable", lambda: true.pole_radius > 1 - 1e-7)


def _run_in_loop(model: Model, evidence: Evidence) -> Array | None:
    setup = evidence.validation_setup
    system = model.without_noise() if isinstance(model, LinearModel) else None
    if system is None or (system.d.any() and any(law.num[0] for law in setup.laws)):
        cause = "has no state-space form" if system is None else "would form an algebraic loop"
        message = f"no validation_fit: the plant needs its controller, and the model {cause}"
        warnings.warn(message, PlantbenchWarning, stacklevel=1)
        return None
    # Rest means another output in each model form, so the state is fitted, as in an open loop.
    record, order = evidence.validation, len(system.a)
    if (closed := in_loop(system, record)) is not None:
        state = loop_state(system, closed, record)[:order]
    else:
        state = system.fitted_state(record.u[: 2 * order], record.y[: 2 * order])
    try:
        loop = replace(setup, plant=StateSpace.like(system, state))
        return loop.run(evidence.validation_streams)[0].y
    except DivergedError:
        return np.full(evidence.validation.y.shape, np.inf)


class DelayCorrect(Metric):
    """1 where the lag of every input's first term is the plant's, else 0.

    For an estimator that was given its `nk`, this scores that setting.
    """

    kind = "delay_correct"
    better = "higher"

    def score(self, outcome: Outcome) -> float | None:
        model, true = outcome.estimate, outcome.evidence.truth.model
        if not isinstance(model, LinearModel) or model.delay is None or true is None:
            return None
        sampled = outcome.evidence.for_this_plant("polynomial", lambda: as_polynomial(true))
        if sampled is None or not model.runs_at(true.dt):
            return None
        return float(model.delay == (true.delay or sampled.delay))


class FitSeconds(Metric):
    """The processor time of the fit, without imports and compilation."""

    kind = "fit_seconds"
    better = "lower"
    targets = None

    def score(self, outcome: Outcome) -> float:
        return outcome.seconds
