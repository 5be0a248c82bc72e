"""Standard errors for fits that are biased: by coloured equation errors, or by a chosen delay.

The bias is often too small to spoil the response, and yet many standard errors. A richer fit shows
how large it is. After Hausman, "Specification Tests in Econometrics".
"""

import warnings
from collections.abc import Sequence
from dataclasses import replace
from typing import TypeVar

import numpy as np

from ...assessment.evidence import Evidence
from ...assessment.model_error import MATTERS
from ...assessment.stability import SLOW, growth
from ...core.arrays import Array
from ...core.errors import EstimationError, PlantbenchWarning
from ...core.findings import Finding, verdict_of
from ...core.maths.criteria import Z95, relative_error
from ...core.maths.regression import autoregression
from ...core.models.linear import LinearModel
from ...core.models.polynomial import PolynomialModel, as_polynomial
from ...core.record import Record
from .pem.fit import fit_polynomial
from .pem.structure import Structure

M = TypeVar("M", bound=LinearModel)

#: The consistent fit only has to come near its minimum, compared with the bias.
ITERATIONS = 8
# A longer equation is its own model of the noise.
_MOST_POLES = 10
# Errors below this share of the output's spread are rounding.
_ROUNDING = 1e-9
# A lag in the plant passes for up to this many samples of delay.
_LAGS_ASTRAY = 2
# The band of the response has to hold the richer fit at this share of so many frequencies.
_HELD, _FREQUENCIES = 0.9, 12


def allowing_for_bias(model: M, records: Sequence[Record]) -> M:
    """With the mean square error for its covariance, and the bias in `details`, if it has one."""
    equation = as_polynomial(model)
    if equation is None or model.covariance is None or not np.isfinite(model.covariance).all():
        return model
    if not equation.b or _has_white_errors(equation, max(records, key=len)):
        return model
    if (consistent := _with_noise_model(equation, records)) is None:
        return model
    return widened(model, consistent, max(map(len, records)))


def bias_found(model: LinearModel, evidence: Evidence, found: list[Finding]) -> list[Finding]:
    """The findings, and one for a known bias that spoils the response where none of them doubts it.

    In a noisy loop the errors hardly show such a bias, but a fit with a model of the noise does.
    """
    bias = model.details.get("bias")
    if not bias or verdict_of(found) != "usable" or not evidence.profile.pieces:
        return found
    unbiased = model.with_values(np.subtract([*model.parameters.values()], [*bias.values()]))
    u = evidence.profile.longest.u
    if max(growth(each, len(u)) for each in (model, unbiased)) > SLOW:  # no run can tell then
        return found
    runs = [each.simulate(u - u.mean(axis=0)) for each in (model, unbiased)]
    size = relative_error(*(run - run.mean(axis=0) for run in runs))
    if not size > 2 * MATTERS:  # the second fit has an error too
        return found
    said = f"coloured noise biases the response, by about {size:.0%}"
    return [*found, Finding("biased", "doubt", said, advice="model the noise, as armax does")]


def allowing_for_delay(model: M, records: Sequence[Record]) -> M:
    """With intervals that reach a fit with one more pole, and input terms either side of the delay.

    A delay that the data chose may be wrong, or stand in for a lag, and the covariance at that
    delay knows of neither.
    """
    equation = as_polynomial(model)
    if equation is None or model.covariance is None or not np.isfinite(model.covariance).all():
        return model
    richer = _with_noise_model(equation, records, more_poles=1, more_lags=_LAGS_ASTRAY)
    if richer is None:
        return model
    return _reaching(model, richer, max(map(len, records)), less_its_error=True)


def widened(model: M, consistent: LinearModel, samples: int) -> M:
    """As `allowing_for_bias`, given a fit of the same plant with a model of the noise."""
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
    for index, role in enumerate(consistent.roles.values()):
        if role != "noise" and 0 < steps[index] < np.inf:
            moved = values + steps[index] * (np.arange(len(values)) == index)
            slopes[index] = (in_own_terms(moved) - centre) / steps[index]
    bias = np.array([*own.values()]) - centre
    with np.errstate(invalid="ignore"):
        error = slopes.T @ covariance @ slopes + np.outer(bias, bias)
    if not np.isfinite(error).all():  # the noise model leaves the plant's parameters open
        return model
    is_free = np.diag(model.covariance) > 0
    details = {**model.details, "bias": dict(zip(own, (is_free * bias).tolist(), strict=True))}
    model = replace(model, covariance=error * np.outer(is_free, is_free), details=details)
    # Bands are of first order, and the response is far from linear over a large bias.
    return _reaching(model, consistent, samples, less_its_error=False)


def _reaching(model: M, richer: LinearModel, samples: int, less_its_error: bool) -> M:
    """With the covariance scaled up until the 95% band of the response holds the richer fit's."""
    omega = np.geomspace(2 * np.pi / samples, 0.8 * np.pi, _FREQUENCIES) / model.dt

    def parts(each: LinearModel) -> Array:
        response = each.sampled_response(omega)
        return np.array([response.real, response.imag])

    gaps, stated = np.abs(parts(model) - parts(richer)), Z95 * model.deviation(parts)
    if less_its_error and (gaps > stated).mean() > 1 - _HELD:
        gaps -= richer.deviation(parts)
    ratios = np.divide(gaps, stated, out=np.zeros_like(gaps), where=(gaps > 0) & (stated > 0))
    factor = float(np.quantile(ratios, _HELD))
    if model.covariance is None or not factor > 1:
        return model
    details = {**model.details, "widening": factor}
    return replace(model, covariance=factor**2 * model.covariance, details=details)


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


def _with_noise_model(
    model: PolynomialModel, records: Sequence[Record], more_poles: int = 0, more_lags: int = 0
) -> PolynomialModel | None:
    """As one A and B, with a C that can undo A and has a root to spare for the noise's colour."""
    denominators = {tuple(f) for f in model.f}
    in_f = sum(len(f) - 1 for f in denominators) + more_poles
    if (poles := len(model.a) - 1 + in_f) > _MOST_POLES:
        return None
    nk = tuple(max(lag - more_lags, min(lag, 1)) for lag in model.nk)
    structure = Structure(
        nb=tuple(
            len(b) + in_f - (len(f) - 1) + more_lags - first if len(b) > lag else 0
            for b, f, lag, first in zip(model.b, model.f, model.nk, nk, strict=True)
        ),
        nk=nk,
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
