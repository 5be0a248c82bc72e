"""A y = B u + offset + C e as a regression on scaled signals, and the way back to a model."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from ...core.arrays import Array
from ...core.errors import EstimationError
from ...core.findings import warn
from ...core.maths.regression import lagged
from ...core.models.polynomial import PolynomialModel
from ...core.record import Record
from ..numerics.fitting import check_length, scalings
from ..numerics.pem.structure import Structure, model_in_record_units


class Equation:
    """The scaled signals of some experiments with one output."""

    def __init__(self, records: Sequence[Record], offset: bool) -> None:
        self.records = records
        self.inputs, self.output = scalings(records, offset)
        self.u = [self.inputs.apply(record.u).T for record in records]
        self.y = [self.output.apply(record.y)[:, 0] for record in records]

    def regressors(
        self, s: Structure, first: int, innovations: Sequence[Array] | None = None
    ) -> list[Array]:
        """Each experiment's rows in the order of θ; without `innovations`, none for C."""
        parts = []
        for index, (u, y) in enumerate(zip(self.u, self.y, strict=True)):
            terms = [(-y, range(1, s.na + 1)), *zip(u, s.input_lags, strict=True)]
            if innovations is not None:
                terms.append((innovations[index], range(1, s.nc + 1)))
            parts.append(lagged(terms, first, s.offset))
        return parts

    def check(self, s: Structure, first: int) -> None:
        """Refuse what cannot be fitted from sample `first` on, and warn of an algebraic loop."""
        if not s.size:
            raise EstimationError("every order is 0 and there is no offset: nothing to estimate")
        check_length(self.records, first, s.size)
        direct = any(0 in lags for lags in s.input_lags)
        if direct and any(law.num[0] for record in self.records for law in record.controller):
            warn(
                "method",
                "the controller computes u[k] from y[k], so with nk = 0 the fit describes the "
                "controller instead of the plant",
                "use nk = 1 or more",
            )

    def in_record_units(self, s: Structure, thetas: Array) -> Array:
        """Rows of θ without the scaling. Without F, the map is affine."""
        corners = np.eye(s.size + 1, s.size, -1)
        models = [model_in_record_units(s, theta, self.inputs, self.output) for theta in corners]
        images = np.array([list(model.parameters.values()) for model in models])
        values: Array = images[0] + thetas @ (images[1:] - images[0])
        return values

    def model(
        self,
        s: Structure,
        theta: Array,
        variance: float,
        covariance: Array | None,
        undetermined: Array,
        **details: Any,
    ) -> PolynomialModel:
        """The model in the record's units, with the roots of C mirrored into the unit circle."""
        stated = np.zeros((s.size, s.size)) if covariance is None else covariance
        model = model_in_record_units(
            s, s.stable(theta, reflect=True), self.inputs, self.output, stated, undetermined
        )
        return replace(
            model,
            dt=self.records[0].dt,
            covariance=None if covariance is None else model.covariance,
            noise_variance=float(variance * self.output.spread[0] ** 2),
            details=details,
        )
