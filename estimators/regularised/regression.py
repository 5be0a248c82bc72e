"""One output's regression on the lagged inputs, with its noise and its unknown start whitened."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import scipy

from ...core.arrays import Array
from ...core.maths.filtering import filtered
from ...core.maths.regression import lagged
from ..numerics.runs import Runs
from .prior import NormalEquations

# Samples pass through in blocks of this many, so that memory stays small.
_BLOCK = 4000


@dataclass(frozen=True)
class Regression:
    """y = Σ g u + level + transient + e / colour."""

    runs: Runs
    output: int
    nk: Sequence[int]
    offset: bool

    def equations(
        self, length: int, colour: Array, transient: Array
    ) -> tuple[NormalEquations, Array]:
        """For a transient of this covariance, in units of the variance of e.

        Also the row that gives the level as row @ [-g, 1].
        """
        order = len(colour) - 1
        transient = np.pad(transient, (0, order))
        transient = filtered(colour, np.ones(1), filtered(colour, np.ones(1), transient).T)
        joint = transient + (1 + 1e-12 * np.trace(transient)) * np.eye(len(transient))
        size = length * len(self.nk)
        gram, samples = np.zeros((size + 2, size + 2)), 0
        for span in self.runs.spans:
            signals = np.vstack([self.runs.u[span].T, self.runs.y[span, self.output]])
            *u, y = filtered(colour, np.ones(1), signals)
            terms = [
                (row, range(first, first + length)) for row, first in zip(u, self.nk, strict=True)
            ]
            seen = ~np.isnan(y) & (np.arange(len(y)) >= order)
            step = max(_BLOCK, len(joint))
            for first in range(0, len(y), step):
                block = [(row[: first + step], lags) for row, lags in [*terms, (y, [0])]]
                rows = lagged(block, first, constant=True)[:, seen[first : first + step]]
                if not first and (early := np.flatnonzero(seen[: len(joint)])).size:
                    factor = np.linalg.cholesky(joint[np.ix_(early, early)])
                    head = rows[:, : len(early)]
                    head[:] = scipy.linalg.solve_triangular(factor, head.T, lower=True).T
                gram, samples = gram + rows @ rows.T, samples + rows.shape[1]
        level = gram[-1, :-1] / (gram[-1, -1] or 1.0) * self.offset
        gram = gram[:-1, :-1] - np.outer(level, gram[-1, :-1])
        energy, samples = max(float(gram[-1, -1]), 0.0), samples - self.offset
        direct = [first == 0 for first in self.nk]
        equations = NormalEquations(gram[:-1, :-1], gram[-1, :-1], energy, samples, direct)
        return equations, level / colour.sum()

    def response(self, mean: Array) -> Array:
        """The regression's coefficients with the zeros of the delays, shape (lags, inputs)."""
        response = np.zeros((max(self.nk) + mean.shape[1], len(mean)))
        for column, first, own in zip(response.T, self.nk, mean, strict=True):
            column[first : first + len(own)] = own
        return response

    def residuals(self, response: Array, level: float, transient: Array) -> Array:
        """What is left once each run's most likely transient is gone; 0 for a missing output."""
        parts = []
        for span in self.runs.spans:
            errors = self.runs.y[span, self.output] - level
            for u, g in zip(self.runs.u[span].T, response.T, strict=True):
                errors -= np.convolve(u, g)[: len(u)]
            early = np.flatnonzero(~np.isnan(errors[: len(transient)]))
            joint = transient[np.ix_(early, early)]
            joint += (1 + 1e-12 * np.trace(joint)) * np.eye(len(early))
            errors[early] = np.linalg.solve(joint, errors[early])
            parts.append(np.nan_to_num(errors))
        return np.concatenate(parts)
