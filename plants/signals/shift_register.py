"""Maximal-length sequences.

They equal those of `scipy.signal.max_len_seq`, whose import would cost the command and each of its
workers a further 1 to 2 s.
"""

from functools import cache

import numpy as np

from ...core.arrays import Array

# For each order n from 2, the further exponents of a primitive polynomial x^n + ... + 1.
_TAPS = (
    (1,), (2,), (3,), (3,), (5,), (6,), (7, 6, 1), (5,), (7,), (9,), (11, 10, 4), (12, 11, 8),
    (13, 12, 2), (14,), (15, 13, 4), (14,), (11,), (18, 17, 14), (17,), (19,), (21,), (18,),
    (23, 22, 17),
)  # fmt: skip


@cache
def maximal_length(order: int) -> Array:
    """One period of zeros and ones, from a register of ones."""
    taps, bits = _TAPS[order - 2], np.ones(2**order - 1, dtype=np.int8)
    known, stride = order, 1
    while known < len(bits):
        # Modulo 2 a polynomial's square is the polynomial in x², so the lags may double.
        stride *= 2 if known >= 2 * stride * order else 1
        first, count = known - stride * order, min(stride * (order - taps[0]), len(bits) - known)
        terms = [bits[first + stride * tap :][:count] for tap in (0, *taps)]
        bits[known : known + count] = np.bitwise_xor.reduce(terms)
        known += count
    return bits
