"""Prediction errors e = D/C (A y - sum of B/F u - offset) and their derivatives.

The errors are conditional on each segment's first samples, which serve as the past of A, B and D.
The states of the filters 1/F cannot be read from the data. Their transient, a pulse response
T / (product of all F), is linear in T, and is projected out of each segment.
The errors before a segment count as zero, unless T has `free_errors` more terms to cover them.

The kernels get the `edges` of the polynomials in θ, and one table to work in. Its rows are: B/F u
for each input; the disturbance before D; the transient before 1/C; the errors; and T's transients.
"""

from functools import cached_property

import numpy as np

from ....core.arrays import Array, ConstMatrix, ConstVector, Indices, Matrix, Vector
from ....core.maths.compiled import Kernel
from ....core.maths.filtering import delay_into, divide_rows, multiply_rows
from .gaps import whiten
from .segments import Segment
from .structure import Structure

_NO_GAPS = np.zeros(0, dtype=np.int64)


class Errors:
    """One segment's prediction errors at one θ."""

    def __init__(
        self, structure: Structure, segment: Segment, theta: Array, free_errors: int = 0
    ) -> None:
        theta, terms = np.ascontiguousarray(theta, dtype=float), sum(structure.nf) + free_errors
        self._problem = theta, structure.edges, segment.regressors, segment.target
        self._marks = _NO_GAPS if segment.missing is None else segment.missing
        self._at = at = len(structure.nb) + 2
        self._table, self._t = np.zeros((at + 1 + terms, len(segment.target))), np.zeros(terms)
        self.log_variances, self._rank, self._length = _errors(
            *self._problem, self._marks, self._table, self._t
        )
        self.values = self._table[at]

    def sensitivities(self) -> Array:
        """The derivatives by θ with T held at its best, which gives the exact gradient."""
        rows = np.empty((len(self._problem[0]), len(self.values)))
        _sensitivities(*self._problem[:3], self._marks, self._table, self._t, rows)
        if self._rank:
            basis = self._table[self._at + 1 :][: self._rank, : self._length]
            head = rows[:, : self._length]
            head -= head @ basis.T @ basis
        return rows

    @cached_property
    def _steady(self) -> Array:
        table = np.zeros(self._table.shape)
        _steady_errors(*self._problem, table)
        return np.asarray(table[self._at] - self._t @ table[self._at + 1 :])

    def screen(self, marks: Array, limit: float) -> None:
        """Note in `marks` the samples that a filter rejects for innovations beyond `limit`."""
        _across_gaps(*self._problem[:2], marks, limit, self._steady[None].copy())


@Kernel
def _monic(theta: ConstVector, edges: Indices, part: int) -> Vector:
    """The polynomial between this edge and the next."""
    polynomial = np.ones(edges[part + 1] - edges[part] + 1)
    for lag in range(1, len(polynomial)):
        polynomial[lag] = theta[edges[part] + lag - 1]
    return polynomial


@Kernel
def _steady_errors(
    theta: ConstVector, edges: Indices, regressors: ConstMatrix, target: ConstVector, table: Matrix
) -> None:
    """Fill a table of zeros, as if no output were missing, and with no transient taken out."""
    inputs, samples = (len(edges) - 5) // 2, len(target)
    c, d = _monic(theta, edges, 2 * inputs + 1), _monic(theta, edges, 2 * inputs + 2)
    rows, level = table[inputs + 2 :], theta[-1] if edges[-1] > edges[-2] else 0.0
    errors = rows[0]
    for t in range(samples):
        errors[t] = target[t] - level
    for part in range(inputs + 1):
        total = table[part - 1] if part else errors
        for index in range(edges[part], edges[part + 1]):
            weight, row = -theta[index] if part else theta[index], regressors[index]
            for t in range(samples):
                total[t] += weight * row[t]
        if part:
            divide_rows(_monic(theta, edges, inputs + part), table[part - 1 : part])
            for t in range(samples):
                errors[t] -= total[t]
    if len(d) > 1:
        delay_into(errors, table[inputs : inputs + 1], 0)
        multiply_rows(d, rows[:1])
        errors[: len(d) - 1] = 0.0
    if len(rows) > 1:
        rows[1, len(d) - 1] = 1.0
        for index in range(inputs):
            divide_rows(_monic(theta, edges, inputs + 1 + index), rows[1:2])
        delay_into(rows[1], table[inputs + 1 : inputs + 2], 0)
    divide_rows(c, rows[:2])
    if len(rows) > 2:  # the other terms are the same, but later
        delay_into(rows[1], rows[2:], 1)


@Kernel
def _across_gaps(
    theta: ConstVector, edges: Indices, marks: Indices, limit: float, rows: Matrix
) -> float:
    if not len(marks):
        return 0.0
    a, last = _monic(theta, edges, 0), len(edges) - 3
    d = _monic(theta, edges, last)
    poles = np.zeros((1, len(a) + len(d) - 1))
    for lag in range(len(a)):
        poles[0, lag] = a[lag]
    multiply_rows(d, poles)
    return whiten(rows, marks, _monic(theta, edges, last - 1), poles[0], limit)


@Kernel
def _errors(
    theta: ConstVector,
    edges: Indices,
    regressors: ConstMatrix,
    target: ConstVector,
    marks: Indices,
    table: Matrix,
    t: Vector,
) -> tuple[float, int, int]:
    """Returns what `whiten` and `_fit_transients` do."""
    _steady_errors(theta, edges, regressors, target, table)
    rows = table[len(table) - len(t) - 1 :]
    log_variances = _across_gaps(theta, edges, marks, np.inf, rows)
    rank, length = _fit_transients(rows[1:], rows[0], t)
    return log_variances, rank, length


@Kernel
def _sensitivities(
    theta: ConstVector,
    edges: Indices,
    regressors: ConstMatrix,
    marks: Indices,
    table: ConstMatrix,
    t: ConstVector,
    rows: Matrix,
) -> None:
    """From the table that `_errors` filled, before the transients are projected out."""
    inputs, samples = (len(edges) - 5) // 2, rows.shape[1]
    c, d = _monic(theta, edges, 2 * inputs + 1), _monic(theta, edges, 2 * inputs + 2)
    direct = edges[1 + inputs]  # A and B
    for index in range(direct):
        delay_into(regressors[index], rows[index : index + 1], 0)
    rows[edges[-2] :] = -1.0
    work = np.empty((2, samples))
    for index in range(inputs):
        f, poles = _monic(theta, edges, inputs + 1 + index), edges[inputs + 1 + index :]
        if len(f) > 1:
            divide_rows(f, rows[edges[1 + index] : edges[2 + index]])
            delay_into(table[inputs + 1], work[:1], 0)
            multiply_rows(t, work[:1])
            delay_into(table[index], work[1:], 0)
            multiply_rows(d, work[1:])
            for k in range(samples):
                work[0, k] += work[1, k]
            divide_rows(f, work[:1])
            delay_into(work[0], rows[poles[0] : poles[1]], 1)
    for k in range(samples):
        work[0, k] = -table[inputs + 2, k]
    delay_into(work[0], rows[edges[-4] : edges[-3]], 1)
    if len(d) > 1:
        multiply_rows(d, rows[:direct])
        multiply_rows(d, rows[edges[-2] :])
        delay_into(table[inputs], rows[edges[-3] : edges[-2]], 1)
        rows[:, : len(d) - 1] = 0.0
    divide_rows(c, rows)
    _across_gaps(theta, edges, marks, np.inf, rows)


@Kernel
def _fit_transients(rows: Matrix, errors: Vector, t: Vector) -> tuple[int, int]:
    """Take the transients out of the errors, with the weights `t` that fit them best.

    The first rows become an orthonormal basis of all, for as long as they last. Returns its shape.
    """
    count, length, largest = len(rows), rows.shape[1], 0.0
    for j in range(count):
        largest = max(largest, np.sqrt(np.dot(rows[j], rows[j])))
    if not 0 < largest < np.inf:
        return 0, 0
    lasting = 1
    for j in range(count):
        for k in range(length, lasting, -1):
            if abs(rows[j, k - 1]) > 1e-18 * largest:
                lasting = k
                break
    weights, rank = np.zeros((count, count)), 0
    for j in range(count):
        row, weights[j, j] = rows[j, :lasting], 1.0
        floor = 1e-26 * np.dot(row, row)
        for step in range(2 * rank):  # a second pass removes the rounding of the first
            unit = rows[step % rank, :lasting]
            share = np.dot(unit, row)
            for k in range(lasting):
                row[k] -= share * unit[k]
            for k in range(count):
                weights[j, k] -= share * weights[step % rank, k]
        energy = np.dot(row, row)
        if energy > floor:
            unit, scale = rows[rank, :lasting], 1 / np.sqrt(energy)
            for k in range(lasting):
                unit[k] = scale * row[k]
            share = np.dot(unit, errors[:lasting])
            for k in range(lasting):
                errors[k] -= share * unit[k]
            for k in range(count):
                weights[rank, k] = scale * weights[j, k]
                t[k] += share * weights[rank, k]
            rank += 1
    return rank, lasting
