"""Scaled data, and the search for the least prediction errors on them."""

import math
from collections.abc import Sequence
from statistics import median_low

import numpy as np

from ....core.arrays import Array
from ....core.errors import EstimationError, ShortRecordError
from ....core.maths.polynomials import is_stable, monic, root_radius
from ....core.maths.regression import joined, least_squares
from ....core.maths.scaling import Scaling
from ..search import Minimum, minimise
from .predictor import Predictor
from .segments import Segment, stretches
from .start import LongModel, start_values
from .structure import Structure

# A mean square of scaled errors below this is rounding.
_EXACT = 1e-26
# A search with no more steps than these is meant to come near, and not to converge.
_FEW_STEPS = 20
# A bias of so many standard errors does no harm.
_HARMLESS = 0.2


class Data:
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
            raise ShortRecordError(
                f"the record is too short: it has {found}, and these orders need {needed} in a row"
            )
        return predictor


def search(predictor: Predictor, max_iterations: int) -> Minimum:
    """Try start values until a minimum is as good as a long model's, or is found twice."""
    s = predictor.structure
    if s.is_linear and not predictor.has_gaps:
        return _linear_minimum(predictor)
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
        has_ended = best.converged or max_iterations <= _FEW_STEPS
        if has_ended and ((best.loss <= floor and enough) or (repeated and tried > 2)):
            break
    if best is None or not np.isfinite(best.loss):
        raise EstimationError("the prediction errors overflow from every start value")
    return best


def _linear_minimum(predictor: Predictor) -> Minimum:
    """The errors are target + θ Ψ, with sensitivities Ψ that do not depend on θ."""
    rows = joined([each.regressors for each in predictor.segments])
    target = joined([each.target for each in predictor.segments])
    theta = -least_squares(rows, target)
    errors = target + theta @ rows
    return Minimum(theta, errors, rows, float(errors @ errors), 0, True)


def with_free_start(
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


def past_start_up(
    predictor: Predictor, best: Minimum, max_iterations: int
) -> tuple[Predictor, Minimum]:
    """Leave out the first errors of many short segments, while those before them ring through 1/C.

    The segments all pull A the same way, so the bias is about their number over the root of the
    samples, in standard errors. Fitting the unknown errors instead would bias C.
    """
    s, segments = predictor.structure, predictor.segments
    excess = len(segments) / math.sqrt(predictor.samples) / _HARMLESS
    if not (s.na and s.nc and len(segments) > 2 and excess > 1) or predictor.free_errors:
        return predictor, best
    radius = float(np.clip(root_radius(monic(best.theta[s.c])), 0.01, 0.99))
    most = median_low(each.samples for each in segments) // 2
    later = Predictor(s, segments, skipped=min(round(-math.log(excess) / math.log(radius)), most))
    if later.samples == predictor.samples or later.freedom < s.size:
        return predictor, best
    return later, minimise(later, best.theta, s.stable, max_iterations)
