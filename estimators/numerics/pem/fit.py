"""From records to a polynomial model with its covariance."""

from collections.abc import Sequence

import numpy as np

from ....core.arrays import Array
from ....core.errors import EstimationError
from ....core.findings import warn
from ....core.maths.polynomials import evaluate, is_stable, monic
from ....core.maths.regression import inverse_gram, sandwich
from ....core.models.polynomial import PolynomialModel
from ....core.record import Record
from ..constraints import Constrained
from ..load import load_covariance
from ..search import Minimum
from .equation import from_products
from .minimum import Data, past_start_up, search, with_free_start
from .predictor import Predictor
from .robust import refit
from .start import with_mean_offset
from .structure import RADIUS, Structure, model_in_record_units


def fit_polynomial(
    structure: Structure,
    records: Sequence[Record],
    max_iterations: int = 200,
    robust: bool = False,
    known: Constrained | None = None,
) -> PolynomialModel:
    """Minimise the squared one-step prediction errors over records with one output."""
    if not structure.size:
        raise EstimationError("every order is 0 and there is no offset: nothing to estimate")
    signals = [(record.u, record.y[:, 0]) for record in records]
    data = Data(structure, signals)
    is_free = known is None or not (known.fixed or known.bounds)
    is_plain = structure.is_linear and structure.na and is_free and not robust
    if is_plain and (found := from_products(data, signals)):
        return model_in_record_units(
            structure, found.theta, data.inputs, data.output, found.covariance,
            dt=records[0].dt,
            noise_variance=float(found.variance * data.output.spread[0] ** 2),
            details={"samples": found.samples, "iterations": 0},
        )  # fmt: skip
    predictor = data.predictor(signals)
    best = search(predictor, max_iterations)
    details: dict[str, int] = {}
    if robust:
        data, predictor, best, details = refit(signals, data, predictor, best, max_iterations)
    predictor, best = with_free_start(predictor, best, max_iterations)
    predictor, best = past_start_up(predictor, best, max_iterations)
    if known is not None:
        best = known.constrain(
            best,
            predictor,
            lambda theta: (
                model_in_record_units(structure, theta, data.inputs, data.output).parameters
            ),
            structure.stable,
            max_iterations,
        )
    theta = best.theta
    is_held = known is not None and known.limits("offset") != (-np.inf, np.inf)
    if structure.offset and not is_held and not is_stable(monic(theta[structure.d]), 0.98):
        # Noise that drifts hides the offset from the criterion, which then leaves it anywhere.
        theta = with_mean_offset(predictor, theta)
    variance = best.loss / predictor.freedom
    covariance, undetermined = _covariance(predictor, best, variance)
    spread = data.output.spread[0] / predictor.weight(best.theta)
    model = model_in_record_units(
        structure, theta, data.inputs, data.output, covariance, undetermined,
        dt=records[0].dt,
        noise_variance=float(variance * spread**2),
        details={"samples": predictor.samples, "iterations": best.iterations, **details},
    )  # fmt: skip
    best.warn_if_unfinished()
    _warn_if_on_bound(model)
    return model


def _covariance(predictor: Predictor, best: Minimum, variance: float) -> tuple[Array, Array]:
    """σ² (ΨΨ')^-1; without a noise model, the sandwich that allows for coloured residuals."""
    s, theta = predictor.structure, best.theta
    inverse, undetermined = inverse_gram(best.sensitivities, best.directions)
    if s.is_linear and s.na:
        return variance * inverse, undetermined
    influence = inverse @ best.sensitivities
    if s.na or s.nc or s.nd:
        covariance = variance * inverse
    else:
        covariance = sandwich(influence, best.residuals, variance)

    def response(omega: Array) -> Array:
        shift = np.exp(-1j * omega)

        def at(polynomial: Array) -> Array:
            return np.abs(evaluate(polynomial, shift))

        paths = (at(theta[b]) / at(monic(theta[f])) for b, f in zip(s.b, s.f, strict=True))
        return np.asarray(sum(paths) * at(monic(theta[s.d])) / at(monic(theta[s.c])))

    lengths = [len(segment.target) for segment in predictor.segments]
    covariance += load_covariance(influence, best.residuals, lengths, response)
    # A search that stalled, as beside a root on the unit circle, is this far from its minimum.
    short = influence @ best.residuals
    return covariance + np.outer(short, short), undetermined


def _warn_if_on_bound(model: PolynomialModel) -> None:
    for letter, polynomial in [("C", model.c), *(("F", f) for f in model.f)]:
        if len(polynomial) > 1 and not is_stable(polynomial, RADIUS - 1e-6):
            advice = "lower nc" if letter == "C" else "an unstable plant needs arx, armax or direct"
            said = f"the search ended on the stability bound of {letter}"
            warn("convergence", f"{said}, where the standard errors do not hold", advice)
