"""A first guess of each input's delay, from one table of regressors."""

import math
from collections.abc import Sequence
from functools import cache

import numpy as np

from ...core.arrays import Array
from ...core.gaps import bridged
from ...core.maths.regression import invert, joined, lagged
from ...core.maths.scaling import Scaling
from ...core.record import Record
from ..base import Lags
from .candidates import descend

# The lags of an ARX model that is long enough to stand in for any of the families.
_LAGS = 8
# The longest delay looked for, in samples over all inputs, unless the caller knows better.
_REACH = 250


def longest_delay(records: Sequence[Record], reach: int | None) -> int:
    """That is looked for, in samples."""
    longest, inputs = max(map(len, records)), records[0].u.shape[1]
    usual = min(_REACH // inputs, longest // (2 + inputs))
    return max(usual if reach is None else min(reach, 3 * longest // 4), 1)


def guess_delays(records: Sequence[Record], direct: bool, reach: int | None = None) -> Lags:
    """Slide a long ARX model's input terms to where they fit best, then drop the idle first ones.

    With `direct`, an input may act within the same sample. Outputs pool their evidence.
    """
    inputs, longest = records[0].u.shape[1], max(map(len, records))
    lags = int(np.clip(longest // (8 * (inputs + 1)), 1, _LAGS))
    last = longest_delay(records, reach)
    grams, samples = _grams(records, lags, last + lags)
    if samples < 3 * lags * (inputs + 1):
        return (1,) * int(inputs)

    @cache
    def deviance(spans: tuple[range, ...]) -> float:
        """-2 log likelihood, with Schwarz's penalty, of the model with these lags of each input."""
        used = [index * (last + lags) + lag for index, span in enumerate(spans) for lag in span]
        used += range(inputs * (last + lags), len(grams[0]) - 1)
        total = len(grams) * len(used) * math.log(samples)
        for gram in grams:
            cross, inverse = gram[used, -1], invert(gram[np.ix_(used, used)], 1e-11)[0]
            left = float(np.nan_to_num(gram[-1, -1] - cross @ inverse @ cross, nan=samples))
            total += samples * math.log(max(left / samples, 1e-9))
        return total

    def windows(firsts: Lags) -> tuple[range, ...]:
        return tuple(range(first, first + lags) for first in firsts)

    # Half a window apart, one of them holds the start of the response.
    places = range(int(not direct), last + 1, max(lags // 2, 1))
    found = descend(lambda at: deviance(windows(at)), [places] * inputs, (places[0],) * inputs)
    ends = [first + lags for first in found]
    firsts = [range(max(first - lags, places[0]), first + lags) for first in found]
    return descend(lambda at: deviance(tuple(map(range, at, ends))), firsts, found)


def _grams(records: Sequence[Record], lags: int, span: int) -> tuple[list[Array], int]:
    """For each output, of: `span` lags of each input, its own lags, a constant, and itself."""
    u_scale, y_scale = (Scaling.of([getattr(r, s) for r in records], centred=True) for s in "uy")
    grams, samples = [], 0
    # Before a record, each input is taken to have stood at its first value. Leaving those samples
    # out would lose the step of a step test.
    inputs = [np.pad(u_scale.apply(each.u), ((span, 0), (0, 0)), "edge").T for each in records]
    past = joined([lagged([(row, range(span)) for row in u], span + lags) for u in inputs])
    for index in range(len(y_scale.spread)):
        outputs = [y_scale.apply(each.y)[:, index] for each in records]
        held = [bridged(y[:, None], held=True)[:, 0] for y in outputs]  # as from a slow analyser
        own = joined([lagged([(y, range(1, lags + 1))], lags, constant=True) for y in held])
        rows = np.vstack([past, own, joined([y[lags:] for y in outputs])])
        if not (present := ~np.isnan(rows.sum(axis=0))).all():
            rows = rows[:, present]
        grams.append(rows @ rows.T)
        samples = min(samples or rows.shape[1], rows.shape[1])
    return grams, samples
