"""Standard errors for least squares on an equation whose errors are not white.

Such a fit is biased, often by too little to spoil its response and yet by many standard errors. A
fit with a model of the noise shows by how much. After Hausman, "Specification Tests in
Econometrics".
"""

import warnings
from collections.abc import Sequence
from dataclasses import replace
from typing import TypeVar

import numpy as np

from ...core.arrays import Array
from ...core.errors import EstimationError, PlantbenchWarning
from ...core.models.linear import LinearModel
from ...core.models.polynomial import PolynomialModel, as_polynomial
from ...core.record import Record
from ..numerics.pem.fit import fit_polynomial
from ..numerics.pem.structure import Structure
from ..numerics.regression import autoregression

M = TypeVar("M", bound=LinearModel)

#: The consistent fit only has to come near its minimum, compared with the bias.
ITERATIONS = 8
# A longer equation is its own model of the noise.
_MOST_POLES = 10
# Errors below this share of the output's spread are rounding.
_ROUNDING = 1e-9


def allowing_for_bias(model: M, records: Sequence[Record]) -> M:
    """With the mean square error for its covariance, and the bias in `details`, if it has one."""
    equation = as_polynomial(model)
    if equation is None or model.covariance is None or not np.isfinite(model.covariance).all():
        return model
    if not equation.b or _has_white_errors(equation, max(records, key=len)):
        return model
    if (consistent := _with_noise_model(equation, records)) is None:
        return model
    return widened(model, consistent)


def widened(model: M, consistent: LinearModel) -> M:
    """The same, given a fit of the same plant with a model of the noise."""
    if model.covariance is None or consistent.covariance is None:
        return model
    own = model.parameters

    def in_own_terms(values: Array) -> Array:
        found = model.counterparts(consistent.with_values(values), {})
        return np.array([found.get(name, np.nan) for name in own])

    values = np.array([*consistent.parameters.values()])
    covariance = np.array(consistent.covariance)
    centre, steps = in_own_terms(values), 1e-3 * np.sqrt(np.diag(covariance))
    slopes = np.zeros((len(values), len(own)))
    for index, name in enumerate(consistent.parameters):
        if name[0] not in "cC" and 0 < steps[index] < np.inf:
            moved = values + steps[index] * (np.arange(len(values)) == index)
            slopes[index] = (in_own_terms(moved) - centre) / steps[index]
    bias = np.array([*own.values()]) - centre
    with np.errstate(invalid="ignore"):
        error = slopes.T @ covariance @ slopes + np.outer(bias, bias)
    if not np.isfinite(error).all():  # the noise model leaves the plant's parameters open
        return model
    is_free = np.diag(model.covariance) > 0
    details = {**model.details, "bias": dict(zip(own, (is_free * bias).tolist(), strict=True))}
    return replace(model, covariance=error * np.outer(is_free, is_free), details=details)


def _has_white_errors(model: PolynomialModel, record: Record) -> bool:
    poles = np.convolve(model.a, model.f[0])
    errors = np.convolve(record.y[:, 0], poles)[: len(record)]
    for b, u in zip(model.b, record.u.T, strict=True):
        errors -= np.convolve(u, b)[: len(record)] if len(b) else 0
    errors = errors[max(map(len, (poles, *model.b))) :]
    return is_white(errors, record.y)


def is_white(errors: Array, y: Array) -> bool:
    """Whether BIC finds no autoregression in one output's errors."""
    errors = errors[~np.isnan(errors)]
    if not len(errors) or errors.std() <= _ROUNDING * np.nanstd(y):
        return True
    return len(autoregression(errors - errors.mean())[0]) == 1


def _with_noise_model(model: PolynomialModel, records: Sequence[Record]) -> PolynomialModel | None:
    """The same A and B, with a C that can undo A and has a root to spare for the noise's colour."""
    poles = len(model.a) + len(model.f[0]) - 2
    if poles > _MOST_POLES:
        return None
    structure = Structure(
        nb=tuple(max(len(b) - lag, 0) for b, lag in zip(model.b, model.nk, strict=True)),
        nk=tuple(model.nk),
        nf=(0,) * len(model.b),
        na=poles,
        nc=poles + 1,
        offset=model.offset is not None,
    )
    try:
        with warnings.catch_warnings(action="ignore", category=PlantbenchWarning):
            return fit_polynomial(structure, records, ITERATIONS)
    except EstimationError:  # too few samples for a model of the noise, or for a test of it
        return None
