"""B, D and the offset. With A, C and K fixed, the prediction errors are linear in them."""

from collections.abc import Iterator, Sequence
from dataclasses import replace
from functools import partial

import numpy as np

from ...core.arrays import Array, ConstMatrix, ConstVector, Matrix
from ...core.maths.compiled import Kernel
from ...core.maths.factors import compressed
from ...core.maths.recursions import run_states
from ...core.maths.regression import joined, least_squares
from ...core.models.linear import StateSpaceModel
from .hankel import BLOCK


def fit_gains(
    a: Array,
    c: Array,
    k: Array,
    noise: Array,
    signals: Sequence[Array],
    feedthrough: bool,
    offset: bool,
) -> StateSpaceModel:
    """The model with the least prediction errors on signals (u, y), each from its own state."""
    inputs = signals[0].shape[1] - len(c)
    b, d, level = _solve(a - k @ c, c, k, signals, inputs * feedthrough, offset)
    return StateSpaceModel(
        a=a, b=b + k @ d, c=c, d=d, k=k, drift=k @ level, offset=level, noise_variance=noise
    )


def refit_gains(
    model: StateSpaceModel, signals: Sequence[Array], feedthrough: bool, offset: bool
) -> StateSpaceModel:
    """The same with K free too, and only C and the predictor's A - K C held."""
    (outputs, inputs), c = model.shape, model.c
    a = model.a - model.k @ c
    twice = [np.hstack([signal, signal[:, inputs:]]) for signal in signals]  # y drives it as u does
    gains, d, level = _solve(a, c, 0 * model.k, twice, inputs * feedthrough, offset)
    b, k, d = gains[:, :inputs], gains[:, -outputs:], d[:, :inputs]
    return replace(model, a=a + k @ c, b=b + k @ d, d=d, k=k, drift=k @ level, offset=level)


def _solve(
    a: Array, c: Array, k: Array, signals: Sequence[Array], direct: int, offset: bool
) -> tuple[Array, Array, Array]:
    """The predictor's B, D and constant. The first `direct` inputs have a column of D."""
    order, outputs = len(a), len(c)
    inputs = signals[0].shape[1] - outputs
    rows = partial(_regressors, a, c, k, direct=direct, offset=offset)
    # Dropping the leading rows and columns of a factor takes the initial state out.
    factor = joined([compressed(partial(rows, signal))[order:, order:] for signal in signals])
    theta = least_squares(factor[:-1], factor[-1])
    static = theta[order * inputs :].reshape(-1, outputs).T
    d = np.zeros((outputs, inputs))
    d[:, :direct] = static[:, :direct]
    level = static[:, -1] if offset else np.zeros(outputs)
    return theta[: order * inputs].reshape(inputs, order).T, d, level


def _regressors(
    a: Array, c: Array, k: Array, signal: Array, direct: int, offset: bool
) -> Iterator[Array]:
    """Rows for the initial state, B, D, the offset and the target, given the predictor's `a`."""
    order, outputs = len(a), len(c)
    inputs = signal.shape[1] - outputs
    dynamic = order * (1 + inputs)
    size = dynamic + (direct + offset) * outputs + 1
    # The transposed system gives the response to every entry of a column of B in one run.
    adjoint, state = np.zeros((outputs, 1 + inputs, order)), np.zeros(order)
    adjoint[:, 0] = c
    step = max(BLOCK // size, 4 * size)
    for first in range(0, len(signal), step):
        u, y = signal[first : first + step, :inputs], signal[first : first + step, inputs:]
        drives = np.zeros((1 + inputs, len(u)))
        drives[1:] = u.T
        states = run_states(a, state, y @ k.T)
        state, target = states[-1], y - states[:-1] @ c.T
        for output, row in enumerate(c):
            block = np.zeros((size, len(y)))
            _run_adjoint(np.ascontiguousarray(a), row.copy(), drives, adjoint[output], block)
            own = block[dynamic + output : -1 : outputs]
            own[:] = 1
            own[:direct] = u.T[:direct]
            block[-1] = target[:, output]
            yield block


@Kernel
def _run_adjoint(
    a: ConstMatrix, row: ConstVector, drives: ConstMatrix, states: Matrix, block: Matrix
) -> None:
    """x[k+1] = a' x[k] + row drive[k] for each drive, into the first rows of `block`."""
    order = len(a)
    for k in range(drives.shape[1]):
        for index in range(len(drives)):
            for i in range(order):
                # The squares of less would be subnormal.
                value = states[index, i] if abs(states[index, i]) > 1e-100 else 0.0
                block[index * order + i, k], states[index, i] = value, row[i] * drives[index, k]
            for j in range(order):
                value = block[index * order + j, k]
                for i in range(order):
                    states[index, i] += a[j, i] * value
