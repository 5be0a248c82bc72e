"""Slowing a record down without folding noise into the band of interest."""

from numbers import Integral

import numpy as np

from .arrays import Array
from .errors import InputError
from .record import Record

# A Kaiser window over ±8 new periods: what would fold below 0.75 of the new Nyquist frequency is
# 60 dB down.
_REACH, _SHAPE = 8, 5.65


def decimate(record: Record, factor: int, anti_alias: bool = True) -> Record:
    """The record at `factor` times its period.

    One linear-phase low-pass filter acts on all signals, so it cancels between input and output.
    Outputs are also averaged over the last new period, which puts in the lag of the longer hold:
    a model of the result is that of the plant with its input held for the new period.

    The filter costs about 8 new samples at each end, and a missing sample spreads as far. Without
    `anti_alias`, every `factor`-th sample is kept as it is. The controller is dropped, since its
    law belongs to the old period.

    Parameters
    ----------
    record : Record
        Of at least 17 times `factor` samples, and one more, for the filter.
    factor : int
        From 1.
    anti_alias : bool
        Whether to filter first.

    Examples
    --------
    >>> decimate(Record(u=np.ones(1000), y=np.ones(1000), dt=0.1), 10)
    Record(83 samples, dt=1, u -> y)
    """
    if isinstance(factor, bool) or not isinstance(factor, Integral) or factor < 1:
        raise InputError(f"factor: expected a whole number from 1, found {factor!r}")
    if factor == 1:
        return record
    held = sampled = np.ones(1)
    if anti_alias:
        ticks = np.arange(-_REACH * factor, _REACH * factor + 1)
        taps = np.sinc(ticks / factor) * np.kaiser(len(ticks), _SHAPE)
        # A whole new period longer than the taps, so that the new samples fall on the old grid.
        held = np.pad(taps / taps.sum(), (0, factor))
        sampled = np.convolve(held, np.full(factor, 1 / factor))[: len(held)]
    if len(record) < len(held):
        raise InputError(
            f"the record is too short: it has {len(record)} samples, and the anti-alias filter "
            f"for a factor of {factor} spans {len(held)}"
        )

    def slowed(signal: Array, weights: Array) -> Array:
        windows = np.lib.stride_tricks.sliding_window_view(signal, len(weights), axis=0)
        return np.asarray(np.einsum("...i,i->...", windows[::factor], weights[::-1]))

    return record.replace(
        u=slowed(record.u, held),
        y=slowed(record.y, sampled),
        r=None if record.r is None else slowed(record.r, held),
        channels={name: slowed(signal, sampled) for name, signal in record.channels.items()},
        dt=record.dt * factor,
        controller=None,
        baseline=record.baseline and decimate(record.baseline, factor, anti_alias),
    )
