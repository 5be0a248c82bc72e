"""Criteria for choosing between model orders. V is the loss, d the parameters, N the samples."""

import math

import numpy as np

from ..arrays import Array


def aic(loss: float, parameters: float, samples: int) -> float:
    """Akaike's information criterion, ln V + 2 d / N."""
    return math.log(loss) + 2 * parameters / samples


def bic(loss: float, parameters: float, samples: int) -> float:
    """Schwarz's Bayesian information criterion, ln V + d ln N / N."""
    return math.log(loss) + parameters * math.log(samples) / samples


def fpe(loss: float, parameters: float, samples: int) -> float:
    """Akaike's final prediction error, V (1 + d/N) / (1 - d/N)."""
    if parameters >= samples:
        return math.inf
    return loss * (samples + parameters) / (samples - parameters)


def determinant_loss(covariance: Array) -> float:
    """V for errors in units of their outputs' spread.

    Errors below 1e-7 of that spread count as equal, so that rounding cannot choose between models
    that all fit exactly.
    """
    values = covariance if covariance.size == 1 else np.linalg.eigvalsh(covariance)
    return float(np.maximum(values, 1e-14).prod())


def vaf_percent(measured: Array, errors: Array) -> Array:
    """The variance accounted for, 100 (1 - var e / var y), for each column; NaN if y is flat."""
    variance = measured.var(axis=0)
    with np.errstate(over="ignore", invalid="ignore"):
        left = np.nan_to_num(errors.var(axis=0), nan=np.inf, posinf=np.inf)
    return np.asarray(100 * (1 - left / np.where(np.ptp(measured, axis=0) > 0, variance, np.nan)))
