"""State feedback by block solvents: pole placement with a matrix in place of each pole.

With m inputs and order n = l m, the loop x' = (A - B K) x has a characteristic matrix polynomial
D(λ) = I λ^l + D1 λ^(l-1) + ... + Dl. A right solvent S has S^l + D1 S^(l-1) + ... + Dl = 0, and a
left one the products reversed. The algebra is the same in continuous and discrete time. See Nail et
al., "Parametric identification and stabilization of turbo-compressor plant based on matrix fraction
description using experimental data".
"""

import warnings
from typing import Literal, TypeAlias, get_args

import numpy as np
import scipy
from numpy.typing import ArrayLike

from ..core.arrays import Array, frozen
from ..core.errors import InputError, PlantbenchWarning, SettingError, unknown
from ..core.maths.block_forms import balanced_rank, controllable_transform

Form: TypeAlias = Literal["diagonal", "controllable", "observable"]
Side: TypeAlias = Literal["right", "left"]


def block_solvents(
    poles: ArrayLike, size: int, form: Form = "diagonal", side: Side = "right"
) -> Array:
    """Solvents of shape (count, size, size), which take `size` poles each in the order given.

    A complex pole shares a solvent with its conjugate; at size 1 the solvents are complex instead.
    Companion matrices that all have one layout would make the Vandermonde matrix singular, so the
    later ones have their channels rotated. Only right observable ones do without.

    Parameters
    ----------
    poles : array of shape (count × size,)
        In the s-plane (1/s) or the z-plane, with complex ones in conjugate pairs.
    size : int
        The system's number of inputs.
    form : {"diagonal", "controllable", "observable"}
        The canonical form of each solvent.
    side : {"right", "left"}
        Whether they are right or left solvents.

    Examples
    --------
    >>> block_solvents([-1, -2, -3 + 1j, -3 - 1j], 2, "controllable").tolist()
    [[[-3.0, -2.0], [1.0, 0.0]], [[0.0, 1.0], [-10.0, -6.0]]]
    """
    _check_choice(form, Form, "form")
    _check_choice(side, Side, "side")
    values = np.ravel(poles).astype(complex)
    if size < 1 or not len(values) or len(values) % size or not np.isfinite(values).all():
        raise SettingError(
            "poles", f"expected a multiple of {size} finite values, found {len(values)}"
        )
    units = _real_or_pairs(values)
    if size == 1:
        return np.asarray(np.real_if_close(values)).reshape(-1, 1, 1)
    solvents = []
    for index, group in enumerate(_groups(units, size)):
        if form == "diagonal":
            blocks = [[[z.real, z.imag], [-z.imag, z.real]] if z.imag else z.real for z in group]
            solvents.append(scipy.linalg.block_diag(*blocks))
            continue
        roots = [*group, *(z.conjugate() for z in group if z.imag)]
        companion = scipy.linalg.companion(np.poly(roots).real)
        if (form, side) == ("observable", "right"):
            solvents.append(companion.T[::-1, ::-1])
            continue
        rotated = np.roll(companion, index * size**2 // len(values), axis=(0, 1))
        solvents.append(rotated if form == "controllable" else rotated.T)
    return np.array(solvents)


def block_vandermonde(solvents: ArrayLike, side: Side = "right") -> Array:
    """Right: block (i, j) is S_j to the power i. Left: it is S_i to the power j."""
    powers = _powers(solvents, side)[:-1]
    return np.vstack(powers) if side == "right" else np.vstack(powers).T


def solvent_polynomial(solvents: ArrayLike, side: Side = "right") -> Array:
    """[I, D1, ..., Dl] of the monic matrix polynomial that has these solvents."""
    *lower, highest = _powers(solvents, side)
    vandermonde = np.vstack(lower)
    if (rank := balanced_rank(vandermonde)) < len(vandermonde):
        raise InputError(
            f"solvents: the {side} block Vandermonde matrix is singular (rank {rank} of "
            f"{len(vandermonde)}); use distinct poles, or another form or side"
        )
    row = -np.linalg.solve(vandermonde.T, highest.T).T
    if np.abs(row.imag).max() > 1e-6 * np.abs(row).max():
        raise InputError("solvents: complex ones must come in conjugate pairs")
    polynomial = np.array([np.eye(len(row)), *np.hsplit(row.real, len(lower))[::-1]])
    return polynomial if side == "right" else polynomial.transpose(0, 2, 1)


def solvent_gain(a: ArrayLike, b: ArrayLike, solvents: ArrayLike, side: Side = "right") -> Array:
    """The K of u = -K x that gives a block controllable (a, b) these solvents, and so their poles.

    It warns where rounding alone moves a pole by more than 1% of the largest.

    Parameters
    ----------
    a : array of shape (states, states)
        The state matrix, continuous or discrete.
    b : array of shape (states, inputs)
        The input matrix.
    solvents : array of shape (states / inputs, inputs, inputs)
        As `block_solvents` gives them.
    side : {"right", "left"}
        Whether they are right or left solvents.

    Examples
    --------
    >>> solvent_gain([[0, 1], [0, 0]], [[0], [1]], block_solvents([-1, -2], 1)).round(9)
    array([[2., 3.]])
    """
    a, b = frozen(a, "a", ndmin=2), frozen(b, "b", ndmin=2)
    if b.ndim != 2 or a.shape != (len(b), len(b)) or not np.isfinite(a.sum() + b.sum()):
        raise InputError(f"expected finite a (n × n) and b (n × m), found {a.shape} and {b.shape}")
    transform, present = controllable_transform(a, b)
    wanted = solvent_polynomial(solvents, side)
    if wanted.shape != present.shape:
        raise InputError(
            f"solvents: this system needs {len(present) - 1} of size {b.shape[1]}, found "
            f"{len(wanted) - 1} of size {wanted.shape[1]}"
        )
    gain: Array = np.hstack(list((wanted - present)[:0:-1])) @ transform
    poles = np.linalg.eigvals(np.asarray(solvents)).ravel()
    miss = pole_error(a - b @ gain, poles)
    if miss > 0.01 * (np.abs(poles).max() or 1.0):
        message = f"the design is ill-conditioned: rounding alone moves a pole by {miss:.2g}"
        warnings.warn(message, PlantbenchWarning, stacklevel=2)
    return gain


def pole_error(matrix: Array, poles: ArrayLike) -> float:
    """The largest distance between a wanted pole and the eigenvalue that is matched with it."""
    distances = np.abs(np.linalg.eigvals(matrix)[:, None] - np.ravel(poles))
    return float(distances[scipy.optimize.linear_sum_assignment(distances)].max())


def gain_norms(gain: ArrayLike) -> dict[str, float]:
    """The matrix norms ``1``, ``2``, ``inf`` and ``fro``: measures of the control effort.

    Parameters
    ----------
    gain : array of shape (inputs, states)
        The K of u = -K x.
    """
    matrix = frozen(gain, "gain", ndmin=2)
    norms = {str(order): np.linalg.norm(matrix, order) for order in (1, 2, np.inf)}
    return {name: float(norm) for name, norm in (norms | {"fro": np.linalg.norm(matrix)}).items()}


def _check_choice(value: str, choices: object, name: str) -> None:
    if value not in get_args(choices):
        raise InputError(unknown(value, get_args(choices), name))


def _powers(solvents: ArrayLike, side: Side) -> list[Array]:
    """[S1^k ... Sl^k] for k = 0 to l. Left solvents are the transposed polynomial's right ones."""
    _check_choice(side, Side, "side")
    stack = np.asarray(solvents) * 1.0
    if stack.ndim != 3 or stack.shape[1] != stack.shape[2] or not stack.size:
        raise InputError(f"solvents: expected shape (count, size, size), found {stack.shape}")
    stack = stack if side == "right" else stack.transpose(0, 2, 1)
    return [np.hstack(list(np.linalg.matrix_power(stack, k))) for k in range(len(stack) + 1)]


def _real_or_pairs(poles: Array) -> list[complex]:
    """The real poles, and one of each conjugate pair."""
    left, units = poles.tolist(), []
    while left:
        pole = left.pop(0)
        if abs(pole.imag) <= 1e-12 * abs(pole):
            units.append(complex(pole.real))
            continue
        twin = min(left, key=lambda other: abs(other - pole.conjugate()), default=np.inf)
        if abs(twin - pole.conjugate()) > 1e-9 * abs(pole):
            raise SettingError("poles", f"{pole:g} lacks its conjugate")
        left.remove(twin)
        units.append(pole)
    return units


def _groups(units: list[complex], size: int) -> list[list[complex]]:
    """Keeps the order where it can. A solvent of odd size has to have a real pole."""
    count, groups = sum(1 + bool(z.imag) for z in units) // size, []
    if size % 2 and sum(not z.imag for z in units) < count:
        raise SettingError(
            "poles", f"{count} real solvent(s) of size {size} need {count} real pole(s)"
        )
    for later in reversed(range(count)):
        group, room = [], size
        while room:
            spare = sum(not z.imag for z in units) - later * (size % 2)
            real_fits = spare > (room - 1) % 2
            pole = next(z for z in units if (room > 1 if z.imag else real_fits))
            units.remove(pole)
            group.append(pole)
            room -= 1 + bool(pole.imag)
        groups.append(group)
    return groups
