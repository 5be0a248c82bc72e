"""Compiled state-space recursions. They skip the zeros of A, so a long delay stays cheap."""

import numpy as np

from ..arrays import Array, ConstMatrix, ConstVector, Indices, Matrix, Vector
from .compiled import Kernel


@Kernel
def _propagate(rows: Indices, columns: Indices, values: ConstVector, states: Matrix) -> None:
    for k in range(1, len(states)):
        for entry in range(len(values)):
            previous = states[k - 1, columns[entry]]
            if not abs(previous) < 1e-150:  # decayed states would become slow subnormals
                states[k, rows[entry]] += values[entry] * previous


def run_states(a: ConstMatrix, start: ConstVector, drive: ConstMatrix) -> Matrix:
    """x[0], ..., x[n] of x[k+1] = a x[k] + drive[k], for `drive` of shape (n, states)."""
    states = np.empty((len(drive) + 1, len(start)))
    states[0], states[1:] = start, drive
    rows, columns = np.array(a.nonzero(), dtype=np.int64)
    _propagate(rows, columns, a[rows, columns], states)
    return states


@Kernel
def _observe(
    rows: Indices,
    columns: Indices,
    values: ConstVector,
    c: ConstMatrix,
    gain: ConstMatrix,
    y: ConstMatrix,
    states: Matrix,
) -> None:
    outputs, order = c.shape
    for k in range(len(y)):
        for entry in range(len(values)):
            previous = states[k, columns[entry]]
            if not abs(previous) < 1e-150:
                states[k + 1, rows[entry]] += values[entry] * previous
        for output in range(outputs):
            innovation = y[k, output]
            if not np.isnan(innovation):
                for j in range(order):
                    innovation -= c[output, j] * states[k, j]
                if not abs(innovation) < 1e-150:
                    for i in range(order):
                        states[k + 1, i] += gain[i, output] * innovation


def run_observer(
    a: ConstMatrix,
    c: ConstMatrix,
    gain: ConstMatrix,
    start: ConstVector,
    drive: ConstMatrix,
    y: ConstMatrix,
) -> tuple[Matrix, Vector]:
    """c x[k], and the last state, of x[k+1] = a x[k] + drive[k] + gain (y[k] - c x[k]).

    A missing output corrects nothing.
    """
    states = np.empty((len(drive) + 1, len(start)))
    states[0], states[1:] = start, drive
    rows, columns = np.array(np.nonzero(a), dtype=np.int64)
    _observe(rows, columns, a[rows, columns], c, gain, np.ascontiguousarray(y), states)
    return states[:-1] @ c.T, states[-1]


def free_responses(a: ConstMatrix, c: ConstMatrix, samples: int) -> Array:
    """The outputs from each unit initial state, shape (samples, outputs, states)."""
    silence: Vector = np.broadcast_to(0.0, (samples - 1, len(a)))
    return np.stack([run_states(a.T, row, silence) for row in c], axis=1)
