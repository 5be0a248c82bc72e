"""Reinitialised partial moments.

The kernel m(t) = (T - t)^n t^(n-1) / ((n-1)! T^n) on [0, T] vanishes at both ends often enough for
derivatives to pass from the signals to it, and for the initial state to drop out:

    y + m^(n) * y = - Σ a_i m^(i) * y + Σ b_j m^(j) * u + c ∫m,    with * for convolution.
"""

import math
from collections.abc import Sequence

import numpy as np
import scipy

from ...core.arrays import Array
from ...core.maths.regression import inverse_gram, joined, least_squares
from .filters import FilteredEquation
from .problem import Problem


class MomentEquation:
    """target = θ regressors for a window of T samples, without the initial states in θ."""

    def __init__(self, problem: Problem, window: int) -> None:
        self.problem, self.window = problem, window
        self._linear, self._held = _weights(problem.poles, window)
        y = self._convolved(self._linear, [run.output for run in problem.runs])
        terms = problem.b.stop - problem.b.start
        u = self._convolved(self._held[-terms:], [run.delayed(run.u) for run in problem.runs])
        constant = np.full((int(problem.offset), y.shape[1]), self._held[-1].sum())
        self.regressors = np.vstack([-y[1:], u, constant])
        self.target = y[0] + joined([run.output[window:] for run in problem.runs])

    def _convolved(self, weights: Array, signals: Sequence[Array]) -> Array:
        parts = []
        for signal in signals:  # what wraps round falls on the first window, which is dropped
            size = scipy.fft.next_fast_len(len(signal), real=True)
            product = np.fft.rfft(weights, size) * np.fft.rfft(signal, size)
            parts.append(np.fft.irfft(product, size)[:, self.window : len(signal)])
        return joined(parts)

    def instruments(self, outputs: Sequence[Array]) -> Array:
        """The regressors with noise-free signals in place of the outputs."""
        rows = self.regressors.copy()
        rows[self.problem.a] = -self._convolved(self._linear[1:], outputs)
        return rows

    def solve(self, iterations: int) -> FilteredEquation:
        """Least squares, then so many rounds with instruments from the last model's output."""
        found = self._judged(least_squares(self.regressors, self.target))
        for _ in range(iterations):
            instruments = self.instruments(found.simulated())
            theta = found.theta[: len(instruments)]
            errors = self.target - theta @ self.regressors
            step = least_squares(projected(self.regressors, instruments), errors)
            found = self._judged(theta + step)
        return found

    def _judged(self, theta: Array) -> FilteredEquation:
        return FilteredEquation(self.problem, self.problem.band_limited(theta))


def projected(regressors: Array, instruments: Array) -> Array:
    """The part of the regressors that the instruments explain."""
    explained: Array = regressors @ instruments.T @ inverse_gram(instruments)[0] @ instruments
    return explained


def _weights(order: int, window: int) -> tuple[Array, Array]:
    """m^(n), ..., m as weights of lags 0 to T: for a piecewise linear and for a held signal."""
    nodes, shares = np.polynomial.legendre.leggauss(order + 1)  # exact for these polynomials
    within, shares = (nodes + 1) / 2, shares / 2
    fractions = (np.arange(window)[:, None] + within) / window
    kernel = (-1) ** order * np.poly([1.0] * order + [0.0] * (order - 1))
    kernel /= math.factorial(order - 1)
    linear, held = np.zeros((2, order + 1, window + 1))
    for row, derivative in enumerate(range(order, -1, -1)):
        values = np.polyval(np.polyder(kernel, derivative), fractions)
        values *= shares * float(window) ** (order - 1 - derivative)
        held[row, 1:] = values.sum(axis=1)
        linear[row, 1:] = values @ within
        linear[row, :-1] += values @ (1 - within)
    return linear, held


def windows(problem: Problem, ratio: float) -> list[int]:
    """The windows worth trying, in samples, each about `ratio` times the one before."""
    least = 2 * problem.poles + 1
    most = max(min(len(run.output) for run in problem.runs) // 4, least)
    count = math.ceil(math.log(most / least, ratio)) + 1
    return sorted({round(window) for window in np.geomspace(least, most, count).tolist()})


def start_values(problem: Problem) -> list[FilteredEquation]:
    """An estimate for each of several windows, the one with the least output error first."""
    found = []
    for window in reversed(windows(problem, 4)):
        found.append(MomentEquation(problem, window).solve(1))
        errors = found[-1].errors
        if abs(errors[1:] @ errors[:-1]) <= min(3 / np.sqrt(len(errors)), 0.05) * found[-1].loss:
            break  # white errors leave nothing for another window to find
    return sorted(found, key=lambda each: each.loss)
