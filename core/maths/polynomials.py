"""Polynomials in ascending powers of q^-1."""

import math
from functools import reduce

import numpy as np
import scipy
from numpy.typing import ArrayLike

from ..arrays import Array, ConstVector, Vector
from .compiled import Kernel


def monic(coefficients: Array) -> Array:
    """1 + c1 q^-1 + c2 q^-2 + ..."""
    polynomial = np.empty(len(coefficients) + 1)
    polynomial[0], polynomial[1:] = 1, coefficients
    return polynomial


def from_roots(roots: ArrayLike) -> Array:
    """The monic polynomial of real roots and conjugate pairs; 1 for none."""
    return np.atleast_1d(np.poly(np.asarray(roots))).real


def multiply(*factors: ArrayLike) -> Array:
    """The product of any number of polynomials."""
    return reduce(np.convolve, (np.asarray(factor, dtype=float) for factor in factors), np.ones(1))


def pad(polynomial: ArrayLike, length: int) -> Array:
    """The same polynomial with zeros for the higher lags, up to `length` coefficients."""
    coefficients = np.asarray(polynomial, dtype=float)
    padded = np.zeros(max(length, len(coefficients)))
    padded[: len(coefficients)] = coefficients
    return padded


def add(first: Array, second: Array) -> Array:
    """The sum of two polynomials."""
    total: Array = pad(first, len(second)) + pad(second, len(first))
    return total


def trim(polynomial: ArrayLike) -> Array:
    """Without trailing zeros, but with one coefficient at least."""
    coefficients = np.asarray(polynomial, dtype=float)
    used = np.flatnonzero(coefficients)
    return coefficients[: used[-1] + 1 if used.size else 1]


def first_lag(polynomial: Array) -> int:
    """The lag of the first term that is not zero; the length if there is none."""
    used = np.flatnonzero(polynomial)
    return int(used[0]) if used.size else len(polynomial)


def evaluate(polynomial: Array, shift: Array) -> Array:
    """The values at q^-1 = `shift`."""
    return np.polyval(polynomial[::-1], shift)


def root_radius(polynomial: ArrayLike) -> float:
    """The largest modulus of a root in q; below 1 means that 1/polynomial is stable."""
    terms = np.asarray(polynomial, dtype=float)
    # Most models have a polynomial of 1, and `np.roots` takes long to find no root.
    return float(np.abs(np.roots(terms)).max(initial=0.0)) if len(terms) > 1 else 0.0


def is_stable(polynomial: Array, radius: float = 1.0) -> bool:
    """Whether every root lies inside `radius`, by the Schur-Cohn recursion."""
    return _schur_cohn(np.array(polynomial, dtype=float), radius)


@Kernel
def _schur_cohn(terms: Vector, radius: float) -> bool:
    for lag in range(len(terms)):
        terms[lag] /= radius**lag
    for last in range(len(terms) - 1, 0, -1):
        reflection = terms[last] / terms[0]
        if not abs(reflection) < 1:
            return False
        for low in range(last // 2 + 1):
            one, other = terms[low], terms[last - low]
            terms[low], terms[last - low] = one - reflection * other, other - reflection * one
    return True


def stabilise(polynomial: Array, radius: float, reflect: bool = False) -> Array:
    """A monic polynomial with its outer roots moved onto `radius`, or mirrored inside first."""
    if is_stable(polynomial, radius):
        return polynomial
    if not math.isfinite(polynomial.sum()):
        raise np.linalg.LinAlgError("a polynomial's coefficients are not finite")
    # Searches along a bound spend their time here, and `np.roots` and `np.poly` take ten times it.
    companion = np.eye(len(polynomial) - 1, k=-1, order="F")
    companion[0] = polynomial[1:] / -polynomial[0]
    real, imaginary = scipy.linalg.lapack.dgeev(companion, 0, 0)[:2]
    moved = np.empty(len(polynomial))
    _with_roots_inside(real, imaginary, radius, reflect, moved)
    return moved


@Kernel
def _with_roots_inside(
    real: ConstVector, imaginary: ConstVector, radius: float, reflect: bool, polynomial: Vector
) -> None:
    terms = np.zeros(len(polynomial), dtype=np.complex128)
    terms[0] = 1
    for count in range(len(real)):
        root = complex(real[count], imaginary[count])
        size = max(abs(root), 1e-300)
        root *= min(size, 1 / size if reflect else size, radius) / size
        for lag in range(count + 1, 0, -1):
            terms[lag] -= root * terms[lag - 1]
    for lag in range(len(terms)):
        polynomial[lag] = terms[lag].real


def as_text(polynomial: Array, variable: str = "q^-", descending: bool = False) -> str:
    """For example ``1 - 0.8 q^-1``."""
    powers = range(len(polynomial) - 1, -1, -1) if descending else range(len(polynomial))
    text = ""
    for power, value in zip(powers, polynomial, strict=True):
        if value:
            term = f"{abs(value):.5g}" + (f" {variable}{power}" if power else "")
            text += f" {'-' if value < 0 else '+'} {term}"
    return ("-" if text.startswith(" -") else "") + text[3:] or "0"
