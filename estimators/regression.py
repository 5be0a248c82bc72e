"""Regressors, linear least squares and covariance. A regressor is a row; a sample is a column."""

import warnings
from collections.abc import Iterable, Sequence

import numpy as np

from ..core.arrays import Array
from ..core.errors import ExcitationWarning


def lagged(
    terms: Iterable[tuple[Array, Iterable[int]]], first: int, constant: bool = False
) -> Array:
    """Rows signal[t - lag] for t = first, first + 1, ..., for each (signal, lags) of `terms`.

    A sample before the signal's start counts as zero. `constant` appends a row of ones.
    """
    terms = list(terms)
    samples = max(len(terms[0][0]) - first, 0)
    wanted = [(signal, lag) for signal, lags in terms for lag in lags]
    rows = np.empty((len(wanted) + constant, samples))
    for row, (signal, lag) in zip(rows, wanted, strict=False):
        early = min(max(lag - first, 0), samples)
        row[:early] = 0
        row[early:] = signal[first - lag + early : first - lag + samples]
    rows[len(wanted) :] = 1
    return rows


def joined(parts: Sequence[Array]) -> Array:
    """The samples of several experiments, one after the other."""
    return parts[0] if len(parts) == 1 else np.concatenate(parts, axis=-1)


def normalised(gram: Array) -> tuple[Array, Array]:
    """A Gram matrix scaled to a unit diagonal, and the norms that it was divided by."""
    norms = np.sqrt(np.diag(gram))
    norms[norms < 1e-100] = 1
    return gram / norms / norms[:, None], norms


def least_squares(regressors: Array, target: Array) -> Array:
    """The θ that minimises ‖target - θ regressors‖; the smallest such θ if there are many."""
    if not len(regressors):
        return np.zeros(0)
    gram, norms = normalised(regressors @ regressors.T)
    values, vectors = np.linalg.eigh(gram)
    if values[0] < 1e-9:  # too ill-conditioned for normal equations
        return np.asarray(np.linalg.lstsq(regressors.T / norms, target, rcond=1e-11)[0] / norms)
    inverse = (vectors / values) @ vectors.T / norms / norms[:, None]
    theta: Array = inverse @ (regressors @ target)
    if values[0] < 1e-3:  # one refinement wins back the digits that squaring lost
        theta += inverse @ (regressors @ (target - theta @ regressors))
    return theta


def inverse_gram(sensitivities: Array) -> tuple[Array, Array]:
    """The pseudo-inverse of ΨΨ', and a mask of the parameters that Ψ does not determine."""
    gram, norms = normalised(sensitivities @ sensitivities.T)
    values, vectors = np.linalg.eigh(gram)
    if values.size and values[0] < 1e-11:  # squaring cannot tell poor from none; Ψ itself can
        triangle = np.asarray(np.linalg.qr(sensitivities.T / norms, mode="r"))
        vectors, singular, _ = np.linalg.svd(triangle.T)
        values = np.concatenate([singular**2, np.zeros(len(vectors) - len(singular))])
    seen = values > 1e-17
    inverse = (vectors[:, seen] / values[seen]) @ vectors[:, seen].T
    undetermined = (vectors[:, ~seen] ** 2).sum(axis=1) > 1e-8
    return inverse / norms / norms[:, None], undetermined


def mark_undetermined(covariance: Array, undetermined: Array, names: Iterable[str]) -> Array:
    """Give such parameters infinite variance, and warn about them."""
    if not undetermined.any():
        return covariance
    listed = ", ".join(name for name, lost in zip(names, undetermined, strict=True) if lost)
    warnings.warn(
        f"the data do not excite the model: they do not determine {listed}; "
        "use a richer input or lower orders",
        ExcitationWarning,
        stacklevel=2,
    )
    marked = np.where(undetermined | undetermined[:, None], 0.0, covariance)
    marked[undetermined, undetermined] = np.inf
    return marked


def autoregression(residuals: Array) -> tuple[Array, float]:
    """An AR polynomial with its order by BIC, and the share of the variance that it leaves."""
    samples = len(residuals)
    lags = range(min(20, samples // 10) + 1)
    covariances = np.array([residuals[lag:] @ residuals[: samples - lag] for lag in lags])
    polynomial, share = np.ones(1), 1.0
    best, lowest = (polynomial, share), 0.0
    for order in lags[1:]:  # Levinson's recursion, whose polynomials are always stable
        reflection = -(polynomial @ covariances[order:0:-1]) / (share * covariances[0])
        polynomial = np.append(polynomial, 0.0)
        polynomial, share = polynomial + reflection * polynomial[::-1], share * (1 - reflection**2)
        criterion = samples * np.log(share) + order * np.log(samples)
        if criterion < lowest:
            best, lowest = (polynomial, share), criterion
    return best
