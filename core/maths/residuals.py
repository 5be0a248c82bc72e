"""What a model leaves unexplained, and whether that is more than chance."""

from dataclasses import dataclass

import numpy as np
import scipy
from numpy.typing import ArrayLike

from ..arrays import Array, columns
from ..errors import InputError
from .criteria import Z95


@dataclass(frozen=True, eq=False)
class CorrelationTest:
    """A chi-square test that residuals are uncorrelated with the past of some signals."""

    lags: Array
    correlation: Array
    """Of residual[k] with signal[k - lag], shape (lags, outputs, signals)."""
    bound: Array
    """Chance keeps 95% of the correlations within ± this, shape (outputs, signals)."""
    statistic: float
    degrees: int

    @property
    def p_value(self) -> float:
        """How often a right model gives a statistic this large; below 0.01 is clear evidence."""
        return float(scipy.special.chdtrc(self.degrees, self.statistic)) if self.degrees else 1.0


def whiteness_test(residuals: ArrayLike, lags: int = 20, fitted: int = 0) -> CorrelationTest:
    """The Ljung-Box test, in Hosking's form for several outputs. NaN marks a missing sample.

    Parameters
    ----------
    residuals : array of shape (samples,) or (samples, outputs)
        In any units.
    lags : int
        The longest lag in samples, up to half of them.
    fitted : int
        On the data of the fit, the number of the noise model's coefficients; the test is too
        lenient without it.

    Examples
    --------
    >>> noise = np.random.default_rng(0).standard_normal(500)
    >>> whiteness_test(noise).p_value > 0.01, whiteness_test(noise[1:] + noise[:-1]).p_value > 0.01
    (True, False)
    """
    e = _standardised(residuals, "residuals", lags)
    present: Array = ~np.isnan(e.sum(axis=1))
    samples = int(present.sum())
    basis = _span(e[present]) * np.sqrt(samples)
    white = np.zeros((len(e), basis.shape[1]))
    white[present] = basis
    statistic, degrees = 0.0, 0
    for lag in range(1, lags + 1):
        if pairs := np.count_nonzero(present[lag:] & present[:-lag]):
            statistic += float(((white[lag:].T @ white[:-lag]) ** 2).sum()) / pairs
            degrees += white.shape[1] ** 2
    if fitted < 0 or 0 < degrees <= fitted:
        raise InputError(f"fitted: expected 0 to {degrees - 1} for {lags} lags, found {fitted}")
    shifts = np.arange(1, lags + 1)
    bound = np.full((e.shape[1],) * 2, Z95 / np.sqrt(max(samples, 1)))
    statistic *= 1 + 2 / max(samples, 1)
    return CorrelationTest(
        shifts, _correlation(e, e, shifts), bound, statistic, max(degrees - fitted, 0)
    )


def input_correlation_test(residuals: ArrayLike, u: ArrayLike, lags: int = 20) -> CorrelationTest:
    """Whether the inputs at lags 1 to `lags` explain the residuals. NaN marks a missing sample.

    The residuals' own past is allowed for first, as in Granger's causality test, so residuals and
    inputs may both be coloured. Lag 0 stays out, because feedback alone makes it correlate.

    Parameters
    ----------
    residuals : array of shape (samples,) or (samples, outputs)
        In any units.
    u : array of shape (samples,) or (samples, inputs)
        Likewise.
    lags : int
        The longest lag in samples, up to half of them.
    """
    e, inputs = _standardised(residuals, "residuals", lags), _standardised(u, "u", lags)
    if len(e) != len(inputs):
        raise InputError(f"u has {len(inputs)} samples, but the residuals have {len(e)}")
    shifts, own = np.arange(1, lags + 1), min(lags, 10, len(e) // 20)
    outputs, known = e.shape[1], 1 + own * e.shape[1]
    table = np.hstack(
        [np.ones((len(e) - lags, 1))]
        + [e[lags - lag : -lag] for lag in shifts[:own]]
        + [inputs[lags - lag : -lag] for lag in shifts]
        + [e[lags:]]
    )
    table = table[~np.isnan(table).any(axis=1)]
    if len(table) < 2 * table.shape[1]:
        raise InputError(
            f"lags: {lags} lags need {2 * table.shape[1]} samples with a complete past, "
            f"and there are {len(table)}"
        )
    past, rest = _span(table[:, :known]), table[:, known:]
    rest = rest - past @ (past.T @ rest)
    news, target = _span(rest[:, :-outputs]), _span(rest[:, -outputs:])
    canonical = np.minimum(np.linalg.svd(news.T @ target, compute_uv=False) ** 2, 1 - 1e-15)
    spare = len(table) - past.shape[1] - (news.shape[1] + target.shape[1] + 1) / 2  # Bartlett's
    # Two coloured signals correlate by chance more than two white ones do.
    colours = (np.einsum("lii->li", _correlation(each, each, shifts)) for each in (e, inputs))
    spread = np.maximum(1 + 2 * np.einsum("li,lj->ij", *colours), 1 / lags)
    return CorrelationTest(
        shifts,
        _correlation(e, inputs, shifts),
        Z95 * np.sqrt(spread / (len(table) + lags)),
        float(-spare * np.log1p(-canonical).sum()),
        news.shape[1] * target.shape[1],
    )


def _standardised(signal: ArrayLike, name: str, lags: int) -> Array:
    """With zero mean and unit variance; a constant becomes zero."""
    values = columns(signal, name)
    samples = int((~np.isnan(values)).sum(axis=0).min(initial=len(values)))
    if not 1 <= lags <= samples // 2:
        raise InputError(
            f"lags: expected 1 to half the samples of {name} ({samples // 2}), found {lags}"
        )
    moves = np.nanmax(values, axis=0) > np.nanmin(values, axis=0)
    spread = np.where(moves, np.nanstd(values, axis=0), np.inf)
    return np.asarray((values - np.nanmean(values, axis=0)) / spread)


def _span(table: Array) -> Array:
    """An orthonormal basis for columns of about unit variance, without what is only rounding."""
    basis, singular, _ = np.linalg.svd(table, full_matrices=False)
    return np.asarray(basis[:, singular > 1e-8 * np.sqrt(len(table))])


def _correlation(now: Array, past: Array, lags: Array) -> Array:
    counts = np.sqrt(np.outer((~np.isnan(now)).sum(axis=0), (~np.isnan(past)).sum(axis=0)))
    now, past = np.nan_to_num(now), np.nan_to_num(past)
    return np.array([now[lag:].T @ past[:-lag] / counts for lag in lags])
