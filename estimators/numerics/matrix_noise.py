"""The normal equations of errors W C^-1 (y - Θ φ), with a matrix polynomial C.

With p outputs the sensitivities are p² times the size of the regressors φ. Nothing here holds
them whole.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from ...core.arrays import Array, ConstMatrix, Matrix
from ...core.maths.compiled import Kernel

# In each of so many bands the filter counts as flat, which only changes the search's path.
_BANDS = 256
# About so many numbers of the sensitivities, or of their spectra, are held at once.
_BLOCK = 200_000
# At a unit diagonal, an eigenvalue of a Gram matrix below this is rounding.
_ROUNDING = 1e-12


@dataclass(frozen=True)
class FilteredRegression:
    """Θ has a row for each output, and its entries count row by row."""

    regressors: Sequence[Array]
    """Of each experiment, shape (regressors, samples)."""
    c: Array
    """[C1 C2 ...]."""
    weight: Array

    @property
    def _lags(self) -> list[Array]:
        return np.hsplit(self.c, self.c.shape[1] // len(self.c))

    def gradient(self, residuals: Sequence[Array]) -> Array:
        """Exactly, by filtering the unweighted residuals backwards with C'."""
        transposed, total = np.hstack([lag.T for lag in self._lags]), np.zeros(1)
        for regressors, errors in zip(self.regressors, residuals, strict=True):
            backward = (errors.T @ self.weight.T @ self.weight)[::-1].copy()
            divide(np.ascontiguousarray(transposed), backward.reshape(1, -1))
            total = total - (regressors @ backward[::-1]).T.ravel()
        return total

    def approximate_gram(self) -> Array:
        """By Parseval: over frequency, the filter's power times the regressors' periodogram."""
        outputs, size = len(self.c), len(self.regressors[0])
        total = np.zeros((outputs**2, size**2))
        for regressors in self.regressors:
            samples = regressors.shape[1]
            lines = np.fft.rfft(regressors).T * np.sqrt(2 / samples)
            lines[0] /= np.sqrt(2)
            width = -(-len(lines) // _BANDS)
            lines = np.pad(lines, ((0, -len(lines) % width), (0, 0)))
            step = width * max(_BLOCK // (2 * max(size**2, width * outputs**2)), 1)
            for first in range(0, len(lines), step):
                part = lines[first : first + step]
                # A record resolves no root that is nearer to the circle than this.
                shift = np.exp(-(1 + 2j * np.pi * (first + np.arange(len(part)))) / samples)
                terms = (lag * shift[:, None, None] ** k for k, lag in enumerate(self._lags, 1))
                inverse = self.weight @ np.linalg.inv(np.eye(outputs) + sum(terms))
                power = _banded_gram(inverse, width * outputs) / width
                periodogram = _banded_gram(part, width)
                total += power.real.T @ periodogram.real - power.imag.T @ periodogram.imag
        blocks = total.reshape(outputs, outputs, size, size).transpose(0, 2, 1, 3)
        return blocks.reshape(outputs * size, -1)

    def gram_root(self) -> Array:
        """A square matrix with the exact Gram matrix of the sensitivities, to stand in for them."""
        outputs, size = len(self.c), len(self.regressors[0])
        count, lags = outputs * size, self._lags
        gram, length = np.zeros((count, count)), max(_BLOCK // (count * outputs), len(lags))
        for regressors in self.regressors:
            past: Array = np.zeros((len(lags), outputs, count))
            for start in range(0, regressors.shape[1], length):
                block = regressors[:, start : start + length].T[:, None, :]
                rows = np.concatenate([past, np.kron(np.eye(outputs), block)])
                for t in range(len(lags), len(rows)):
                    for k, lag in enumerate(lags, 1):
                        rows[t] -= lag @ rows[t - k]
                weighted = (self.weight @ rows[len(lags) :]).reshape(-1, count)
                gram += weighted.T @ weighted
                past = rows[-len(lags) :].copy()
        norms = np.sqrt(np.diag(gram))
        scale = np.where(norms > 1e-100, norms, 1.0)
        values, vectors = np.linalg.eigh(gram / scale / scale[:, None])
        return np.asarray(norms[:, None] * vectors * np.sqrt(values * (values > _ROUNDING)))


def _banded_gram(rows: Array, height: int) -> Array:
    """X*X, flattened, for each `height` rows X."""
    bands = rows.reshape(-1, height, rows.shape[-1])
    return np.asarray((bands.conj().transpose(0, 2, 1) @ bands).reshape(len(bands), -1))


@Kernel
def divide(c: ConstMatrix, rows: Matrix) -> None:
    """Filter by (I + [C1 C2 ...])^-1 in place. A row holds one sample's outputs after another."""
    outputs = len(c)
    for row in range(len(rows)):
        for t in range(rows.shape[1] // outputs):
            for i in range(outputs):
                total = rows[row, t * outputs + i] + 1e-150  # clear of subnormal numbers
                for lag in range(min(c.shape[1] // outputs, t)):
                    for j in range(outputs):
                        total -= c[i, lag * outputs + j] * rows[row, (t - lag - 1) * outputs + j]
                rows[row, t * outputs + i] = total
