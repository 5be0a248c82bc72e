"""The subspace estimator."""

import math
from collections.abc import Callable, Iterable, Iterator, Sequence
from functools import cache, partial
from typing import Annotated, Any, Literal, TypeVar

import numpy as np
from pydantic import Field

from ...assessment.feedback import carries_noise, under_feedback
from ...core.arrays import Array
from ...core.errors import EstimationError, ShortRecordError
from ...core.findings import warn
from ...core.maths.scaling import Scaling
from ...core.maths.selection import bic, determinant_loss
from ...core.models.free_run import prediction_errors
from ...core.models.innovations import delayed
from ...core.models.linear import StateSpaceModel
from ...core.record import Record
from ...core.settings import Count, Order
from ..base import Lags, LinearEstimator, Table, one_or_each
from ..numerics.delays import aligned, mismatch
from ..numerics.direct import shows_direct_term
from ..numerics.fitting import scalings
from ..numerics.stable_fit import stable_if_the_plant_is
from .gains import fit_gains, refit_gains
from .hankel import Hankel
from .states import dynamics, predicted, projected

# All orders up to this one are tried, and a higher one while the best is no further below it.
_USUAL_ORDERS = 10
_PATIENCE = 3

M = TypeVar("M", bound=StateSpaceModel)


class StateSpaceEstimator(LinearEstimator[M]):
    """What the estimators of an innovations form share."""

    nk: Count | tuple[Count, ...] = 1
    """The lag of the first input term, for all inputs or each. Its states are added to `order`."""
    feedthrough: bool | None = None
    """Whether to fit D; if left out, where `nk` is 1 and an open loop shows a direct term."""

    def settings_for(self, order: int, delays: Lags, record: Record) -> Table:
        lags = tuple(max(delay, 1) for delay in delays)
        return {"order": order, "nk": one_or_each(lags), "feedthrough": 0 in delays}

    def objection(self, record: Record) -> str | None:
        return mismatch(self.nk, record) or super().objection(record)

    def _is_direct(self, records: Sequence[Record]) -> bool:
        if self.feedthrough is not None:
            return self.feedthrough
        return bool(np.max(self.nk) == 1) and shows_direct_term(records)


class Subspace(StateSpaceEstimator[StateSpaceModel]):
    """x[k+1] = A x + B u + drift + K e,  y = C x + D u + offset + e, without a search.

    For any number of inputs and outputs. Only the weighting ``predictor`` is consistent in closed
    loop. See Van Overschee and De Moor, "Subspace Identification for Linear Systems", and Chiuso,
    "The role of vector autoregressive modeling in predictor-based subspace identification".

    Examples
    --------
    >>> u = np.random.default_rng(0).standard_normal(200)
    >>> y = np.convolve(u, [0, *0.8 ** np.arange(199)])[:200]
    >>> Subspace().fit(Record(u, y)).a.round(6)
    array([[0.8]])
    """

    kind = "subspace"

    order: Count | None = None
    """The number of states; if left out, the best by BIC."""
    noise_states: Order = 0
    """Up to so many more than `order` are taken where BIC asks for them. In closed loop, a
    disturbance with dynamics of its own biases a model that has no states for them."""
    weighting: Literal["cva", "moesp", "n4sid", "predictor"] | None = None
    """The weighting of the SVD; by default ``predictor`` where the record shows a closed loop."""
    horizon: Annotated[int, Field(ge=2)] | None = None
    """The samples of past and of future in a window; by default 20 to 40, if the record allows."""
    stable: bool | None = None
    """Whether to mirror unstable poles into the unit circle, before B and D are fitted; by default
    where the record shows a stable plant."""

    def settings_for(self, order: int, delays: Lags, record: Record) -> Table:
        spare = 2 * record.y.shape[1] * under_feedback(record)
        return super().settings_for(order, delays, record) | {"noise_states": spare}

    def objection(self, record: Record) -> str | None:
        outputs = record.y.shape[1]
        if self.horizon and self.horizon < (least := self._least_horizon(outputs)):
            return f"needs a horizon of {least} for order {self.order} and {outputs} output(s)"
        return super().objection(record)

    def _is_direct(self, records: Sequence[Record]) -> bool:
        if self.weighting == "predictor":  # which is asked for because the loop is closed
            return bool(self.feedthrough)
        return super()._is_direct(records)

    def _least_horizon(self, outputs: int) -> int:
        return math.ceil((self.order or 1) / outputs) + 1

    def _fit(self, records: Sequence[Record]) -> StateSpaceModel:
        moved, direct = aligned(records, self.nk), self._is_direct(records)
        weighting = self.weighting or ("predictor" if any(map(carries_noise, records)) else "cva")
        fit = partial(self._fit_aligned, moved, weighting, direct)
        model = stable_if_the_plant_is(fit, records) if self.stable is None else fit(self.stable)
        return delayed(model.with_details(free_parameters=model.free_parameters), self.nk)

    def _fit_aligned(
        self, records: Sequence[Record], weighting: str, direct: bool, stable: bool
    ) -> StateSpaceModel:
        u, y = scalings(records, self.offset)
        signals = [np.hstack([u.apply(record.u), y.apply(record.y)]) for record in records]
        horizon = self._horizon(records)
        data = Hankel(signals, len(u.spread), horizon, horizon, self.offset)
        highest = (horizon - 1) * data.outputs
        if weighting == "predictor":
            least = self.order + self.noise_states if self.order else _USUAL_ORDERS
            directions = predicted(data, direct, least)
        else:
            directions = projected(data, weighting)

        def of_order(order: int) -> Iterator[StateSpaceModel]:
            a, c, k, noise = dynamics(data, directions, order, direct, stable)
            yield (model := fit_gains(a, c, k, noise, signals, direct, self.offset))
            if weighting == "predictor":
                model = refit_gains(model, signals, direct, self.offset)
                if not stable or model.pole_radius <= 1:
                    yield model

        last = min(self.order + self.noise_states, highest) if self.order else highest
        model = _best_by_bic(of_order, range(self.order or 1, last + 1), signals)
        if not self.order and len(model.a) == highest > 1:
            warn(
                "limit",
                f"order {highest} is the highest that a horizon of {horizon} allows",
                "raise horizon",
                setting="horizon",
            )
        details = {
            "weighting": weighting,
            "horizon": horizon,
            "singular_values": directions.singular_values,
        }
        return in_record_units(model, u, y, dt=records[0].dt, details=details)

    def _horizon(self, records: Sequence[Record]) -> int:
        """The setting, or the longest default that leaves six windows for each regressor."""
        inputs, outputs = records[0].u.shape[1], records[0].y.shape[1]
        lengths, least = [len(record) for record in records], self._least_horizon(outputs)

        def lacking(horizon: int, share: float) -> int:
            """Windows. A record too short for one serves only to fit B, D and the offset."""
            windows = sum(max(length - 2 * horizon + 1, 0) for length in lengths)
            wanted: int = math.ceil(share * horizon * (2 * inputs + outputs)) + 1
            return wanted - windows

        choices = range(max(20, 80 // (inputs + outputs), 2 * least), least, -1)
        horizon = self.horizon or next((each for each in choices if lacking(each, 6) <= 0), least)
        if (more := lacking(horizon, 1.5)) > 0:
            raise ShortRecordError(
                f"the record is too short: it has {max(lengths)} samples, and a horizon of "
                f"{horizon} needs {max(*lengths, 2 * horizon - 1) + more}"
            )
        return horizon


def _best_by_bic(
    of_order: Callable[[int], Iterable[StateSpaceModel]], orders: range, signals: Sequence[Array]
) -> StateSpaceModel:
    """Beyond the usual orders, it goes on only while they get better."""
    models: list[StateSpaceModel] = []
    failures = []

    @cache
    def score(model: StateSpaceModel) -> float:
        outputs, inputs = model.shape
        records = (Record(signal[:, :inputs], signal[:, inputs:]) for signal in signals)
        errors = np.vstack([prediction_errors(model, record) for record in records])
        size = len(model.a) * (inputs + 2 * outputs + len(signals))
        return bic(determinant_loss(errors.T @ errors / len(errors)), size, len(errors))

    for order in orders:
        if order > _USUAL_ORDERS and models and order > len(min(models, key=score).a) + _PATIENCE:
            break
        try:
            models += of_order(order)
        except EstimationError as error:  # on clean data a spare order may have no predictor
            failures.append(error)
    if not models:
        raise failures[0]
    return min(models, key=score) if len(models) > 1 else models[0]


def in_record_units(
    model: StateSpaceModel, u: Scaling, y: Scaling, **fields: Any
) -> StateSpaceModel:
    """A model of scaled signals, with the same states."""
    down: Array = y.spread[:, None]
    b, d = model.b / u.spread, down * model.d / u.spread
    return StateSpaceModel(
        a=model.a, b=b, c=down * model.c, d=d, k=model.k / y.spread,
        drift=model.drift - b @ u.centre, offset=y.centre + y.spread * model.offset - d @ u.centre,
        operating_input=u.centre, noise_variance=down * np.asarray(model.noise_variance) * y.spread,
        **fields,
    )  # fmt: skip
