"""From scaled parameters back to a model in the record's units."""

from typing import Any

import numpy as np

from ....core.arrays import Array
from ....core.maths.polynomials import monic
from ....core.maths.regression import mark_undetermined
from ....core.maths.scaling import Scaling
from ....core.models.polynomial import PolynomialModel
from .structure import Structure


def model_in_record_units(
    structure: Structure,
    theta: Array,
    inputs: Scaling,
    output: Scaling,
    covariance: Array | None = None,
    undetermined: Array | None = None,
    **fields: Any,
) -> PolynomialModel:
    """The model of a θ that was fitted to scaled signals. Warns of `undetermined` parameters."""
    values, jacobian = _in_record_units(structure, theta, inputs, output)
    if covariance is not None:
        covariance = jacobian @ covariance @ jacobian.T
        if undetermined is not None and undetermined.any():
            lost = np.abs(jacobian) @ undetermined > 0
            covariance = mark_undetermined(covariance, lost, _model(structure, values).parameters)
    return _model(structure, values, covariance=covariance, operating_input=inputs.centre, **fields)


def _in_record_units(
    s: Structure, theta: Array, inputs: Scaling, output: Scaling
) -> tuple[Array, Array]:
    """The model's parameters without the scaling, and their derivatives by the scaled ones."""
    factors = np.ones(s.size)
    factors[s.constant] = output.spread[0]
    for b, spread in zip(s.b, inputs.spread, strict=True):
        factors[b] = output.spread[0] / spread
    values, jacobian = factors * theta, np.diag(factors)
    if s.offset:
        values[-1] += (1 + values[s.a].sum()) * output.centre[0]
        jacobian[-1, s.a] = output.centre[0]
        for b, f, centre in zip(s.b, s.f, inputs.centre, strict=True):
            numerator, denominator = values[b].sum(), 1 + values[f].sum()
            values[-1] -= centre * numerator / denominator
            jacobian[-1, b] = -centre * factors[b] / denominator
            jacobian[-1, f] = centre * numerator / denominator**2
    return values, jacobian


def _model(s: Structure, values: Array, **fields: Any) -> PolynomialModel:
    return PolynomialModel(
        a=monic(values[s.a]),
        b=[np.concatenate([np.zeros(nk), values[b]]) for nk, b in zip(s.nk, s.b, strict=True)],
        f=[monic(values[f]) for f in s.f],
        c=monic(values[s.c]),
        d=monic(values[s.d]),
        nk=s.nk,
        offset=float(values[-1]) if s.offset else None,
        **fields,
    )
