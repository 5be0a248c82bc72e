"""The polynomial model family: ARX, ARMAX, output error and Box-Jenkins."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Any, Self

import numpy as np
import scipy
from numpy.typing import ArrayLike

from ..arrays import Array, frozen
from ..errors import InputError
from ..maths.conversions import observable_form, side_by_side, transfer_function
from ..maths.polynomials import (
    as_text,
    evaluate,
    first_lag,
    from_roots,
    multiply,
    pad,
    root_radius,
    stabilise,
    trim,
)
from ..maths.realisation import Realisation
from .base import Model
from .linear import SHORT_DELAY, LinearModel, StateSpaceModel, cached
from .terms import OFFSET, Declared, Terms, named

_UNIT = frozen([1.0])


def _one() -> Array:
    return np.ones(1)


def per_input(polynomials: Any, name: str) -> tuple[Array, ...]:
    """One frozen polynomial for each input; a flat list of numbers stands for one input."""
    flat = len(polynomials) and np.ndim(polynomials[0]) == 0
    return tuple([frozen(each, name) for each in ([polynomials] if flat else polynomials)])


def input_suffix(index: int | None, inputs: int) -> str:
    """What tells the parameters of several inputs apart: ``_u1``, ``_u2``, ..."""
    return f"_u{index + 1}" if inputs > 1 and index is not None else ""


@dataclass(frozen=True, eq=False, kw_only=True)
class PolynomialModel(LinearModel, Declared):
    """A y = sum of B/F u over the inputs + offset + C/D e, in ascending powers of q^-1.

    `b` and `f` hold a polynomial for each input, and `b` includes the zeros of the delay. `b3` is
    the coefficient of u[k-3], or ``b3_u2`` for the second of several inputs.

    Examples
    --------
    >>> PolynomialModel(a=[1, -0.8], b=[0, 0.2]).parameters
    {'a1': -0.8, 'b1': 0.2}
    """

    tag = "polynomial"

    b: Sequence[Array]
    """B for each input; a flat list stands for one input."""
    a: Array = field(default_factory=_one)
    """A, which starts with 1."""
    c: Array = field(default_factory=_one)
    """C, likewise."""
    d: Array = field(default_factory=_one)
    """D, likewise."""
    f: Sequence[Array] = ()
    """F for each input, likewise; 1 if left out."""
    nk: Sequence[int] = ()
    """The lag of each input's first parameter; by default that of its first non-zero term."""
    offset: float | None = None
    """None where the structure has no offset."""

    def __post_init__(self) -> None:
        b = per_input(self.b, "b")
        f = per_input(self.f, "f") if len(self.f) else (_UNIT,) * len(b)
        nk = tuple(self.nk) or tuple(first_lag(polynomial) for polynomial in b)
        if not len(b) == len(f) == len(nk):
            raise InputError(f"b, f and nk cover {len(b)}, {len(f)} and {len(nk)} inputs")
        monic = {name: frozen(getattr(self, name), name) for name in "acd"}
        for name, polynomial in [*monic.items(), *(("f", each) for each in f)]:
            if polynomial.ndim != 1 or not polynomial.size or polynomial[0] != 1:
                raise InputError(f"{name}: expected a polynomial that starts with 1")
        vars(self).update(monic, b=b, f=f, nk=nk)

    @property
    def shape(self) -> tuple[int, int]:
        return 1, len(self.b)

    @property
    def delay(self) -> tuple[int, ...]:
        return tuple(self.nk)

    @property
    def pole_radius(self) -> float:
        return max(root_radius(polynomial) for polynomial in (self.a, *self.f))

    def _terms(self) -> Iterator[Terms]:
        suffixes = [input_suffix(index, len(self.b)) for index in range(len(self.b))]
        yield Terms("a", "a{}", first=1)
        for index, suffix in enumerate(suffixes):
            yield Terms("b", "b{}" + suffix, first=self.nk[index], item=index)
        for index, suffix in enumerate(suffixes):
            yield Terms("f", "f{}" + suffix, first=1, item=index)
        yield Terms("c", "c{}", first=1, role="noise")
        yield Terms("d", "d{}", first=1, role="noise")
        yield OFFSET

    def frequency_response(self, omega: ArrayLike) -> Array:
        shift = np.exp(-1j * frozen(omega, "omega") * self.dt)
        response = np.empty((len(shift), 1, len(self.b)), dtype=complex)
        for index, (b, f) in enumerate(zip(self.b, self.f, strict=True)):
            response[:, 0, index] = evaluate(b, shift) / evaluate(np.convolve(self.a, f), shift)
        return response

    def without_long_delay(self) -> tuple[Self, int]:
        if len(self.b) != 1 or (lag := first_lag(self.b[0]) - 1) <= SHORT_DELAY:
            return self, 0
        return replace(self, b=[self.b[0][lag:]], nk=(), covariance=None), lag

    def realisation(self) -> Realisation:
        if len(self.a) == 1 or all(np.array_equal(f, self.f[0]) for f in self.f):
            return super().realisation()
        # Each B/F, and then 1/A, whose poles would otherwise count once for each input.
        first, then = replace(self, a=_one()).realisation(), observable_form([_one()], self.a)
        a = scipy.linalg.block_diag(first.a, then[0])
        a[len(first.a) :, : len(first.a)] = then[1] @ first.c
        b, c = np.vstack([first.b, then[1] @ first.d]), np.hstack([first.c, then[2]])
        return replace(first, a=a, b=b, c=c)

    def without_noise(self) -> StateSpaceModel:
        if len(self.c) == len(self.d) == 1:
            return self.state_space()
        return replace(self, c=_one(), d=_one(), covariance=None).state_space()

    @cached
    def state_space(self) -> StateSpaceModel:
        # The offset and the innovations enter as two more inputs.
        others = [self.d * (self.offset or 0.0), self.c]
        if all(np.array_equal(f, self.f[0]) for f in self.f):
            f = self.f[0] if self.f else _one()
            numerators = [np.convolve(b, self.d) for b in self.b]
            numerators += [np.convolve(other, f) for other in others]
            a, b, c, d = observable_form(numerators, multiply(self.a, f, self.d))
        else:
            pairs = zip(self.b, self.f, strict=True)
            parts = [observable_form([b], np.convolve(self.a, f)) for b, f in pairs]
            a, b, c, d = side_by_side([*parts, observable_form(others, multiply(self.a, self.d))])
        return self._system(
            a=a, b=b[:, :-2], c=c, d=d[:, :-2], k=b[:, -1:], drift=b[:, -2], offset=d[:, -2]
        )

    def _control_system(self) -> Any:
        import control

        # python-control reads descending powers of z, so unequal lengths would shift the delay.
        pairs = [(b, np.convolve(self.a, f)) for b, f in zip(self.b, self.f, strict=True)]
        nums = [pad(num, len(den)) for num, den in pairs]
        return control.tf([nums], [[pad(den, len(num)) for num, den in pairs]], self.dt)

    def counterparts(self, system: Model | None, known: Mapping[str, float]) -> dict[str, float]:
        true = as_polynomial(system)
        if true is None or true.shape != self.shape or not self.runs_at(true.dt):
            return {}
        # The true poles go where this structure keeps them: in F, in A, or in both.
        offset = true.offset or 0.0
        if len(self.a) == 1:
            a, f = _one(), [np.convolve(true.a, each) for each in true.f]
            c, d = true.c, np.convolve(true.a, true.d)
            if offset:  # behind an integrator it is a drift, which no constant stands for
                integrates = np.abs(np.roots(true.a) - 1).min(initial=1) < 1e-7
                offset = np.inf if integrates else offset / true.a.sum()
        elif len(true.f) == 1 and len(self.f[0]) == 1:
            a, f = np.convolve(true.a, true.f[0]), [_one()]
            c, d, offset = np.convolve(true.c, true.f[0]), true.d, offset * true.f[0].sum()
        else:
            a, f, c, d = true.a, list(true.f), true.c, true.d
        a, c, d = trim(a), trim(c), trim(d)
        b, f = [trim(each) for each in true.b], [trim(each) for each in f]
        for index, lag in enumerate(self.nk):
            spare = len(self.b[index]) - len(b[index])
            poles = (len(self.a) - len(a), len(self.f[index]) - len(f[index]))
            if first_lag(b[index]) < lag or min(poles) < 0 or not _unique(spare, max(poles)):
                return {}
        c, d = (_one(), _one()) if np.array_equal(c, d) else _coprime(c, d)
        c = stabilise(c, 1.0, reflect=True)  # the same spectrum, and the only C that data show
        noise = true.has_noise and _unique(len(self.c) - len(c), len(self.d) - len(d))
        values = PolynomialModel(a=a, b=b, f=f, c=c, d=d, nk=self.nk, offset=offset).parameters
        return {
            name: values.get(name, 0.0)
            for name, role in self.roles.items()
            if (noise or role != "noise") and np.isfinite(values.get(name, 0.0))
        }

    def _heading(self) -> str:
        shown = [
            f"  {each.field.upper()}{input_suffix(each.item, len(self.b))}(q) = "
            + as_text(each.of(self))
            for each in self._terms()
            if each is not OFFSET and named(self, [each])
        ]
        a, c, d = (len(polynomial) > 1 for polynomial in (self.a, self.c, self.d))
        plant = "B/F u" if any(len(f) > 1 for f in self.f) else "B u"
        noise = "C/D e" if c and d else "C e" if c else "1/D e" if d else "e"
        equation = f"{'A ' * a}y = {plant}{' + offset' * (self.offset is not None)} + {noise}"
        return "\n".join([f"{equation},  dt = {self.dt:g} s", *shown, ""])


def _coprime(c: Array, d: Array) -> tuple[Array, Array]:
    """C/D less the roots that they share, as where C undoes the plant's poles."""
    zeros, poles = np.roots(c).tolist(), np.roots(d).tolist()
    for zero in zeros.copy():
        # A double root is only found to the square root of the precision.
        if near := [pole for pole in poles if abs(pole - zero) < 1e-6]:
            zeros.remove(zero)
            poles.remove(near[0])
    return (c, d) if len(zeros) == len(c) - 1 else (from_roots(zeros), from_roots(poles))


def _unique(spare_zeros: int, spare_poles: int) -> bool:
    """Whether a fraction with this many spare terms holds the true one in exactly one way."""
    return min(spare_zeros, spare_poles) == 0


def as_polynomial(model: Model | None) -> PolynomialModel | None:
    """The polynomial form of a linear model with one output, or None."""
    if isinstance(model, PolynomialModel):
        return model
    if not isinstance(model, LinearModel) or model.shape[0] != 1:
        return None
    short, lag = model.without_long_delay()
    system = short.state_space()

    def fraction(b: Array, d: float) -> tuple[Array, Array]:
        return transfer_function(system.a, b, system.c[0], d)

    b = [fraction(column, d)[0] for column, d in zip(system.b.T, system.d[0], strict=True)]
    b = [np.pad(each, (lag, 0)) for each in b]
    constant, den = fraction(system.drift, system.offset[0])
    shared: dict[str, Any] = {"b": b, "dt": model.dt, "noise_variance": model.noise_variance}
    drifts = system.drift.any()
    if system.k.any() or (drifts and system.pole_radius > 1 - 1e-7):
        c = fraction(system.k[:, 0], 1.0)[0]
        return PolynomialModel(a=den, c=c, offset=float(constant.sum()), **shared)
    offset = constant.sum() / den.sum() if drifts else system.offset[0]
    return PolynomialModel(f=[den] * len(b), offset=float(offset), **shared)
