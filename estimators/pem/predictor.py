"""Prediction errors e = D/C (A y - sum of B/F u - offset) and their exact derivatives.

The errors are conditional on each experiment's first samples, which serve as the past of A, B and
D. The states of the filters 1/F cannot be read from the data, so their transient is estimated: for
each experiment a pulse response T / (product of all F), which stays well posed where two inputs
share a pole.
"""

from collections.abc import Callable, Sequence

import numpy as np

from ...core.arrays import Array
from ...core.filtering import divide_rows, filtered, multiply_rows
from ..regression import joined, lagged
from .structure import Structure, monic

_ONE = np.ones(1)


class Segment:
    """One experiment's scaled signals, with the regressors that do not depend on θ."""

    def __init__(self, structure: Structure, u: Array, y: Array) -> None:
        self.u, self.y = np.ascontiguousarray(u.T), y
        terms = [(y, range(1, structure.na + 1)), *zip(self.u, structure.input_lags, strict=True)]
        self.regressors = lagged(terms, structure.memory)
        self.target = y[structure.memory :]


class Predictor:
    """The objective of the search, over all experiments."""

    def __init__(self, structure: Structure, segments: Sequence[Segment]) -> None:
        self.structure, self.segments = structure, segments
        self.size = structure.size + len(segments) * sum(structure.nf)
        self.samples = sum(len(segment.target) - structure.nd for segment in segments)

    def _pulse(self, experiment: int) -> slice:
        """Where θ holds an experiment's T."""
        count = sum(self.structure.nf)
        first = self.structure.size + experiment * count
        return slice(first, first + count)

    def __call__(self, theta: Array) -> tuple[Array, Callable[[], Array]]:
        parts = [self._errors(theta, index) for index in range(len(self.segments))]
        errors = joined([errors for errors, _ in parts])
        return errors, lambda: joined([rows() for _, rows in parts])

    def _errors(self, theta: Array, experiment: int) -> tuple[Array, Callable[[], Array]]:
        s, segment, pulse = self.structure, self.segments[experiment], self._pulse(experiment)
        c, d, fs = monic(theta[s.c]), monic(theta[s.d]), [monic(theta[f]) for f in s.f]
        v = segment.target - theta[s.constant].sum()
        if s.na:
            v += theta[s.a] @ segment.regressors[s.a]
        responses = [np.dot(theta[b], segment.regressors[b]) for b in s.b]
        for f, w in zip(fs, responses, strict=True):
            divide_rows(f, w[None])
            v -= w
        errors = v.copy()
        if s.nd:
            multiply_rows(d, errors[None])
            errors[: s.nd] = 0
        transients = np.zeros((2, len(v)))  # the responses to T and to a unit pulse
        if any(s.nf):
            transients[0, s.nd : s.nd + sum(s.nf)], transients[1, s.nd] = theta[pulse], 1
            for f in fs:
                divide_rows(f, transients)
            errors -= transients[0]
        divide_rows(c, errors[None])

        def sensitivities() -> Array:
            rows = np.zeros((self.size, len(v)))
            rows[s.a], rows[s.constant] = segment.regressors[s.a], -1
            for b, f in zip(s.b, fs, strict=True):
                np.negative(segment.regressors[b], out=rows[b])
                divide_rows(f, rows[b])
            if s.nd:
                multiply_rows(d, rows[: s.f[0].start if s.f else s.c.start])
                multiply_rows(d, rows[s.constant])
                _delayed(v, rows[s.d])
            for place, f, w in zip(s.f, fs, responses, strict=True):
                if len(f) > 1:
                    _delayed(filtered(_ONE, f, filtered(d, _ONE, w) + transients[0]), rows[place])
            _delayed(-transients[1], rows[pulse], first=0)
            _delayed(-errors, rows[s.c])
            rows[:, : s.nd] = 0
            divide_rows(c, rows)
            return rows

        return errors, sensitivities


def _delayed(signal: Array, rows: Array, first: int = 1) -> None:
    """Fill rows of zeros with the signal at lags first, first + 1, ..."""
    for lag, row in enumerate(rows, first):
        row[lag:] = signal[: len(signal) - lag]
