"""Start values, from the data alone.

A long ARX model is consistent in open and closed loop, and needs no search. Its residuals stand in
for the innovations (Hannan and Rissanen), and Steiglitz-McBride steps reduce its response to the
wanted order. Plainer starts follow, for data on which that one leads to a local minimum.
"""

from collections.abc import Iterator, Sequence
from statistics import median_low

import numpy as np

from ....core.arrays import Array
from ....core.maths.filtering import ONE, filtered
from ....core.maths.polynomials import from_roots, monic, pad, stabilise
from ....core.maths.regression import joined, lagged, least_squares
from .predictor import Predictor

_START_RADIUS = 0.9995


class LongModel:
    """A high-order ARX fit: its polynomials, innovations and unbiased residual variance."""

    def __init__(self, predictor: Predictor) -> None:
        s, segments = predictor.structure, predictor.segments
        typical = median_low(len(segment.target) for segment in segments)
        wanted = 8 + 2 * max(s.na, s.nc, s.nd, *s.nf)
        order = max(min(wanted, predictor.samples // (4 * (len(s.nb) + 1)), typical // 2), 1)
        lags = [range(own.start, own.stop + order - 1 if own else 0) for own in s.input_lags]
        first = s.memory + order
        rows = [
            lagged(
                [(each.y, range(1, order + 1)), *zip(each.u, lags, strict=True)], first, s.offset
            )
            for each in segments
        ]
        theta = least_squares(joined(rows), joined([each.y[first:] for each in segments]))
        self.innovations = [
            np.concatenate([np.zeros(order), each.y[first:] - theta @ part])[: len(each.target)]
            for each, part in zip(segments, rows, strict=True)
        ]
        self.a, self.b = monic(-theta[:order]), []
        at = order
        for own in lags:
            self.b.append(np.concatenate([np.zeros(own.start), theta[at : at + len(own)]]))
            at += len(own)
        self.parameters = len(theta)
        spare = sum(part.shape[1] for part in rows) - len(theta)
        self.variance = sum(float(e @ e) for e in self.innovations) / spare if spare > 0 else 0.0


def start_values(predictor: Predictor, long: LongModel) -> Iterator[Array]:
    """Candidates for θ, the most promising first."""
    s = predictor.structure
    if not any(s.nf):
        if s.nc and not s.nd:
            yield _regression(predictor, long.innovations)
        plain = _regression(predictor)
        yield _with_noise_model(predictor, plain, long) if s.nd else plain
        if s.nc and s.na:  # noise on the output alone makes C equal to A
            theta = _regression(predictor, long.innovations)
            theta[s.c] = pad(theta[s.a], s.nc)[: s.nc]
            yield s.stable(theta, reflect=True, radius=0.98)
        return
    for source in ("long model", "data", 0.5, 0.95, -0.3, 0.995):
        theta = np.zeros(predictor.size)
        for index, (b, f) in enumerate(zip(s.b, s.f, strict=True)):
            if isinstance(source, float):
                theta[f] = from_roots([source] * s.nf[index])[1:]
                continue
            pairs = [(each.u[index], each.y) for each in predictor.segments]
            if source == "long model" and s.nb[index]:
                pairs = [
                    (np.convolve(u, long.a)[: len(u)], np.convolve(u, long.b[index])[: len(u)])
                    for u, _ in pairs
                ]
            theta[b], theta[f] = _steiglitz_mcbride(pairs, s.input_lags[index], s.nf[index])
        # B from the long model is right in closed loop too, so it is kept.
        first_free = s.constant.start if source == "long model" else 0
        yield _with_noise_model(predictor, _linear_part(predictor, theta, first_free), long)


def _regression(predictor: Predictor, innovations: Sequence[Array] | None = None) -> Array:
    """A, B and the offset by least squares; with innovations as regressors, C too."""
    s = predictor.structure
    rows = [each.regressors for each in predictor.segments]
    places = [*range(s.na + sum(s.nb)), *range(s.constant.start, s.size)]
    if innovations:
        noise = (lagged([(-each, range(1, s.nc + 1))], 0) for each in innovations)
        rows = [np.vstack(pair) for pair in zip(rows, noise, strict=True)]
        places += range(s.c.start, s.c.stop)
    theta, target = np.zeros(s.size), joined([each.target for each in predictor.segments])
    theta[places] = -least_squares(joined(rows), target)
    return s.stable(theta, reflect=True, radius=_START_RADIUS)


def _steiglitz_mcbride(
    pairs: Sequence[tuple[Array, Array]], lags: range, nf: int
) -> tuple[Array, Array]:
    """The coefficients of B and F from pairs of input and output, by prefiltered ARX fits."""
    f, first = ONE, max(nf, lags.stop - 1)
    for _ in range(3 if nf else 1):
        signals = [filtered(ONE, f, np.array(pair)) for pair in pairs]
        rows = [lagged([(u, lags), (-y, range(1, nf + 1))], first) for u, y in signals]
        theta = least_squares(joined(rows), joined([y[first:] for _, y in signals]))
        f = stabilise(monic(theta[len(lags) :]), _START_RADIUS, reflect=True)
    return theta[: len(lags)], f[1:]


def _linear_part(predictor: Predictor, theta: Array, first_free: int) -> Array:
    """For fixed F, solve for those of A, B and the offset from `first_free` on."""
    s = predictor.structure
    free = np.arange(predictor.size) >= first_free
    free[s.f[0].start : s.d.stop] = False
    if free.any():
        errors, sensitivities = predictor(theta)
        if np.isfinite(errors @ errors):  # rounding can move a many-fold pole out of the circle
            theta[free] -= least_squares(sensitivities()[free], errors)
    return theta


def _with_noise_model(predictor: Predictor, theta: Array, long: LongModel) -> Array:
    """C and D from the disturbance that θ leaves."""
    s = predictor.structure
    if not (s.nc or s.nd):
        return theta
    ends = np.cumsum([len(segment.target) for segment in predictor.segments])
    disturbances = np.split(predictor(theta)[0], ends[:-1])  # C and D are still 1
    rows = [
        lagged([(e, range(1, s.nc + 1)), (-v, range(1, s.nd + 1))], 2 * s.nd)
        for e, v in zip(long.innovations, disturbances, strict=True)
    ]
    target = joined([v[2 * s.nd :] for v in disturbances])
    theta[s.c.start : s.d.stop] = least_squares(joined(rows), target)
    return s.stable(theta, reflect=True, radius=_START_RADIUS)


def with_mean_offset(predictor: Predictor, theta: Array) -> Array:
    """θ with the offset that puts the free run through the middle of the data."""
    s, plain = predictor.structure, theta.copy()
    plain[s.c.start : s.d.stop] = 0
    centred = theta.copy()
    centred[s.constant] = _linear_part(predictor, plain, s.constant.start)[s.constant]
    return centred
