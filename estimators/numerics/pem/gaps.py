"""Exact prediction errors across missing outputs, by a Kalman filter.

The steady predictor, fed a placeholder for a missing output, keeps a state error ξ, and its errors
are e + ξ1. With H = C/(A D) in observable form, ξ decays with the roots of C while outputs arrive.
Across a gap it moves with the roots of A D and takes in the unseen e. Filtering out ξ gives
innovations that do not depend on the placeholder, and with their variances the exact likelihood.
See Jones, "Maximum likelihood fitting of ARMA models to time series with missing observations".
"""

import numpy as np

from ....core.arrays import ConstVector, Indices, Matrix
from ....core.maths.compiled import Kernel

MISSING, REJECTED, RESTART = 1, 2, 3
# This many rejections in a row mean that the filter has lost the signal, as after a real upset.
_LOST = 8


@Kernel
def whiten(
    rows: Matrix, marks: Indices, zeros: ConstVector, poles: ConstVector, limit: float
) -> float:
    """Turn rows of steady prediction errors into standardised innovations, in place.

    `zeros` is C, and `poles` A D. Returns the sum of the logarithms of the innovations' variances,
    in units of that of e. A sample whose innovation in the first row exceeds `limit` is left out
    too, and noted in `marks`.
    """
    # The arrays have one more entry than ξ, always zero, so that shifting needs no special case.
    order, log_variances, variances, streak = max(len(zeros), len(poles)) - 1, 0.0, 1.0, 0
    c, ad, column = np.zeros(order), np.zeros(order), np.zeros(order + 1)
    for i in range(order):
        c[i] = zeros[i + 1] if i + 1 < len(zeros) else 0.0
        ad[i] = poles[i + 1] if i + 1 < len(poles) else 0.0
    state, spread = np.zeros((len(rows), order + 1)), np.zeros((order + 1, order + 1))
    # Some way after a gap ξ is known to rounding, and then it has faded too.
    is_known, is_gone = True, True
    for t in range(rows.shape[1]):
        variance = 1.0 + spread[0, 0]
        share = 1.0 if is_known else 1 / variance
        scale = 1.0 if is_known else np.sqrt(share)
        if marks[t] != MISSING:
            outlying = abs(rows[0, t] - state[0, 0]) * scale > limit
            streak = streak + 1 if outlying else 0
            marks[t] = REJECTED if outlying else 0
        unseen = marks[t] != 0
        if is_gone and not unseen:
            continue
        for i in range(order + 1):
            column[i] = 0.0 if unseen else spread[i, 0] * share
        is_gone = is_known and not unseen
        for row in range(len(rows)):
            steady = rows[row, t]
            innovation = 0.0 if unseen else steady - state[row, 0]
            rows[row, t] = innovation * scale
            head = state[row, 0] + column[0] * innovation
            for i in range(order):
                shifted = state[row, i + 1] + column[i + 1] * innovation
                if unseen:
                    state[row, i] = shifted - ad[i] * head - (c[i] - ad[i]) * steady
                else:
                    state[row, i] = shifted - c[i] * head + 1e-150  # clear of subnormals
                    is_gone &= abs(state[row, i]) <= 1e-17 * abs(steady) + 1e-140
        if is_known and not unseen:
            continue
        if not unseen and variance > 1.0:
            variances *= variance
            if variances > 1e100:
                log_variances, variances = log_variances + np.log(variances), 1.0
        for i in range(order):
            for j in range(order):
                spread[i, j] -= column[i] * column[j] * variance
        for i in range(order + 1):
            column[i] = spread[i, 0]
        is_known = streak != _LOST
        for i in range(order):
            for j in range(order):
                p, q = (ad[i], ad[j]) if unseen else (c[i], c[j])
                value = spread[i + 1, j + 1] - p * column[j + 1] - q * column[i + 1]
                value += p * q * column[0]
                if unseen:
                    value += (c[i] - ad[i]) * (c[j] - ad[j])
                spread[i, j] = value if abs(value) > 1e-24 else 0.0
                is_known &= spread[i, j] == 0
        if order and streak == _LOST:
            marks[t], streak = RESTART, 0
            for i in range(order):
                spread[i, i] += 1e8
    return log_variances + float(np.log(variances))
