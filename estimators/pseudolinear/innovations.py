"""Estimating the white noise that drives a record, before any plant model is known."""

import warnings
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from ...core.arrays import Array
from ...core.errors import PlantbenchWarning
from ...core.maths.filtering import filtered
from ...core.maths.regression import joined
from ...core.models.polynomial import PolynomialModel
from ...core.record import Record
from ..numerics.fitting import check_length
from ..numerics.pem.fit import fit_polynomial
from ..numerics.pem.structure import Structure
from .equation import Equation


@dataclass(frozen=True)
class Innovations:
    """The residuals ε of a first-stage model, in the output's units."""

    values: tuple[Array, ...]
    """One signal for each experiment, zero before `first`."""
    first: int
    """The first sample that has an estimate."""
    model: PolynomialModel
    """The first stage: β y = offset + α ε has β in `a` and α in `c`."""
    sensitivities: tuple[Array, ...]
    """The derivatives of ε from `first` on, by parameters that span the first stage's."""

    @property
    def variance(self) -> float:
        """Allowing for the first stage's degrees of freedom."""
        residuals = joined([values[self.first :] for values in self.values])
        return float(residuals @ residuals) / (len(residuals) - len(self.model.parameters))


def whiten(
    records: Sequence[Record], ar_order: int, ma_order: int, input_lags: Sequence[range]
) -> Innovations:
    """Fit an ARMA model to y, with these lags of each input, and return its residuals.

    The likelihood is Gaussian, and conditional on each experiment's first samples.
    """
    s = Structure(
        nb=tuple(map(len, input_lags)),
        nk=tuple(lags.start for lags in input_lags),
        nf=(0,) * len(input_lags),
        na=ar_order,
        nc=ma_order,
    )
    check_length(records, s.memory, s.size)
    # Only the residuals are used. Spare orders and the zero at 1 that integral action puts into α
    # leave the coefficients ill determined, and the residuals not.
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", PlantbenchWarning)
        model = fit_polynomial(s, records)
    equation = Equation(records, offset=True)
    values = []
    for record in records:
        v = filtered(model.a, np.ones(1), record.y[:, 0]) - (model.offset or 0.0)
        for b, u in zip(model.b, record.u.T, strict=True):
            if b.any():
                v -= filtered(b, np.ones(1), u)
        v[: s.memory] = 0
        values.append(filtered(np.ones(1), model.c, v))
    rows = equation.regressors(s, s.memory, [each / equation.output.spread[0] for each in values])
    sensitivities = tuple(filtered(np.ones(1), model.c, part) for part in rows)
    return Innovations(tuple(values), s.memory, model, sensitivities)
