"""The polynomial NARX estimator."""

import math
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from ...core.arrays import Array, extremes
from ...core.errors import EstimationError
from ...core.maths.monomials import monomials
from ...core.models.narx import NARXModel
from ...core.record import Record
from ...core.settings import Count, Order
from ..base import Lags
from ..numerics.fitting import scalings
from ..numerics.runs import Runs
from ..self_sizing import SelfSizing
from .sizing import about_zero, sized

# Where lags are left out, each degree gets as many as these two limits allow.
_USUAL_LAGS = 20
_USUAL_CANDIDATES = 300
_USUAL_DEGREE = 3
# Their products with each other take 200 MB.
_MOST_CANDIDATES = 5000
# Beyond this many standard deviations from zero, the powers of a signal are hard to tell apart.
_NEAR_ZERO = 5.0


class NARX(SelfSizing[NARXModel]):
    """y[k] = a polynomial in past outputs and inputs + e, with few terms out of many.

    Forward regression ranks the terms, and free runs on held-out samples choose their number and
    degree. Noise on the measured output biases it. See Chen, Billings and Luo, "Orthogonal least
    squares methods and their application to non-linear system identification".

    Examples
    --------
    >>> u, y = np.random.default_rng(0).uniform(-1, 1, 300), np.zeros(300)
    >>> for k in range(2, 300):
    ...     y[k] = 0.5 * y[k - 1] + u[k - 2] - 0.3 * u[k - 1] * y[k - 1]
    >>> print(NARX().fit(Record(u, y)))
    NARX model, dt = 1 s
    y[k] = + 0.5 y[k-1]
           + 1 u[k-2]
           - 0.3 u[k-1] y[k-1]
    """

    kind = "narx"

    na: Order | None = None
    """The lags of each output; if left out, up to 20, and fewer in terms of a higher degree."""
    nb: Count | None = None
    """The lags of each input, from `nk` on; if left out, likewise."""
    degree: Count | None = None
    """The most factors in a term; if left out, 3, or less where the signals are many."""
    max_terms: Count = 60
    """The most terms in one output's equation."""
    offset: bool = True
    """Whether to allow a constant, and deviations from the means where they take fewer terms."""

    def _fit(self, records: Sequence[Record]) -> NARXModel:
        u, y = scalings(records, self.offset)
        runs, inputs = Runs.of(records, u, y, shortest=8), len(u.spread)
        factors = self._candidates(runs, self._first_lags(records))
        signals = np.hstack([runs.u, runs.y])
        blank = NARXModel(
            inputs=inputs,
            centre=np.zeros(signals.shape[1]),
            seen=extremes(signals),
            factors=factors,
            output_of=np.zeros(len(factors), dtype=np.int64),
            weights=np.zeros(len(factors)),
            dt=records[0].dt,
        )
        model = sized(blank, signals, runs.spans, self.max_terms)
        runs.check_excitation()
        centre, spread = np.append(u.centre, y.centre), np.append(u.spread, y.spread)
        nonlinear = (model.factors[:, 1:] >= 0).any()
        if self.offset and nonlinear and (np.abs(centre) < _NEAR_ZERO * spread).all():
            model = about_zero(model, signals, runs.spans, centre / spread)
        units = np.where(model.factors < 0, 1.0, spread[model.factors % len(spread)]).prod(axis=1)
        weights = model.weights * y.spread[model.output_of] / units
        origin = np.zeros(len(centre)) if model.centre.any() else centre
        return replace(model, weights=weights, centre=origin, seen=centre + spread * model.seen)

    def _candidates(self, runs: Runs, nk: Lags) -> Array:
        """Their factors, by rising degree."""
        inputs, outputs = len(nk), runs.y.shape[1]
        width, highest = inputs + outputs, self.degree or _USUAL_DEGREE
        usual = min(max(int(np.diff(runs.bounds).max()) // (10 * width), 1), _USUAL_LAGS)

        def variables(lags: int) -> list[int]:
            na = lags if self.na is None else self.na
            own = [range(nk[i], nk[i] + (self.nb or lags + (nk[i] == 0))) for i in range(inputs)]
            own += [range(1, na + 1)] * outputs
            return sorted(lag * width + signal for signal in range(width) for lag in own[signal])

        def count(lags: int, degree: int) -> int:
            return math.comb(len(variables(lags)) + degree - 1, degree)

        tables = [monomials([], 0, highest)] * self.offset
        lags_given = self.na is not None and self.nb is not None
        for degree in range(1, highest + 1):
            fitting = (n for n in range(usual, 0, -1) if count(n, degree) <= _USUAL_CANDIDATES)
            lags, total = next(fitting, 1), sum(map(len, tables))
            limit = _MOST_CANDIDATES if lags_given else 3 * _USUAL_CANDIDATES
            if self.degree is None and degree > 1 and total + count(lags, degree) > limit:
                break
            if total + count(lags, degree) > _MOST_CANDIDATES:
                raise EstimationError(
                    f"degree {degree} in {len(variables(lags))} lagged signals gives "
                    f"{total + count(lags, degree)} candidate terms, and the most is "
                    f"{_MOST_CANDIDATES}; lower degree, na or nb"
                )
            tables.append(monomials(variables(lags), degree, highest))
        return np.vstack(tables)
