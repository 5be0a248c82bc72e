"""The prior g ~ N(0, σ² S R S), tuned by marginal likelihood.

For each input S = diag(scale exp(-k / decay)), and R[i, j] = ρ^|i-j|, whose inverse is tridiagonal.
That is the DC kernel; TC ties ρ to exp(-1 / decay). The hyperparameters of an input are
(ln scale, ln decay, artanh ρ), and σ² is solved for. A term at lag 0 is independent of the
others: a response may well jump there.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import scipy

from ...core.arrays import Array
from ...core.errors import EstimationError

# Of the output's energy, this share is lost to rounding in the normal equations.
_ROUNDING = 1e-13
# For differences in the hyperparameters; and the most standard deviation that one is given, since
# the likelihood may be flat, or end on a bound.
_STEP, _WIDEST = 0.02, 2.0
_SMALL = 64


@dataclass(frozen=True)
class NormalEquations:
    """Of a regression with white noise. Each input has the same number of regressors."""

    gram: Array
    cross: Array
    energy: float
    samples: int
    direct: Sequence[bool]
    """For each input, whether its first regressor is at lag 0."""


class Posterior:
    """The impulse responses given the data, at one value of the hyperparameters."""

    def __init__(self, data: NormalEquations, hyper: Array, tied: bool) -> None:
        self.data, self.tied = data, tied
        self.hyper = hyper = hyper.reshape(-1, 3).copy()
        length = len(data.cross) // len(hyper)
        if tied:
            hyper[:, 2] = np.arctanh(np.exp(-np.exp(-hyper[:, 1])))
        self._ages = np.minimum(np.arange(length) * np.exp(-hyper[:, 1:2]), 40)
        self.scales = np.exp(hyper[:, :1] - self._ages).ravel()
        angle, linked = hyper[:, 2:], np.ones(self._ages.shape)
        # Whether a term correlates with the next.
        linked[:, -1] = linked[list(data.direct), 0] = 0
        neighbours, self._links = linked + np.roll(linked, 1), linked.sum(axis=1)
        # The diagonal of 1/R and the one beside it, and their derivatives by artanh ρ.
        self._bands = 1 + neighbours * np.sinh(angle) ** 2, -linked * np.sinh(2 * angle) / 2
        self._slopes = neighbours * np.sinh(2 * angle), -linked * np.cosh(2 * angle)

        precision = data.gram * self.scales * self.scales[:, None]
        size = len(precision)
        precision.flat[:: size + 1] = np.diag(precision) * (1 + 1e-12) + self._bands[0].ravel()
        precision.flat[1 :: size + 1] += self._bands[1].ravel()[:-1]
        factor, failed = scipy.linalg.lapack.dpotrf(precision.T, lower=True, overwrite_a=True)
        if failed:
            raise EstimationError("the inputs leave the regression singular; lower length")
        determinant = np.log(np.diag(factor)).sum() - self._links @ np.log(np.cosh(hyper[:, 2]))
        self._root = _inverted(factor)
        half = self._root @ (self.scales * data.cross)
        self._solution = half @ self._root
        self.variance = (
            max(data.energy - half @ half, 0) + _ROUNDING * data.energy + 1e-30
        ) / data.samples
        #: -2 ln of the marginal likelihood, up to a constant.
        self.cost = float(data.samples * np.log(self.variance) + 2 * determinant)

    @property
    def mean(self) -> Array:
        """Shape (inputs, lags)."""
        return np.reshape(self.scales * self._solution, self._ages.shape)

    def covariance(self) -> Array:
        root = self._root * self.scales
        return np.asarray(self.variance * root.T @ root)

    def marginal_covariance(self) -> Array:
        """With the uncertainty of the hyperparameters too, by Laplace's approximation."""
        hyper, gradient = self.hyper.ravel(), self.gradient()
        near = [Posterior(self.data, hyper + h, self.tied) for h in _STEP * np.eye(len(hyper))]
        slopes = np.array([(each.mean - self.mean).ravel() for each in near]) / _STEP
        hessian = np.array([each.gradient() - gradient for each in near]) / _STEP
        curvatures, axes = np.linalg.eigh((hessian + hessian.T) / 4)
        moves = (axes / np.sqrt(np.maximum(curvatures, _WIDEST**-2))).T @ slopes
        return np.asarray(self.covariance() + moves.T @ moves)

    def degrees_of_freedom(self) -> float:
        """The trace of the map from the outputs to their fit."""
        return float((self.covariance() * self.data.gram).sum() / self.variance)

    def gradient(self) -> Array:
        """Of `cost` by the hyperparameters."""
        root, z, shape = self._root, self._solution / np.sqrt(self.variance), self._ages.shape
        # The same two diagonals of the second moment of g / (σ S).
        on = (np.einsum("ij,ij->j", root, root) + z**2).reshape(shape)
        beside = np.einsum("ij,ij->j", root[:, :-1], root[:, 1:]) + z[:-1] * z[1:]
        beside = np.append(beside, 0.0).reshape(shape)
        pairs = beside * self._bands[1]
        by_scale = 2 * (1 - on * self._bands[0] - pairs)
        by_scale[:, 1:] -= 2 * pairs[:, :-1]
        by_decay = (by_scale * self._ages).sum(axis=1)
        by_angle = (on * self._slopes[0] + 2 * beside * self._slopes[1]).sum(axis=1)
        by_angle -= 2 * self._links * np.tanh(self.hyper[:, 2])
        if self.tied:
            rate = np.exp(-self.hyper[:, 1])
            by_decay, by_angle = by_decay + by_angle * rate / (2 * np.sinh(rate)), 0 * by_angle
        return np.column_stack([by_scale.sum(axis=1), by_decay, by_angle]).ravel()


def _inverted(lower: Array) -> Array:
    """By halves, since LAPACK takes nearly twice as long over a large triangle."""
    if len(lower) <= _SMALL:
        return np.asarray(scipy.linalg.lapack.dtrtri(lower, lower=True)[0])
    half, times = len(lower) // 2, scipy.linalg.blas.dtrmm
    inverse = np.zeros(lower.shape, order="F")
    inverse[:half, :half] = first = _inverted(lower[:half, :half])
    inverse[half:, half:] = second = _inverted(lower[half:, half:])
    corner = times(1.0, first, lower[half:, :half], side=1, lower=True)
    inverse[half:, :half] = times(-1.0, second, corner, lower=True, overwrite_b=True)
    return inverse


def tuned(data: NormalEquations, start: Array, tied: bool) -> Posterior:
    """The posterior at the nearest maximum of the marginal likelihood."""
    length = len(data.cross) // len(start)
    # From an input without effect to exact data, and from one term to no decay. A negative ρ would
    # let the response grow freely at high frequencies, which a smooth input does not check.
    limits = np.tile([[-12.0, 12.0], [-1.0, np.log(4.0 * length)], [0.0, 5.0]], (len(start), 1))
    best = Posterior(data, np.clip(start.ravel(), *limits.T), tied)

    def cost(hyper: Array) -> tuple[float, Array]:
        nonlocal best
        here = best if np.array_equal(hyper, best.hyper.ravel()) else Posterior(data, hyper, tied)
        best = min(best, here, key=lambda each: each.cost)
        return here.cost, here.gradient()

    # At this slope a step of 1 changes the likelihood by a factor that no test could notice.
    options = {"gtol": 0.3, "ftol": 0.01 / (abs(best.cost) + 1), "maxfun": 100}
    scipy.optimize.minimize(
        cost, best.hyper.ravel(), jac=True, method="L-BFGS-B", bounds=limits, options=options
    )
    return best
