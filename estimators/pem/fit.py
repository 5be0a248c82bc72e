"""From records to a polynomial model with its covariance."""

import warnings
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from ...core.arrays import Array
from ...core.errors import ConvergenceWarning, EstimationError
from ...core.filtering import filtered
from ...core.models.polynomial import PolynomialModel
from ...core.polynomials import is_stable
from ...core.record import Record
from ..regression import inverse_gram, mark_undetermined
from ..scaling import Scaling
from ..search import Minimum, minimise
from .predictor import Predictor, Segment
from .start import LongModel, linear_solution, start_values
from .structure import RADIUS, Structure, monic


def fit_polynomial(
    structure: Structure, records: Sequence[Record], max_iterations: int = 200
) -> PolynomialModel:
    """Minimise the squared one-step prediction errors over records with one output."""
    inputs = Scaling.of([record.u for record in records], structure.offset)
    output = Scaling.of([record.y for record in records], structure.offset)
    predictor = Predictor(
        structure,
        [Segment(structure, inputs.apply(r.u), output.apply(r.y)[:, 0]) for r in records],
    )
    _check_length(predictor, records)
    best = _search(predictor, max_iterations)
    variance = best.loss / (predictor.samples - predictor.size)
    covariance, undetermined = _covariance(structure, best, variance)
    values, jacobian = _in_record_units(structure, best.theta, inputs, output)
    model = _model(structure, values)
    undetermined = np.abs(jacobian) @ undetermined > 0
    covariance = mark_undetermined(
        jacobian @ covariance @ jacobian.T, undetermined, model.parameters
    )
    best.warn_if_unfinished()
    _warn_if_on_bound(model)
    return replace(
        model,
        dt=records[0].dt,
        covariance=covariance,
        noise_variance=float(variance * output.spread[0] ** 2),
        operating_input=inputs.centre,
        details={"samples": predictor.samples, "iterations": best.iterations},
    )


def _check_length(predictor: Predictor, records: Sequence[Record]) -> None:
    s = predictor.structure
    if not s.size:
        raise EstimationError("every order is 0 and there is no offset: nothing to estimate")
    shortest, least = min(map(len, records)), s.memory + s.nd + sum(s.nf) + 2
    if shortest < least or predictor.samples <= predictor.size:
        needed = max(least, s.memory + s.nd + predictor.size // len(records) + 1)
        raise EstimationError(
            f"the record is too short: it has {shortest} samples, and these orders need {needed}"
        )


def _search(predictor: Predictor, max_iterations: int) -> Minimum:
    """Try start values until a minimum is as good as a long model's, or is found twice."""
    s = predictor.structure
    if s.is_linear:
        theta = linear_solution(predictor)
        errors, sensitivities = predictor(theta)
        return Minimum(theta, errors, sensitivities(), float(errors @ errors), 0, True)
    long = LongModel(predictor)
    # The two variances differ by a chi-square with about the long model's degrees of freedom.
    chance = 1 + 3 * np.sqrt(2 * long.parameters) / predictor.samples
    floor = max(long.variance * chance, 1e-24) * (predictor.samples - predictor.size)
    best: Minimum | None = None
    for tried, start in enumerate(start_values(predictor, long), 1):
        found = minimise(predictor, start, s.stable, max_iterations)
        repeated = best is not None and abs(found.loss - best.loss) <= 1e-6 * best.loss
        if best is None or (found.converged and repeated) or found.loss < best.loss:
            best = found
        # A long ARX model is well above the floor of white output noise, so F needs a second look.
        enough = tried > 1 or not any(s.nf)
        if best.converged and ((best.loss <= floor and enough) or (repeated and tried > 2)):
            break
    if best is None or not np.isfinite(best.loss):
        raise EstimationError("the prediction errors overflow from every start value")
    return best


def _covariance(s: Structure, best: Minimum, variance: float) -> tuple[Array, Array]:
    """σ² (ΨΨ')^-1; without a noise model, the sandwich that allows for coloured residuals."""
    inverse, undetermined = inverse_gram(best.sensitivities)
    covariance = variance * inverse
    if not (s.na or s.nc or s.nd) and variance > 1e-24:
        colour, share = _autoregression(best.residuals)
        if len(colour) > 1:
            backward = inverse @ filtered(np.ones(1), colour, best.sensitivities[:, ::-1])
            covariance = variance * share * backward @ backward.T
    return covariance[: s.size, : s.size], undetermined[: s.size]


def _autoregression(residuals: Array) -> tuple[Array, float]:
    """An AR polynomial with its order by BIC, and the share of the variance that it leaves."""
    samples = len(residuals)
    lags = range(min(20, samples // 10) + 1)
    covariances = np.array([residuals[lag:] @ residuals[: samples - lag] for lag in lags])
    polynomial, share = np.ones(1), 1.0
    best, lowest = (polynomial, share), 0.0
    for order in lags[1:]:  # Levinson's recursion, whose polynomials are always stable
        reflection = -(polynomial @ covariances[order:0:-1]) / (share * covariances[0])
        polynomial = np.append(polynomial, 0.0)
        polynomial, share = polynomial + reflection * polynomial[::-1], share * (1 - reflection**2)
        criterion = samples * np.log(share) + order * np.log(samples)
        if criterion < lowest:
            best, lowest = (polynomial, share), criterion
    return best


def _in_record_units(
    s: Structure, theta: Array, inputs: Scaling, output: Scaling
) -> tuple[Array, Array]:
    """The model's parameters without the scaling, and their derivatives by the scaled ones."""
    factors = np.ones(s.size)
    factors[s.constant] = output.spread[0]
    for b, spread in zip(s.b, inputs.spread, strict=True):
        factors[b] = output.spread[0] / spread
    values, jacobian = factors * theta[: s.size], np.diag(factors)
    if s.offset:
        values[-1] += (1 + values[s.a].sum()) * output.centre[0]
        jacobian[-1, s.a] = output.centre[0]
        for b, f, centre in zip(s.b, s.f, inputs.centre, strict=True):
            numerator, denominator = values[b].sum(), 1 + values[f].sum()
            values[-1] -= centre * numerator / denominator
            jacobian[-1, b] = -centre * factors[b] / denominator
            jacobian[-1, f] = centre * numerator / denominator**2
    return values, jacobian


def _model(s: Structure, values: Array) -> PolynomialModel:
    return PolynomialModel(
        a=monic(values[s.a]),
        b=[np.concatenate([np.zeros(nk), values[b]]) for nk, b in zip(s.nk, s.b, strict=True)],
        f=[monic(values[f]) for f in s.f],
        c=monic(values[s.c]),
        d=monic(values[s.d]),
        nk=s.nk,
        offset=float(values[-1]) if s.offset else None,
    )


def _warn_if_on_bound(model: PolynomialModel) -> None:
    for letter, polynomial in [("C", model.c), *(("F", f) for f in model.f)]:
        if not is_stable(polynomial, RADIUS - 1e-6):
            advice = "lower nc" if letter == "C" else "an unstable plant needs arx or armax"
            warnings.warn(
                f"the search ended on the stability bound of {letter}, where the standard errors "
                f"do not hold; {advice}",
                ConvergenceWarning,
                stacklevel=2,
            )
