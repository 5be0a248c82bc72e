"""Compiled filters from rest. They stand in for scipy.signal, which takes a second to import."""

import numpy as np

from ..arrays import Array, ConstVector, Matrix
from .compiled import Kernel

# Added to every sample, it keeps decaying responses clear of subnormal numbers, which are about a
# hundred times slower. Its square is still normal.
_FLOOR = 1e-150
#: The numerator of a filter with poles alone, or the denominator of one without.
ONE = np.ones(1)


@Kernel
def divide_rows(den: ConstVector, rows: Matrix) -> None:
    """Filter each row in place by 1/den, for a monic den."""
    order, samples = len(den) - 1, rows.shape[1]
    if order == 0:
        return
    if order <= 2:  # the common case keeps its state in registers
        first, second = den[1], den[2] if order == 2 else 0.0
        for i in range(0, len(rows), 2):  # two rows at once hide each other's latency
            j = min(i + 1, len(rows) - 1)
            x1 = x2 = z1 = z2 = 0.0
            for t in range(samples):
                x1, x2 = rows[i, t] + _FLOOR - second * x2 - first * x1, x1
                z1, z2 = rows[j, t] + _FLOOR - second * z2 - first * z1, z1
                rows[i, t], rows[j, t] = x1, z1
        return
    last = len(rows) - 1
    for i in range(0, len(rows), 4):  # four at once share the loop over the lags
        w, x, y, z = rows[i], rows[min(i + 1, last)], rows[min(i + 2, last)], rows[min(i + 3, last)]
        for t in range(samples):
            a, b, c, d = w[t] + _FLOOR, x[t] + _FLOOR, y[t] + _FLOOR, z[t] + _FLOOR
            for lag in range(min(order, t), 0, -1):
                past, weight = np.uint64(t - lag), den[np.uint64(lag)]  # no test for a sign
                a, b = a - weight * w[past], b - weight * x[past]
                c, d = c - weight * y[past], d - weight * z[past]
            w[t], x[t], y[t], z[t] = a, b, c, d


@Kernel
def multiply_rows(num: ConstVector, rows: Matrix) -> None:
    """Filter each row in place by num."""
    samples = rows.shape[1]
    before = np.empty(samples)
    for i in range(len(rows)):
        for t in range(samples):
            before[t], rows[i, t] = rows[i, t], 0.0
        for lag in range(min(len(num), samples)):  # this way round the loop is vectorised
            later, weight = rows[i, lag:], num[lag]
            for t in range(len(later)):
                later[t] += weight * before[t]


def filtered(num: Array, den: Array, signal: Array) -> Array:
    """num/den applied from rest to one signal, or to each row of several; den is monic."""
    rows = np.array(signal, dtype=float, order="C", ndmin=2)
    if len(num) > 1 or num[0] != 1:
        multiply_rows(np.ascontiguousarray(num, dtype=float), rows)
    divide_rows(np.ascontiguousarray(den, dtype=float), rows)
    return rows.reshape(np.shape(signal))
