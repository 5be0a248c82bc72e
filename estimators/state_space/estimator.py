"""The prediction-error estimator of a state-space model."""

from collections.abc import Sequence
from dataclasses import fields, replace
from typing import Literal

import numpy as np

from ...core.arrays import Array
from ...core.errors import EstimationError
from ...core.findings import warn
from ...core.maths.regression import inverse_gram
from ...core.maths.scaling import Scaling
from ...core.maths.selection import bic
from ...core.models.innovations import InnovationsModel, delayed
from ...core.models.linear import StateSpaceModel
from ...core.record import Record
from ...core.settings import Count
from ..numerics.delays import aligned
from ..numerics.fitting import scalings
from ..numerics.runs import Runs
from ..numerics.stable_fit import stable_if_the_plant_is
from ..subspace.estimator import StateSpaceEstimator, in_record_units
from .predictor import Fit, Predictor
from .start import subspace_starts


class StateSpacePEM(StateSpaceEstimator[InnovationsModel]):
    """x[k+1] = A x + B u + drift + K e,  y = C x + D u + offset + e, by prediction errors.

    For any number of inputs and outputs, in open or closed loop. It starts from `subspace`, and
    ends at the maximum of the Gaussian likelihood. See Verdult, Bergboer and Verhaegen,
    "Identification of fully parameterized linear and nonlinear state-space systems by projected
    gradient search".

    Examples
    --------
    >>> u = np.random.default_rng(0).standard_normal(200)
    >>> y = np.convolve(u, [0, *0.8 ** np.arange(199)])[:200]
    >>> StateSpacePEM().fit(Record(u, y)).a.round(6)
    array([[0.8]])
    """

    kind = "state-space-pem"
    takes_missing = True

    order: Count | None = None
    """The number of states; if left out, the best by BIC, searched from that of `subspace`."""
    noise: Literal["shared", "separate"] | None = None
    """``shared`` goes through the plant's states. ``separate`` leaves them alone, has a state for
    each output where it is coloured, and needs a stable plant. If left out, the better by BIC,
    but ``separate`` where a stable plant would get an unstable model."""
    max_iterations: Count = 100
    """The most Levenberg-Marquardt steps at one order."""

    def _fit(self, records: Sequence[Record]) -> InnovationsModel:
        if self.noise:
            return self._at_optimum(records)
        ways = self, self.updated({"noise": "separate"})
        return stable_if_the_plant_is(lambda stable: ways[stable]._at_optimum(records), records)

    def _at_optimum(self, records: Sequence[Record]) -> InnovationsModel:
        direct, records = self._is_direct(records), aligned(records, self.nk)
        u, y = scalings(records, self.offset)
        runs = Runs.of(records, u, y, shortest=2 * (self.order or 2) + 1)
        predictor = Predictor(runs, direct, self.offset)
        fit = self._of_order(predictor, self.order)
        if self.order is None:
            fit = self._best_by_bic(predictor, fit)
        fit.minimum.warn_if_unfinished()

        spare = 1 - (fit.size + fit.starts.size) / runs.observations
        scaled = _scaled_model(fit, len(u.spread), fit.noise / spare)
        system = delayed(in_record_units(scaled, u, y), self.nk)
        model = InnovationsModel(
            **{field.name: getattr(system, field.name) for field in fields(system)},
            order=fit.order,
            nk=tuple(np.broadcast_to(self.nk, len(u.spread)).tolist()),
        )
        return replace(
            model,
            dt=records[0].dt,
            covariance=_covariance(fit, u, y, fit.minimum.loss / (spare * runs.observations)),
            details={"free_parameters": fit.size},
        )

    def _of_order(self, predictor: Predictor, order: int | None) -> Fit:
        runs = predictor.runs
        inputs, outputs = runs.u.shape[1], runs.y.shape[1]
        runs.check_room((order or 1) * (inputs + 2 * outputs), order or 1, lower="order")
        models = subspace_starts(runs, order, predictor.feedthrough, self.offset)
        shared = min(map(predictor.shared, models), key=lambda fit: fit.loss)
        runs.check_room(shared.order * (inputs + 2 * outputs), shared.order, lower="order")
        fits = [predictor.descend(shared, self.max_iterations)]
        if self.noise != "shared":
            start = min(map(predictor.separate, (shared, *fits)), key=lambda fit: fit.loss)
            fits = [*fits[: self.noise is None], predictor.descend(start, self.max_iterations)]
        best = min(fits, key=lambda fit: _criterion(fit, runs))
        if not np.isfinite(best.loss):
            advice = 'set noise = "shared"' if self.noise == "separate" else "lower order"
            raise EstimationError(f"order {best.order} has no stable predictor; {advice}")
        return best

    def _best_by_bic(self, predictor: Predictor, best: Fit) -> Fit:
        """Go down while that pays, or else up. Subspace needs spare states that this does not."""
        first = best.order
        for step in (-1, 1):
            while best.order + step > 0 and (step < 0 or best.order >= first):
                try:
                    rival = self._of_order(predictor, best.order + step)
                except EstimationError:  # the record has no room for this order
                    break
                if not _criterion(rival, predictor.runs) < _criterion(best, predictor.runs):
                    break
                best = rival
        return best


def _criterion(fit: Fit, runs: Runs) -> float:
    return bic(fit.loss, fit.size + fit.starts.size, len(runs.y))


def _units(fit: Fit, u: Scaling, y: Scaling) -> Array:
    """What each entry of the matrix is multiplied by, for signals in the record's units."""
    states = np.ones(fit.starts.shape[1])
    return np.outer([*states, *y.spread], 1 / np.array([*states, *u.spread, 1, *y.spread]))


def _scaled_model(fit: Fit, inputs: int, noise: Array) -> StateSpaceModel:
    order = fit.starts.shape[1]
    columns = np.hsplit(fit.matrix, np.cumsum([order, inputs, 1]))
    (a, c), (b, d), (drift, offset), (k, _) = (np.vsplit(each, [order]) for each in columns)
    return StateSpaceModel(
        a=a, b=b, c=c, d=d, k=k, drift=drift[:, 0], offset=offset[:, 0], noise_variance=noise
    )


def _covariance(fit: Fit, u: Scaling, y: Scaling, variance: float) -> Array | None:
    """Of A, B, C and D. None, with a warning, where the data leave the response open."""
    states, plant = fit.starts.shape[1], np.arange(fit.order)
    places = np.arange(fit.matrix.size).reshape(fit.matrix.shape)
    rows, columns = (states + np.arange(len(each.spread)) for each in (y, u))
    wanted = np.concatenate(
        [places[np.ix_(i, j)].ravel() for i in (plant, rows) for j in (plant, columns)]
    )
    by_free = (wanted[:, None] == np.flatnonzero(fit.free)) * _units(fit, u, y)[fit.free]
    inverse, undetermined = inverse_gram(fit.minimum.sensitivities)
    if by_free[:, undetermined].any():
        warn(
            "excitation",
            f"the data do not excite a model of order {fit.order}",
            "use a richer input or a lower order",
        )
        return None
    return np.asarray(variance * by_free @ inverse @ by_free.T)
