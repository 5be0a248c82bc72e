"""Where each polynomial sits in the parameter vector, and the model that such a vector gives."""

from dataclasses import dataclass
from itertools import accumulate, pairwise
from typing import Any

import numpy as np

from ....core.arrays import Array
from ....core.maths.filtering import ONE
from ....core.maths.polynomials import is_stable, monic, stabilise
from ....core.maths.regression import mark_undetermined
from ....core.maths.scaling import Scaling
from ....core.models.polynomial import PolynomialModel

#: The predictor's poles stay within this radius.
RADIUS = 1 - 1e-6


@dataclass(unsafe_hash=True)
class Structure:
    """θ = (a, each b, each f, c, d, offset)."""

    nb: tuple[int, ...]
    nk: tuple[int, ...]
    nf: tuple[int, ...]
    na: int = 0
    nc: int = 0
    nd: int = 0
    offset: bool = True

    def __post_init__(self) -> None:
        ends = [*accumulate([0, self.na, *self.nb, *self.nf, self.nc, self.nd, int(self.offset)])]
        self.a, *paths, self.c, self.d, self.constant = (slice(*pair) for pair in pairwise(ends))
        self.b, self.f = paths[: len(self.nb)], paths[len(self.nb) :]
        self.size: int = self.constant.stop
        """The number of the model's own parameters."""
        self.edges = np.array(ends, dtype=np.int64)
        """Where each part of θ begins, and where the last one ends."""
        self.input_lags = [range(nk, nk + nb) for nk, nb in zip(self.nk, self.nb, strict=True)]
        self.memory = max([self.na, *(lags[-1] for lags in self.input_lags if lags)])
        """The first sample whose regressors all lie in the record."""
        self.is_linear = not (self.nc or self.nd or any(self.nf))
        """Whether the prediction error is linear in θ."""

    def stable(self, theta: Array, reflect: bool = False, radius: float = RADIUS) -> Array:
        """θ with the roots of C and of each F inside the unit circle; θ itself if they are."""
        allowed = theta
        for place in (self.c, *self.f):
            if place.stop > place.start and not is_stable(own := monic(theta[place]), radius):
                allowed = allowed.copy()
                allowed[place] = stabilise(own, radius, reflect)[1:]
        return allowed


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
        f=[monic(values[f]) for f in s.f] if any(s.nf) else (),
        c=monic(values[s.c]) if s.nc else ONE,
        d=monic(values[s.d]) if s.nd else ONE,
        nk=s.nk,
        offset=float(values[-1]) if s.offset else None,
        **fields,
    )
