"""The prediction-error estimator of a state-space model."""

import warnings
from collections.abc import Sequence
from dataclasses import fields, replace
from typing import Literal

import numpy as np

from ...core.arrays import Array
from ...core.errors import EstimationError, ExcitationWarning
from ...core.maths.regression import inverse_gram
from ...core.maths.scaling import Scaling
from ...core.maths.selection import bic
from ...core.models.innovations import InnovationsModel, delayed
from ...core.models.linear import StateSpaceModel
from ...core.record import Record
from ...core.settings import Count
from ..base import Lags, LinearEstimator, Table, one_or_each
from ..numerics.delays import aligned, mismatch
from ..numerics.runs import Runs
from .predictor import Fit, Predictor
from .start import subspace_starts


class StateSpacePEM(LinearEstimator[InnovationsModel]):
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
    nk: Count | tuple[Count, ...] = 1
    """The lag of the first input term, for all inputs or each. Its states are added to `order`."""
    feedthrough: bool = False
    """Whether to fit D. Leave it off in closed loop."""
    noise: Literal["shared", "separate"] | None = None
    """``shared`` goes through the plant's states. ``separate`` leaves them alone, has a state for
    each output where it is coloured, and needs a stable plant. If left out, the better by BIC."""
    max_iterations: Count = 100
    """The most Levenberg-Marquardt steps at one order."""

    def settings_for(self, order: int, delays: Lags, record: Record) -> Table:
        lags = tuple(max(delay, 1) for delay in delays)
        return {"order": order, "nk": one_or_each(lags), "feedthrough": 0 in delays}

    def objection(self, record: Record) -> str | None:
        return mismatch(self.nk, record) or super().objection(record)

    def _fit(self, records: Sequence[Record]) -> InnovationsModel:
        records = aligned(records, self.nk)
        u = Scaling.of([record.u for record in records], self.offset)
        y = Scaling.of([record.y for record in records], self.offset)
        runs = Runs.of(records, u, y, shortest=2 * (self.order or 2) + 1)
        predictor = Predictor(runs, self.feedthrough, self.offset)
        fit = self._of_order(predictor, self.order)
        if self.order is None:
            fit = self._best_by_bic(predictor, fit)
        fit.minimum.warn_if_unfinished()

        system = delayed(_in_record_units(fit, u, y), self.nk)
        spare = 1 - (fit.size + fit.starts.size) / runs.observations
        model = InnovationsModel(
            **{field.name: getattr(system, field.name) for field in fields(system)},
            order=fit.order,
            nk=tuple(np.broadcast_to(self.nk, len(u.spread)).tolist()),
        )
        return replace(
            model,
            dt=records[0].dt,
            noise_variance=y.spread[:, None] * fit.noise * y.spread / spare,
            covariance=_covariance(fit, u, y, fit.minimum.loss / (spare * runs.observations)),
            details={"free_parameters": fit.size},
        )

    def _of_order(self, predictor: Predictor, order: int | None) -> Fit:
        runs = predictor.runs
        inputs, outputs = runs.u.shape[1], runs.y.shape[1]
        runs.check_room((order or 1) * (inputs + 2 * outputs), order or 1, lower="order")
        models = subspace_starts(runs, order, self.feedthrough, self.offset)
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


def _in_record_units(fit: Fit, u: Scaling, y: Scaling) -> StateSpaceModel:
    order, inputs = fit.starts.shape[1], len(u.spread)
    matrix = fit.matrix * _units(fit, u, y)
    by_state, by_input, constant, by_noise = np.hsplit(matrix, np.cumsum([order, inputs, 1]))
    constant = constant[:, 0] - by_input @ u.centre
    return StateSpaceModel(
        a=by_state[:order],
        b=by_input[:order],
        c=by_state[order:],
        d=by_input[order:],
        k=by_noise[:order],
        drift=constant[:order],
        offset=constant[order:] + y.centre,
        operating_input=u.centre,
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
        warnings.warn(
            f"the data do not excite a model of order {fit.order}; use a richer input or a lower "
            "order",
            ExcitationWarning,
            stacklevel=2,
        )
        return None
    return np.asarray(variance * by_free @ inverse @ by_free.T)
