"""Prediction errors of a plant inside a known loop L u + P y = x, and their minimum.

With Q = A L + B P the loop is y = B/Q x + C/D e, and the errors are e = D/C (Q y - B x)/Q*. Q* is
Q with its unstable roots mirrored, so the predictor is stable whatever θ is, and the errors stay
white: see Forssell and Ljung, "Identification of unstable systems using output error and
Box-Jenkins model structures". L = 1 and P = 0 give the direct method.
"""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass

import numpy as np

from ...core.arrays import Array
from ...core.errors import EstimationError
from ...core.maths.filtering import ONE, divide_rows, filtered, multiply_rows
from ...core.maths.polynomials import add, from_roots, is_stable, monic, stabilise
from ...core.maths.regression import joined, lagged, least_squares
from ..numerics.pem.structure import RADIUS
from ..numerics.search import Minimum, minimise
from .equation import Equation, Pair, long_equation, reduced

_NUDGE = 1e-7


@dataclass(frozen=True)
class KnownLoop:
    """One experiment: the controller P/L, and x - P y and L y, which B and A act on."""

    num: Array
    den: Array
    pair: Pair

    def poles(self, a: Array, b: Array) -> Array:
        """Q."""
        fed_back = np.convolve(b, self.num) if self.num.any() else np.zeros(1)
        return add(np.convolve(a, self.den), fed_back)


def open_loop(pair: Pair) -> KnownLoop:
    return KnownLoop(np.zeros(1), ONE, pair)


class Criterion:
    """θ = (a, b, c, d), then for each experiment a constant and the initial state of 1/Q*.

    Q/Q* is an all-pass filter with a gain above 1. That gain belongs to the likelihood where
    feedback keeps y bounded. Where x holds no noise it would bias the unstable poles inwards, and
    `unit_gain` divides it out.
    """

    def __init__(
        self, equation: Equation, nc: int, nd: int, loops: Sequence[KnownLoop], unit_gain: bool
    ) -> None:
        self.equation, self.nc, self.nd, self.loops = equation, nc, nd, loops
        self.unit_gain = unit_gain
        self.c = slice(equation.size, equation.size + nc)
        self.d = slice(self.c.stop, self.c.stop + nd)
        self._rows = [equation.rows(*loop.pair) for loop in loops]
        self._bases, self._slopes, self._own = [], [], []
        self.size = self.d.stop
        for loop in loops:  # Q is affine in θ
            corners = np.eye(equation.size + 1, equation.size, k=-1)
            poles = np.array([loop.poles(*equation.polynomials(each)) for each in corners])
            self._bases.append(poles[0])
            self._slopes.append(poles[1:] - poles[0])
            first, self.size = self.size, self.size + equation.offset + len(poles[0]) - 1
            self._own.append(slice(first, self.size))

    def __call__(self, theta: Array) -> tuple[Array, Callable[[], Array]]:
        parts = [self._errors(theta, index) for index in range(len(self.loops))]
        errors = joined([errors for errors, _ in parts])
        return errors, lambda: joined([rows() for _, rows in parts])

    def _errors(self, theta: Array, index: int) -> tuple[Array, Callable[[], Array]]:
        equation, nd, own, slopes = self.equation, self.nd, self._own[index], self._slopes[index]
        regressors, size = self._rows[index], self.equation.size
        c, d, state = monic(theta[self.c]), monic(theta[self.d]), own.start + equation.offset
        poles = self._bases[index] + theta[:size] @ slopes
        mirrored = self._mirror(poles)
        gain = mirrored[0]
        w = equation.errors(theta, regressors) - theta[own.start : state].sum()
        errors = np.convolve(w, d, "valid")
        errors[: own.stop - state] -= theta[state : own.stop]
        errors /= gain
        divide_rows(mirrored / gain, errors[None])
        divide_rows(c, errors[None])

        def sensitivities() -> Array:
            moves = slopes
            if mirrored is not poles:
                moved = [self._mirror(poles + _NUDGE * each) for each in slopes]
                moves = (np.array(moved) - mirrored) / _NUDGE
            rows = np.zeros((self.size, len(errors)))
            whitened = -regressors[:-1]
            multiply_rows(d, whitened)
            rows[:size] = whitened[:, nd:]
            rows[self.d] = lagged([(w, range(1, nd + 1))], nd)
            rows[own.start : state] = -d.sum()
            np.fill_diagonal(rows[state : own.stop], -1)
            for place in (slice(size), self.d, own):
                divide_rows(c, rows[place])
            rows[:size] -= moves @ lagged([(errors, range(len(poles)))], 0)
            for place in (slice(size), self.d, own):
                divide_rows(mirrored / gain, rows[place])
            rows /= gain
            if self.nc:
                rows[self.c] = lagged([(filtered(ONE, c, -errors), range(1, self.nc + 1))], 0)
            return rows

        return errors, sensitivities

    def _mirror(self, poles: Array) -> Array:
        """Q*; Q itself if it is stable."""
        if not np.isfinite(poles.sum()) or is_stable(poles, RADIUS):
            return poles
        mirrored = stabilise(poles, RADIUS, reflect=True)
        if self.unit_gain:
            mirrored *= np.linalg.norm(poles) / np.linalg.norm(mirrored)
        return mirrored

    def stable(self, theta: Array) -> Array:
        """θ with the roots of C inside the unit circle."""
        allowed = theta.copy()
        allowed[self.c] = stabilise(monic(theta[self.c]), RADIUS)[1:]
        return allowed

    def start(self, plant: Array) -> Array:
        """A whole θ: the noise model is fitted to the disturbance that `plant` leaves."""
        theta = np.zeros(self.size)
        theta[: len(plant)] = plant
        errors, sensitivities = self(theta)
        linear = sensitivities()[self.d.stop :]
        theta[self.d.stop :] = -least_squares(linear, errors)
        v = errors + theta[self.d.stop :] @ linear
        if not self.nc + self.nd or _is_rounding(v):
            return theta
        innovations = v
        if self.nc:  # Hannan and Rissanen: a long autoregression stands in for them
            past = lagged([(v, range(1, min(self.nc + self.nd + 10, len(v) // 4) + 1))], 0)
            innovations = v - least_squares(past, v) @ past
        terms = [(innovations, range(1, self.nc + 1)), (-v, range(1, self.nd + 1))]
        theta[self.c.start : self.d.stop] = least_squares(lagged(terms, self.nd), v[self.nd :])
        theta[self.c] = stabilise(monic(theta[self.c]), 0.99, reflect=True)[1:]
        return theta


def search(criterion: Criterion, max_iterations: int, first: Array | None = None) -> Minimum:
    """Try start values until the best minimum has been found twice."""
    best: Minimum | None = None
    for plant in _plants(criterion, first):
        start = criterion.start(plant)
        errors, sensitivities = criterion(start)
        if _is_rounding(errors):  # a search would go on to fit the noise model to it
            return Minimum(start, errors, sensitivities(), float(errors @ errors), 0, True)
        found = minimise(criterion, start, criterion.stable, max_iterations)
        repeated = best is not None and abs(found.loss - best.loss) <= 1e-6 * best.loss
        if best is None or (found.converged and repeated) or found.loss < best.loss:
            best = found
        if best.converged and repeated:
            break
    if best is None or not np.isfinite(best.loss):
        raise EstimationError("the prediction errors overflow from every start value")
    return best


def _is_rounding(errors: Array) -> bool:
    return bool(errors @ errors < 1e-20 * len(errors))


def _plants(criterion: Criterion, first: Array | None) -> Iterator[Array]:
    equation, pairs = criterion.equation, [loop.pair for loop in criterion.loops]
    yield reduced(equation, long_equation(equation, pairs), pairs) if first is None else first
    parts = [equation.rows(*pair) for pair in pairs]
    yield equation.solution(parts)
    for pole in (0.5, 0.95):
        yield equation.solution(parts, ONE, from_roots([pole] * equation.na))
