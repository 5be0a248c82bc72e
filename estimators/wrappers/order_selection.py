"""Choosing the orders of any estimator."""

from collections.abc import Sequence
from itertools import product
from typing import Annotated, Any, Literal

import numpy as np
from pydantic import Field

from ...core.arrays import Array
from ...core.errors import EstimationError, SettingError, ShortRecordError
from ...core.findings import warn
from ...core.maths import selection
from ...core.maths.scaling import Scaling
from ...core.models.base import Model
from ...core.models.free_run import prediction_errors
from ...core.record import Record
from ...core.settings import Order, Positive
from ..base import AnyEstimator, Estimator, Target
from ..structure.candidates import Candidates


class OrderSelection(Estimator[Model]):
    """Fits an estimator at several orders, and returns the model that a criterion prefers.

    The loss V is the determinant of the covariance of the one-step prediction errors, on the same
    samples for every candidate. ``details["candidates"]`` has each one's loss, AIC, FPE, BIC, RMSE
    and VAF, and ``details["orders"]`` the choice.

    Examples
    --------
    >>> u, e = np.random.default_rng(0).standard_normal((2, 300))
    >>> record = Record(u, np.convolve(u, [0, 3, 2, 1])[:300] + e)
    >>> orders = {"na": [0, 1], "nb": range(1, 6)}
    >>> chooser = OrderSelection(estimator={"kind": "arx"}, orders=orders, criterion="bic")
    >>> chooser.fit(record).details["orders"]
    {'na': 0, 'nb': 3}
    """

    kind = "order-selection"
    wraps = True
    takes_missing = True  # the estimator inside decides

    estimator: AnyEstimator
    """The estimator, as a table with its kind and its other settings."""
    orders: Annotated[
        dict[str, Annotated[tuple[Any, ...], Field(min_length=1)]], Field(min_length=1)
    ]
    """The values to try for each setting, such as ``{na = [1, 2, 3], nb = [1, 2, 3]}``."""
    together: bool = False
    """Whether the lists are stepped through side by side, and not in every combination."""
    criterion: Literal["aic", "fpe", "bic"] = "aic"
    """What is minimised."""
    penalty: Positive = 1.0
    """How many times the criteria count each parameter."""
    skip: Order | None = None
    """The first samples of a record that are not scored; by default twice the highest order."""

    def check(self) -> None:
        if self.together and len({len(values) for values in self.orders.values()}) > 1:
            raise SettingError("orders", "with together = true the lists need one length")
        try:
            self._candidates()
        except SettingError as error:
            raise error.within("orders") from None

    @property
    def target(self) -> Target:
        return self.estimator.target

    def objection(self, record: Record) -> str | None:
        reasons = (estimator.objection(record) for _, estimator in self._candidates())
        return next(filter(None, reasons), None)

    def _candidates(self) -> list[tuple[dict[str, Any], Estimator[Any]]]:
        lists = self.orders.values()
        rows = zip(*lists, strict=True) if self.together else product(*lists)
        tables = [dict(zip(self.orders, row, strict=True)) for row in rows]
        return [(table, self.estimator.changed(table)) for table in tables]

    def _fit(self, records: Sequence[Record]) -> Model:
        candidates, fits, failures = Candidates(records), [], []
        for orders, estimator in self._candidates():
            try:
                if (found := candidates.fit(estimator)) is None:
                    raise candidates.failures[estimator]
                level = estimator.levelled(found.model, records)
                fits.append((orders, found, self._errors(found.model, level)))
            except EstimationError as error:
                failures.append(f"{orders}: {error}")
        if not fits:
            raise EstimationError(f"no candidate gives a model; {failures[0]}")
        if failures:
            warn(
                "method",
                f"{len(failures)} candidate(s) gave no model and were left out; {failures[0]}",
            )
        scored = ~np.isnan(np.hstack([errors for *_, errors in fits])).any(axis=1)
        y = np.vstack([record.y[self._skip :] for record in records])[scored]
        if len(y) <= y.shape[1]:
            raise ShortRecordError(
                f"the record is too short: skip = {self._skip} leaves {len(y)} samples"
            )
        table = [
            {"orders": orders, **self._scores(found.model, y, errors[scored])}
            | {"warnings": [str(each) for each in found.warnings]}
            for orders, found, errors in fits
        ]
        orders, found, _ = fits[int(np.argmin([row[self.criterion] for row in table]))]
        model = found.delivered(records, self.review)
        return model.with_details(orders=orders, candidates=table)

    @property
    def _skip(self) -> int:
        if self.skip is not None:
            return self.skip
        # Lags that reach before the record make errors that say nothing of the order.
        tables = [estimator.table() for _, estimator in self._candidates()]
        named = {"na", "nb", "nk", *self.orders}
        orders = [np.ravel(table[key]) for table in tables for key in named if key in table]
        return 2 * int(max((each.max() for each in orders if each.dtype.kind == "i"), default=0))

    def _errors(self, model: Model, records: Sequence[Record]) -> Array:
        if any(np.isnan(record.u).any() for record in records):
            raise EstimationError(
                "u has missing samples, through which no model can predict; pass the complete "
                "stretches as a list of records"
            )
        with np.errstate(over="ignore", invalid="ignore"):
            parts = [prediction_errors(model, record) for record in records]
        for errors, record in zip(parts, records, strict=True):
            if not (np.abs(errors[~np.isnan(record.y)]) < 1e100).all():
                raise EstimationError("its predictions overflow")
        return np.vstack([errors[self._skip :] for errors in parts])

    def _scores(self, model: Model, y: Array, errors: Array) -> dict[str, Any]:
        spread, size = Scaling.of([y], centred=True).spread, model.free_parameters
        loss = selection.determinant_loss((errors / spread).T @ (errors / spread) / len(y))
        loss *= float(np.prod(spread**2))
        criteria = {
            criterion.__name__: criterion(loss, self.penalty * size, len(y))
            for criterion in (selection.aic, selection.fpe, selection.bic)
        }
        return {
            "parameters": size,
            "loss": loss,
            **criteria,
            "rmse": np.sqrt(np.mean(errors**2, axis=0)).tolist(),
            "vaf": selection.vaf_percent(y, errors).tolist(),
        }
