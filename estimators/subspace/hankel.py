"""Block Hankel matrices, compressed so that their size does not grow with the record."""

from collections.abc import Callable, Iterable, Iterator, Sequence

import numpy as np
import scipy

from ...core.arrays import Array
from ..numerics.regression import normalised

#: Data pass through in blocks of about this many numbers.
BLOCK = 500_000


def compressed(blocks: Callable[[], Iterable[Array]], gram: Array | None = None) -> Array:
    """A lower-triangular L with L L' = H H', where `blocks()` yields H's columns in portions.

    A regression between rows of L has the solution and the residual products of that between the
    same rows of H. `gram` is H H', where the caller has a quicker way to it.
    """
    if gram is None:
        gram = np.asarray(sum(block @ block.T for block in blocks()))
    gram, norms = normalised(gram)
    factor = _cholesky(gram)
    if factor is not None:
        return np.asarray(norms[:, None] * factor)
    triangle = np.zeros_like(gram)
    for block in blocks():
        triangle = np.asarray(np.linalg.qr(np.vstack([triangle, block.T]), mode="r"))
    return triangle.T


def coefficients(targets: Array, regressors: Array) -> Array:
    """The smallest Θ that minimises ‖targets - Θ regressors‖, for rows of comparable size."""
    factor = _cholesky(regressors @ regressors.T) if len(regressors) else None
    if factor is None:
        return np.asarray(np.linalg.lstsq(regressors.T, targets.T, rcond=1e-8)[0].T)
    return np.asarray(scipy.linalg.lapack.dpotrs(factor, regressors @ targets.T, lower=True)[0].T)


def _cholesky(gram: Array) -> Array | None:
    """None for nearly exact data, where squaring has cost too many digits."""
    factor, failed = scipy.linalg.lapack.dpotrf(gram, lower=True)
    if failed or np.diag(factor).min() ** 2 < 1e-7 * max(gram.max(), 1.0):
        return None
    return np.asarray(factor)


def _window_gram(signal: Array, span: int) -> Array:
    """H H' for columns [1, a window]. Along a diagonal, only the record's two ends change it."""
    count, channels = len(signal) - span + 1, signal.shape[1]
    head, tail = signal[: span - 1].ravel(), signal[count:].ravel()
    change = np.outer(tail, tail) - np.outer(head, head)
    gram = np.empty((1 + span * channels,) * 2)
    sums = np.cumsum([signal[:count].sum(axis=0), *(tail - head).reshape(-1, channels)], axis=0)
    gram[0] = gram[:, 0] = np.append(count, sums)
    inner = gram[1:, 1:]
    rows = np.ascontiguousarray(signal.T)
    for one, other in np.ndindex(channels, channels):
        inner[one, other::channels] = np.correlate(rows[other], rows[one, :count])
    inner[:, :channels] = inner[:channels].T.copy()
    for row in range(0, len(change), channels):
        above = slice(row, row + channels)
        inner[channels:, channels:][above] = inner[above, :-channels] + change[above]
    return gram


class Hankel:
    """Windows of `past` + `future` samples of (u, y), with their mean removed if `centred`.

    Time 0 is the first sample of the future.
    """

    def __init__(
        self, signals: Sequence[Array], inputs: int, past: int, future: int, centred: bool
    ) -> None:
        self.inputs, self.outputs = inputs, signals[0].shape[1] - inputs
        self.past, self.future = past, future
        span, channels = past + future, signals[0].shape[1]
        signals = [signal for signal in signals if len(signal) >= span]
        self.windows = sum(len(signal) - span + 1 for signal in signals)

        def blocks() -> Iterator[Array]:
            step = max(BLOCK // (span * channels), 4 * span * channels)
            for signal in signals:
                rows = np.ascontiguousarray(signal.T)
                for first in range(0, len(signal) - span + 1, step):
                    count = min(step, len(signal) - span + 1 - first)
                    block = np.ones((centred + span * channels, count))
                    for shift, part in enumerate(
                        block[centred:].reshape(span, channels, -1), first
                    ):
                        part[:] = rows[:, shift : shift + count]
                    yield block

        gram = np.asarray(sum(_window_gram(signal, span) for signal in signals))
        first = int(not centred)
        factor = compressed(blocks, gram[first:, first:])[centred:, centred:] / np.sqrt(
            self.windows
        )
        self._factor = factor.reshape(span, channels, -1)

    def _rows(self, first: int, stop: int, channels: slice) -> Array:
        chosen = self._factor[self.past + first : self.past + stop, channels]
        return np.reshape(chosen, (-1, chosen.shape[-1]))

    def u(self, first: int, stop: int) -> Array:
        return self._rows(first, stop, slice(self.inputs))

    def y(self, first: int, stop: int) -> Array:
        return self._rows(first, stop, slice(self.inputs, None))

    def both(self, first: int, stop: int) -> Array:
        return self._rows(first, stop, slice(None))
