"""Matrix fractions: multivariable models as ratios of matrix polynomials in q^-1.

A polynomial has shape (lags, rows, columns). See Kailath, "Linear Systems".
"""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field
from functools import partial
from typing import Self

import numpy as np
from numpy.typing import ArrayLike

from ..arrays import Array, frozen
from ..errors import InputError
from ..maths.block_forms import (
    balancing,
    block_companion,
    controllable_transform,
    latent_roots,
    padded,
    values_at,
)
from .base import Model
from .linear import LinearModel, StateSpaceModel, cached
from .terms import Declared, Terms


@dataclass(frozen=True, eq=False, kw_only=True)
class LeftFractionModel(LinearModel, Declared):
    """A y = B u + offset + C e, so that G = A^-1 B.

    `a` and `c` start with the identity, and `b` includes the zero blocks of the delay.
    ``B3[1,2]`` is the coefficient of the second input at lag 3 in the first equation.

    Examples
    --------
    >>> LeftFractionModel(a=[[[1]], [[-0.8]]], b=[[[0, 0]], [[0.2, 3]]]).parameters
    {'A1[1,1]': -0.8, 'B1[1,1]': 0.2, 'B1[1,2]': 3.0}
    """

    tag = "left-fraction"

    a: Array
    """Shape (lags, outputs, outputs)."""
    b: Array
    """Shape (lags, outputs, inputs)."""
    c: Array = field(default_factory=lambda: np.zeros(0))
    """Shape (lags, outputs, outputs); the identity if left out."""
    nk: int | None = None
    """The lag of B's first parameters; by default that of its first block that is not zero."""
    offset: Array | None = None
    """None where the structure has no offset."""

    def __post_init__(self) -> None:
        b = _polynomial(self.b, "b")
        outputs = b.shape[1]
        c = self.c if np.size(self.c) else np.eye(outputs)[None]
        vars(self).update(a=_monic(self.a, "a", outputs), b=b, c=_monic(c, "c", outputs))
        if self.nk is None:
            vars(self)["nk"] = _first_lag(b)
        if self.offset is not None:
            vars(self)["offset"] = offset = frozen(self.offset, "offset")
            if offset.shape != (outputs,):
                raise InputError(f"offset: expected shape ({outputs},), found {offset.shape}")

    @classmethod
    def of(cls, model: LinearModel) -> Self:
        """The left fraction of a linear model that is block observable, with noise and offset.

        Parameters
        ----------
        model : LinearModel
            Its order must be a multiple of the number of its outputs.
        """
        system = model.state_space()
        transform, den = controllable_transform(system.a.T, system.c.T, dual=True)

        def numerator(b: Array, d: Array) -> Array:
            return _transposed(_numerator(transform, den, b.T, d.T))

        offset = numerator(system.drift[:, None], system.offset[:, None]).sum(axis=0)[:, 0]
        return cls(
            a=_transposed(den), b=numerator(system.b, system.d),
            c=numerator(system.k, np.eye(len(system.c))), offset=offset if offset.any() else None,
            dt=model.dt, operating_input=model.operating_input, noise_variance=model.noise_variance,
        )  # fmt: skip

    @property
    def shape(self) -> tuple[int, int]:
        return self.b.shape[1], self.b.shape[2]

    @property
    def delay(self) -> tuple[int, ...]:
        return (self.nk or 0,) * self.shape[1]

    def _terms(self) -> Iterator[Terms]:
        yield Terms("a", partial(_entry, "A"), first=1)
        yield Terms("b", partial(_entry, "B"), first=self.nk or 0)
        yield Terms("c", partial(_entry, "C"), first=1, role="noise")
        yield Terms("offset", lambda row: f"offset[{row + 1}]", role="level")

    def frequency_response(self, omega: ArrayLike) -> Array:
        shift = np.exp(-1j * frozen(omega, "omega") * self.dt)
        return np.linalg.solve(values_at(self.a, shift), values_at(self.b, shift))

    def is_coprime(self, tolerance: float = 1e-6) -> bool:
        """Whether A and B have no common left factor, so that no pole cancels against a zero.

        Parameters
        ----------
        tolerance : float
            A singular value below this share of the size of the terms counts as zero.
        """
        return _coprime(self.a, self.b, tolerance)

    @cached
    def state_space(self) -> StateSpaceModel:
        """The block observable form: the outputs are the last block of the state."""
        length, outputs = max(len(self.a), len(self.b), len(self.c)), self.shape[0]
        a, b, c = (padded(each, length) for each in (self.a, self.b, self.c))
        level = np.zeros(outputs) if self.offset is None else self.offset
        order = (length - 1) * outputs
        return self._system(
            a=block_companion(_transposed(a)).T,
            b=(b - a @ b[0])[:0:-1].reshape(order, self.shape[1]),
            c=np.eye(outputs, order, order - outputs), d=b[0],
            k=(c - a)[:0:-1].reshape(order, outputs),
            drift=-(a @ level)[:0:-1].ravel(), offset=level,
        )  # fmt: skip

    def counterparts(self, system: Model | None, known: Mapping[str, float]) -> dict[str, float]:
        if not isinstance(system, LeftFractionModel) or system.shape != self.shape:
            return {}
        spare = min(len(self.a) - len(system.a), len(self.b) - len(system.b))
        if spare or (system.nk or 0) < (self.nk or 0) or not self.runs_at(system.dt):
            return {}  # too small to hold the system, or able to hold it in many ways
        values, noise = system.parameters, len(self.c) >= len(system.c)
        shared = [name for name, role in self.roles.items() if noise or role != "noise"]
        return {name: values.get(name, 0.0) for name in shared}

    def _heading(self) -> str:
        return f"A y = B u + offset + C e in matrix polynomials,  dt = {self.dt:g} s"


@dataclass(frozen=True, eq=False, kw_only=True)
class RightFractionModel(LinearModel, Declared):
    """y = N D^-1 u, without offset and noise. `den` starts with the identity."""

    tag = "right-fraction"

    num: Array
    """N, shape (lags, outputs, inputs)."""
    den: Array
    """D, shape (lags, inputs, inputs)."""

    def __post_init__(self) -> None:
        num = _polynomial(self.num, "num")
        vars(self).update(num=num, den=_monic(self.den, "den", num.shape[2]))

    @classmethod
    def of(cls, model: LinearModel) -> Self:
        """The right fraction of the response of a linear model that is block controllable.

        Parameters
        ----------
        model : LinearModel
            Its order must be a multiple of the number of its inputs.
        """
        system = model.state_space()
        transform, den = controllable_transform(system.a, system.b)
        num = _numerator(transform, den, system.c, system.d)
        return cls(num=num, den=den, dt=model.dt, operating_input=model.operating_input)

    @property
    def shape(self) -> tuple[int, int]:
        return self.num.shape[1], self.num.shape[2]

    def _terms(self) -> Iterator[Terms]:
        yield Terms("num", partial(_entry, "N"), first=_first_lag(self.num))
        yield Terms("den", partial(_entry, "D"), first=1)

    def is_coprime(self, tolerance: float = 1e-6) -> bool:
        """Whether N and D have no common right factor, so that no pole cancels against a zero.

        Parameters
        ----------
        tolerance : float
            A singular value below this share of the size of the terms counts as zero.
        """
        return _coprime(_transposed(self.den), _transposed(self.num), tolerance)

    def state_space(self) -> StateSpaceModel:
        """The block controllable form: the inputs drive the last block of the state."""
        dual = LeftFractionModel(a=_transposed(self.den), b=_transposed(self.num)).state_space()
        return self._system(a=dual.a.T, b=dual.c.T, c=dual.b.T, d=dual.d.T)

    def _heading(self) -> str:
        return f"y = N D^-1 u in matrix polynomials,  dt = {self.dt:g} s"


def _polynomial(values: ArrayLike, name: str) -> Array:
    polynomial = frozen(values, name)
    if polynomial.ndim != 3 or not len(polynomial):
        raise InputError(f"{name}: expected shape (lags, rows, columns), found {polynomial.shape}")
    return polynomial


def _monic(values: ArrayLike, name: str, size: int) -> Array:
    polynomial = _polynomial(values, name)
    if not np.array_equal(polynomial[0], np.eye(size)):
        raise InputError(f"{name}: the first coefficient must be the {size}×{size} identity")
    return polynomial


def _transposed(polynomial: Array) -> Array:
    return polynomial.transpose(0, 2, 1)


def _first_lag(polynomial: Array) -> int:
    return next((lag for lag, block in enumerate(polynomial) if block.any()), len(polynomial))


def _entry(letter: str, lag: int, row: int, column: int) -> str:
    return f"{letter}{lag}[{row + 1},{column + 1}]"


def _numerator(transform: Array, den: Array, c: Array, d: Array) -> Array:
    """N of c (zI - a)^-1 b + d = N D^-1, given the transform to the block controllable form."""
    num: Array = d @ den
    if len(den) > 1:
        num[:0:-1] += np.hsplit(np.linalg.solve(transform.T, c.T).T, len(den) - 1)
    return num


def _coprime(den: Array, num: Array, tolerance: float) -> bool:
    """Whether [den num] keeps its rank at every root of den, relative to the size of its terms."""
    length = max(len(den), len(num))
    pair = np.concatenate([padded(den, length), padded(num, length)], axis=2)
    roots = latent_roots(den)
    shifts = 1 / roots[np.abs(roots) > 1e-6]  # a pole at the origin is a delay, not a factor
    return all(
        np.linalg.svd(value * balancing(size), compute_uv=False)[-1] > tolerance
        for value, size in zip(
            values_at(pair, shifts), values_at(np.abs(pair), np.abs(shifts)), strict=True
        )
    )
