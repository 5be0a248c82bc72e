"""A signal's past as sums over windows that widen with their age.

A few such rows come near any smooth impulse response, at whatever time scale.
"""

from functools import cache

import numpy as np

from ..arrays import Array


@cache
def window_edges(first: int, reach: int, count: int) -> tuple[int, ...]:
    """The lags that part up to `count` windows between the lags `first` and `reach`."""
    edges = [first]
    for left in range(count, 0, -1):
        if edges[-1] <= reach:
            age = edges[-1] + 1
            edges.append(max(round(age * ((reach + 2) / age) ** (1 / left)) - 1, age))
    return tuple(edges)


def window_sums(signal: Array, edges: tuple[int, ...], stride: int = 1) -> Array:
    """A row for each window, at every `stride`-th sample. Before the signal it counts as zero."""
    reach, samples = edges[-1], len(signal)
    total = np.zeros(reach + samples)
    np.cumsum(signal, out=total[reach:])
    ends = np.array([total[reach - lag : reach - lag + samples : stride] for lag in edges])
    return np.asarray(ends[:-1] - ends[1:])
