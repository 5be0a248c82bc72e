"""From records to a polynomial model with its covariance."""

import warnings
from collections.abc import Sequence

import numpy as np

from ...core.arrays import Array
from ...core.errors import ConvergenceWarning, EstimationError, PlantbenchWarning
from ...core.models.polynomial import PolynomialModel
from ...core.polynomials import is_stable
from ...core.record import Record
from ..regression import inverse_gram, sandwich
from ..scaling import Scaling
from ..search import Minimum, minimise
from .outliers import find_outliers, without
from .predictor import Predictor
from .segments import Segment, stretches
from .start import LongModel, linear_solution, start_values
from .structure import RADIUS, Structure
from .units import model_in_record_units

# Rounds of fitting and screening; three or four are usual.
_ROUNDS = 12


class _Data:
    """Inputs and output of each record, scaled and cut into segments."""

    def __init__(self, structure: Structure, signals: Sequence[tuple[Array, Array]]) -> None:
        self.structure = structure
        self.inputs = Scaling.of([u for u, _ in signals], structure.offset)
        self.output = Scaling.of([y[:, None] for _, y in signals], structure.offset)

    def scaled(self, signals: Sequence[tuple[Array, Array]]) -> list[tuple[Array, Array]]:
        return [(self.inputs.apply(u), self.output.apply(y)) for u, y in signals]

    def predictor(self, signals: Sequence[tuple[Array, Array]]) -> Predictor:
        s = self.structure
        segments = [
            Segment(s, u[stretch], y[stretch])
            for u, y in self.scaled(signals)
            for stretch in stretches(s, u, y)
        ]
        predictor = Predictor(s, segments)
        if predictor.freedom < 1:
            gaps = sum(int((np.isnan(u).any(axis=1) | np.isnan(y)).sum()) for u, y in signals)
            found = f"{sum(len(y) for _, y in signals)} samples" + f", {gaps} missing" * bool(gaps)
            needed = s.memory + s.nd + sum(s.nf) + s.size + 1
            raise EstimationError(
                f"the record is too short: it has {found}, and these orders need {needed} in a row"
            )
        return predictor


def fit_polynomial(
    structure: Structure, records: Sequence[Record], max_iterations: int = 200, robust: bool = False
) -> PolynomialModel:
    """Minimise the squared one-step prediction errors over records with one output."""
    if not structure.size:
        raise EstimationError("every order is 0 and there is no offset: nothing to estimate")
    signals = [(record.u, record.y[:, 0]) for record in records]
    data = _Data(structure, signals)
    predictor = data.predictor(signals)
    best = _search(predictor, max_iterations)
    details: dict[str, int] = {}
    if robust:
        data, predictor, best, details = _refit(signals, data, predictor, best, max_iterations)
    variance = best.loss / predictor.freedom
    covariance, undetermined = _covariance(structure, best, variance)
    spread = data.output.spread[0] / predictor.weight(best.theta)
    model = model_in_record_units(
        structure, best.theta, data.inputs, data.output, covariance, undetermined,
        dt=records[0].dt,
        noise_variance=float(variance * spread**2),
        details={"samples": predictor.samples, "iterations": best.iterations, **details},
    )  # fmt: skip
    best.warn_if_unfinished()
    _warn_if_on_bound(model)
    return model


def _refit(
    signals: Sequence[tuple[Array, Array]],
    data: _Data,
    predictor: Predictor,
    best: Minimum,
    max_iterations: int,
) -> tuple[_Data, Predictor, Minimum, dict[str, int]]:
    """Screen for outliers and fit without them, until the same samples are left out."""
    s, samples = data.structure, predictor.samples
    marks = [np.zeros(len(y), dtype=np.int64) for _, y in signals]
    for _ in range(_ROUNDS):
        found = find_outliers(s, data.scaled(signals), best.theta, marks)
        changes = np.count_nonzero((np.concatenate(found) > 0) != (np.concatenate(marks) > 0))
        rejected = np.count_nonzero(np.concatenate(found))
        if changes <= rejected // 50:
            break
        if rejected > 0.4 * samples:
            message = f"{rejected} of {samples} outputs do not fit the model: too many for outliers"
            warnings.warn(message, PlantbenchWarning, stacklevel=2)
            break
        marks = found
        cleaned = [without(u, y, own) for (u, y), own in zip(signals, marks, strict=True)]
        predictor = data.predictor(cleaned)
        errors = predictor(best.theta)[0]
        if errors @ errors > 0.5 * best.loss:
            best = minimise(predictor, best.theta, s.stable, max_iterations)
        else:  # the outliers ruled the last fit, and its scaling too
            data = _Data(s, cleaned)
            predictor = data.predictor(cleaned)
            best = _search(predictor, max_iterations)
    return data, predictor, best, {"outliers": int(np.count_nonzero(np.concatenate(marks)))}


def _search(predictor: Predictor, max_iterations: int) -> Minimum:
    """Try start values until a minimum is as good as a long model's, or is found twice."""
    s = predictor.structure
    if s.is_linear and not predictor.has_gaps:
        theta = linear_solution(predictor)
        errors, sensitivities = predictor(theta)
        return Minimum(theta, errors, sensitivities(), float(errors @ errors), 0, True)
    long = LongModel(predictor)
    # The two variances differ by a chi-square with about the long model's degrees of freedom.
    chance = 1 + 3 * np.sqrt(2 * long.parameters) / predictor.samples
    floor = max(long.variance * chance, 1e-24) * predictor.freedom
    best: Minimum | None = None
    for tried, start in enumerate(start_values(predictor, long), 1):
        found = minimise(predictor, start, s.stable, max_iterations)
        repeated = best is not None and abs(found.loss - best.loss) <= 1e-6 * best.loss
        if best is None or (found.converged and repeated) or found.loss < best.loss:
            best = found
        # A long ARX model stays above the floor of white output noise, so F gets a second look,
        # unless the long model's own start was as good as the minimum, up to chance.
        confirmed = found.start_loss <= found.loss * (1 + 5 * predictor.size / predictor.samples)
        enough = tried > 1 or confirmed or not any(s.nf)
        if best.converged and ((best.loss <= floor and enough) or (repeated and tried > 2)):
            break
    if best is None or not np.isfinite(best.loss):
        raise EstimationError("the prediction errors overflow from every start value")
    return best


def _covariance(s: Structure, best: Minimum, variance: float) -> tuple[Array, Array]:
    """σ² (ΨΨ')^-1; without a noise model, the sandwich that allows for coloured residuals."""
    inverse, undetermined = inverse_gram(best.sensitivities)
    if s.na or s.nc or s.nd:
        return variance * inverse, undetermined
    return sandwich(inverse @ best.sensitivities, best.residuals, variance), undetermined


def _warn_if_on_bound(model: PolynomialModel) -> None:
    for letter, polynomial in [("C", model.c), *(("F", f) for f in model.f)]:
        if not is_stable(polynomial, RADIUS - 1e-6):
            advice = "lower nc" if letter == "C" else "an unstable plant needs arx, armax or direct"
            warnings.warn(
                f"the search ended on the stability bound of {letter}, where the standard errors "
                f"do not hold; {advice}",
                ConvergenceWarning,
                stacklevel=2,
            )
