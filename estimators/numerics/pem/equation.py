"""Least squares for A y = B u + offset + e from lagged products, with no table of regressors.

Time and memory then hardly grow with the orders, and a small fit takes half the time.
"""

from collections.abc import Sequence
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from ....core.arrays import Array, ConstMatrix, ConstVector, Indices, Matrix, Vector
from ....core.maths.compiled import Kernel
from ....core.maths.regression import invert
from .minimum import Data
from .structure import Structure

# Normal equations lose the digits of their condition, and the loss those by which it is smaller
# than the output. Beyond this factor the regressors themselves have to be solved.
_MOST_LOST = 1e6


class Solution(NamedTuple):
    """In the scaled signals."""

    theta: Array
    covariance: Array
    variance: float
    samples: int


def from_products(data: Data, signals: Sequence[tuple[Array, Array]]) -> Solution | None:
    """None unless the records are whole, and determine θ clearly and short of an exact fit."""
    s, u, y = data.structure, data.inputs, data.output
    gram, samples = np.zeros((s.size + 1, s.size + 1)), 0
    for inputs, output in signals:
        if len(output) > s.memory:
            rows = np.empty((len(s.nb) + 2, len(output)))
            _scale(
                np.ascontiguousarray(output), inputs, u.centre, u.spread, y.centre, y.spread, rows
            )
            _add_products(rows, *_terms(s), s.memory, gram)
            samples += len(output) - s.memory
    inverse, condition = invert(gram[:-1, :-1])
    if samples <= s.size or not condition < _MOST_LOST:  # which a gap makes infinite
        return None
    theta = -inverse @ gram[-1, :-1]
    loss = float(gram[-1, -1] + theta @ gram[-1, :-1])
    if not loss * _MOST_LOST > gram[-1, -1]:
        return None
    variance = loss / (samples - s.size)
    return Solution(theta, (inverse + inverse.T) * (variance / 2), variance, samples)


@lru_cache(maxsize=256)
def _terms(s: Structure) -> tuple[Array, Array]:
    """The row of `_scale` and the lag, for each entry of θ and then for the output."""
    lags = [range(1, s.na + 1), *s.input_lags, range(s.offset)]
    rows = np.repeat([*range(len(lags)), 0], [*map(len, lags), 1])
    return rows.astype(np.int64), np.array([*(lag for own in lags for lag in own), 0], np.int64)


@Kernel
def _scale(
    y: ConstVector,
    u: ConstMatrix,
    u_centre: Vector,
    u_spread: Vector,
    y_centre: Vector,
    y_spread: Vector,
    rows: Matrix,
) -> None:
    """The output, and with the signs of A y - B u - offset each input and a constant."""
    centre, factor, row = y_centre[0], 1 / y_spread[0], rows[0]
    for k in range(len(y)):
        row[k] = (y[k] - centre) * factor
    for index in range(u.shape[1]):
        centre, factor, row = u_centre[index], 1 / u_spread[index], rows[1 + index]
        for k in range(len(y)):
            row[k] = (centre - u[k, index]) * factor
    rows[-1] = -1.0


@Kernel
def _add_products(
    signals: ConstMatrix, rows: Indices, lags: Indices, first: int, gram: Matrix
) -> None:
    """Of the lagged rows, over the samples from `first` on."""
    end, own = signals.shape[1], np.empty(gram.shape)
    for i in range(len(rows)):
        for j in range(i + 1):
            x, y, p, q = signals[rows[i]], signals[rows[j]], lags[i], lags[j]
            if j and rows[i] == rows[i - 1] and rows[j] == rows[j - 1] and p == lags[i - 1] + 1:
                # One lag more of both changes only the two ends of the sum.
                own[i, j] = (
                    own[i - 1, j - 1] + x[first - p] * y[first - q] - x[end - p] * y[end - q]
                )
            else:
                own[i, j] = np.dot(x[first - p : end - p], y[first - q : end - q])
            gram[i, j] += own[i, j]
            gram[j, i] = gram[i, j]
