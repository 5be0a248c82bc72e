"""Polynomials in ascending powers of q^-1."""

import math
from functools import reduce

import numpy as np
import scipy
from numpy.typing import ArrayLike

from ..arrays import Array, ConstVector, Matrix, Vector
from .compiled import Kernel


def monic(coefficients: Array) -> Array:
    """1 + c1 q^-1 + c2 q^-2 + ..."""
    polynomial = np.empty(len(coefficients) + 1)
    polynomial[0], polynomial[1:] = 1, coefficients
    return polynomial


def roots_of(polynomial: ArrayLike) -> Array:
    """As `np.roots` for a first term that is not zero, always complex, in a fifth of its time."""
    real, imaginary = _roots(np.asarray(polynomial, dtype=float))
    return np.asarray(real + 1j * imaginary)


def _roots(polynomial: Array) -> tuple[Array, Array]:
    order = len(polynomial) - 1
    if order < 1:
        return np.zeros(0), np.zeros(0)
    companion = np.empty((order, order))
    if not _fill_companion(np.ascontiguousarray(polynomial), companion):
        raise np.linalg.LinAlgError("a polynomial's coefficients are not finite")
    real, imaginary = scipy.linalg.lapack.dgeev(companion.T, 0, 0, 4 * order, 1)[:2]
    return real, imaginary


@Kernel
def _fill_companion(polynomial: ConstVector, transposed: Matrix) -> bool:
    total = 0.0
    for i in range(len(transposed)):
        for j in range(len(transposed)):
            transposed[i, j] = j == i + 1
        transposed[i, 0] = -polynomial[i + 1] / polynomial[0]
        total += transposed[i, 0]
    return math.isfinite(total)


def from_roots(roots: ArrayLike) -> Array:
    """The monic polynomial of real roots and conjugate pairs; 1 for none."""
    roots = np.asarray(roots, dtype=complex)
    polynomial = np.empty(roots.size + 1)
    _with_roots_inside(roots.real.flatten(), roots.imag.flatten(), np.inf, False, polynomial)
    return polynomial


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
    values = np.zeros(np.shape(shift), np.result_type(polynomial, shift))
    for term in polynomial[::-1].tolist():  # in place, which `np.polyval` is not
        values *= shift
        values += term
    return values


def root_radius(polynomial: ArrayLike) -> float:
    """The largest modulus of a root in q; below 1 means that 1/polynomial is stable."""
    terms = np.asarray(polynomial, dtype=float)
    terms = terms if terms[0] else terms[first_lag(terms) :]
    return float(np.hypot(*_roots(terms)).max(initial=0.0))


def is_stable(polynomial: Array, radius: float = 1.0) -> bool:
    """Whether every root lies inside `radius`, by the Schur-Cohn recursion."""
    return _schur_cohn(np.ascontiguousarray(polynomial, dtype=float), radius)


@Kernel
def _schur_cohn(polynomial: ConstVector, radius: float) -> bool:
    terms = np.empty(len(polynomial))
    for lag in range(len(terms)):
        terms[lag] = polynomial[lag] / radius**lag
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
    moved = np.empty(len(polynomial))
    _with_roots_inside(*_roots(np.asarray(polynomial, dtype=float)), radius, reflect, moved)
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
