"""From records to a polynomial model with its covariance."""

import warnings
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from ...core.arrays import Array
from ...core.errors import ConvergenceWarning, EstimationError, PlantbenchWarning
from ...core.models.polynomial import PolynomialModel
from ...core.polynomials import is_stable
from ...core.record import Record
from ..regression import inverse_gram, sandwich
from ..scaling import Scaling
from ..search import Minimum, minimise
from .outliers import LIMIT, count_outliers, find_outliers, has_heavy_tails, without
from .predictor import Predictor
from .segments import Segment, stretches
from .start import LongModel, linear_solution, start_values, with_mean_offset
from .structure import RADIUS, Structure, monic
from .units import model_in_record_units

# Rounds of fitting and screening; three or four are usual.
_ROUNDS = 12
_STRICT_LIMITS = (1.5, 1.5, 1.5, 2.0, 2.0, 2.5)
# A mean square of scaled errors below this is rounding.
_EXACT = 1e-26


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
    predictor, best = _with_free_start(predictor, best, max_iterations)
    theta = best.theta
    if structure.offset and not is_stable(monic(theta[structure.d]), 0.98):
        # Noise that drifts hides the offset from the criterion, which then leaves it anywhere.
        theta = with_mean_offset(predictor, theta)
    variance = best.loss / predictor.freedom
    covariance, undetermined = _covariance(structure, best, variance)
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


@dataclass(frozen=True)
class _Screened:
    """A fit without the marked samples."""

    data: _Data
    predictor: Predictor
    best: Minimum
    marks: list[Array]
    scale: float = np.inf
    """The robust standard deviation of its errors, in the record's units."""
    refused: int = 0
    """How many samples the next round wanted to leave out, if too many."""


def _refit(
    signals: Sequence[tuple[Array, Array]],
    data: _Data,
    predictor: Predictor,
    best: Minimum,
    max_iterations: int,
) -> tuple[_Data, Predictor, Minimum, dict[str, int]]:
    """Screen for outliers and fit without them."""
    marks = [np.zeros(len(y), dtype=np.int64) for _, y in signals]
    fit = _settle(signals, _Screened(data, predictor, best, marks), (), max_iterations)
    if has_heavy_tails(fit.best.residuals):
        # Many outliers spoil the model so much that they hide among its errors.
        strict = _settle(signals, fit, _STRICT_LIMITS, max_iterations)
        if not strict.refused and strict.scale < 0.9 * fit.scale:
            fit = strict
    if fit.refused:
        count = f"{fit.refused} of {predictor.samples} outputs"
        message = f"{count} do not fit the model: too many for outliers"
        warnings.warn(message, PlantbenchWarning, stacklevel=2)
    return fit.data, fit.predictor, fit.best, {"outliers": count_outliers(fit.marks)}


def _settle(
    signals: Sequence[tuple[Array, Array]],
    fit: _Screened,
    first_limits: Sequence[float],
    max_iterations: int,
) -> _Screened:
    """Screen and fit in turn, until the same samples are left out at the usual limit."""
    data, predictor, best, marks = fit.data, fit.predictor, fit.best, fit.marks
    s, samples = data.structure, sum(np.count_nonzero(~np.isnan(y)) for _, y in signals)
    for limit in (*first_limits, *[LIMIT] * _ROUNDS):
        found, scale = find_outliers(s, data.scaled(signals), best.theta, marks, limit)
        fit = _Screened(data, predictor, best, marks, scale * data.output.spread[0])
        changes = np.count_nonzero((np.concatenate(found) > 0) != (np.concatenate(marks) > 0))
        rejected = count_outliers(found)
        if limit == LIMIT and not changes:
            break
        if rejected > 0.4 * samples:
            if limit == LIMIT:
                return replace(fit, refused=rejected)
            continue
        cleaned = [without(u, y, own) for (u, y), own in zip(signals, found, strict=True)]
        following = data.predictor(cleaned)
        errors = following(best.theta)[0]
        # Samples near the limit may come and go for ever, but a wild one must not stay.
        if limit == LIMIT and changes <= rejected // 50 and errors @ errors > 0.9 * best.loss:
            break
        marks, predictor = found, following
        if errors @ errors > 0.5 * best.loss:
            best = minimise(predictor, best.theta, s.stable, max_iterations)
        else:  # the outliers ruled the last fit, and its scaling too
            data = _Data(s, cleaned)
            predictor = data.predictor(cleaned)
            best = _search(predictor, max_iterations)
    return _Screened(data, predictor, best, marks, fit.scale)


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
        found = minimise(
            predictor, start, s.stable, max_iterations, exact=_EXACT * predictor.samples
        )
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


def _with_free_start(
    predictor: Predictor, best: Minimum, max_iterations: int
) -> tuple[Predictor, Minimum]:
    """Fit the errors before each segment too, where taking them as zero has spoilt the fit.

    Noise on a fast-sampled output makes C close to A, with roots near 1. The unknown first errors
    then ring through 1/C for so long that the search gives up the right poles to be rid of them.
    """
    s = predictor.structure
    if not (s.na and s.nc and any(s.nb)) or best.loss < 1e-20 * predictor.samples:
        return predictor, best
    a, c = monic(best.theta[s.a]), monic(best.theta[s.c])
    if is_stable(c, 0.9) and (c.sum() > 0.5 or is_stable(a, 0.85)):  # C neither rings nor wants to
        return predictor, best
    free = Predictor(s, predictor.segments, s.nc)
    added = predictor.freedom - free.freedom
    if free.freedom < 10 * added:
        return predictor, best
    # Chance gains a chi-square with `added` degrees of freedom. This is its 1% tail at most.
    chance = (2 * added + 6) * best.loss / predictor.freedom
    probe = minimise(free, best.theta, s.stable, min(max_iterations, 8))
    if not best.loss - probe.loss > chance:
        return predictor, best
    return free, minimise(free, probe.theta, s.stable, max_iterations)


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
