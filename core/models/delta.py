"""Models in the delta operator, and the way between the shift, delta and continuous forms."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from ..arrays import Array, frozen
from ..errors import InputError
from ..maths.conversions import continuous_form
from ..maths.delta import (
    continuous_to_delta,
    delta_to_continuous,
    delta_to_shift,
    sampling_zero_factor,
    shift_to_delta,
)
from ..maths.polynomials import as_text, first_lag, pad, trim
from .base import Model
from .continuous import ContinuousModel, descending
from .innovations import delayed
from .linear import LinearModel, StateSpaceModel, cached
from .polynomial import PolynomialModel, as_polynomial
from .terms import OFFSET, Declared, Terms


@dataclass(frozen=True, eq=False, kw_only=True)
class DeltaModel(LinearModel, Declared):
    """den(δ) y = num(δ) u[k - lag] + offset, with δ = (q - 1)/dt, for one input and one output.

    Polynomials are in descending powers of δ, and `den` is made monic. The parameter
    ``delta_den1`` is the coefficient of δ^1.

    Examples
    --------
    >>> DeltaModel(num=[2], den=[1, 2], dt=0.25).to_shift().parameters
    {'a1': -0.5, 'b1': 0.5}
    """

    tag = "delta"

    num: Array
    """Shape (terms,), with δ in 1/s."""
    den: Array
    """Shape (poles + 1,)."""
    fixed_zeros: bool = False
    """Whether the asymptotic sampling zeros for its relative degree multiply `num`."""
    lag: int = 0
    """The dead time in samples."""
    offset: float | None = None
    """None where the structure has no offset."""

    def __post_init__(self) -> None:
        num, den = frozen(self.num, "num"), frozen(self.den, "den")
        if num.ndim != 1 or den.ndim != 1 or not num.size or not den.size or den[0] == 0:
            raise InputError("num and den: expected descending powers of δ, with den[0] not 0")
        if len(num) > len(den):
            raise InputError(f"improper: num has degree {len(num) - 1}, den {len(den) - 1}")
        if self.lag < 0:
            raise InputError(f"lag: cannot be negative, found {self.lag}")
        offset = None if self.offset is None else float(self.offset / den[0])
        vars(self).update(num=frozen(num / den[0]), den=frozen(den / den[0]), offset=offset)

    @classmethod
    def of(cls, model: Model) -> "DeltaModel":
        """The exact delta form of a linear model at its own `dt`, without its noise model.

        Parameters
        ----------
        model : Model
            Linear, with one input and one output.
        """
        if isinstance(model, DeltaModel):
            return model
        quiet = model.without_noise() if isinstance(model, ContinuousModel) else model
        shift = as_polynomial(quiet) if model.shape == (1, 1) else None
        if shift is None:
            raise InputError("a delta model needs a linear model with one input and one output")
        dt = model.dt
        late = sum(model.dead_time) / dt if isinstance(model, ContinuousModel) else np.nan
        if isinstance(model, ContinuousModel) and abs(late - round(late)) < 1e-9:
            lag, (num, den) = round(late), continuous_to_delta(model.num[0], model.den[0], dt)
            constant = den[-1]
        else:
            b, poles = trim(shift.b[0]), trim(np.convolve(shift.a, shift.f[0]))
            lag = max(min(len(b) - len(poles), first_lag(b)), 0)
            num, den = shift_to_delta(b[lag:], poles, dt)
            constant = shift.f[0].sum() / dt ** (len(den) - 1)
        offset = model.offset if isinstance(model, ContinuousModel) else shift.offset
        return cls(
            num=num, den=den, lag=lag, offset=None if offset is None else offset * constant, dt=dt,
            operating_input=getattr(model, "operating_input", None),
        )  # fmt: skip

    @property
    def shape(self) -> tuple[int, int]:
        return 1, 1

    @property
    def _fixed(self) -> Array:
        return sampling_zero_factor((len(self.den) - len(self.num)) * self.fixed_zeros, self.dt)

    @cached_property
    def numerator(self) -> Array:
        """`num` with any fixed zeros multiplied in."""
        return frozen(np.convolve(self.num, self._fixed))

    @property
    def delay(self) -> tuple[int, ...]:
        return (self.lag + len(self.den) - len(self.numerator),)

    def _terms(self) -> Iterator[Terms]:
        yield Terms("den", descending("delta_den", self.den), first=1)
        yield Terms("num", descending("delta_num", self.num))
        yield OFFSET

    def to_shift(self) -> PolynomialModel:
        """The same model as A y = B u + offset."""
        b, a = delta_to_shift(self.numerator, self.den, self.dt)
        return PolynomialModel(
            a=a, b=[np.concatenate([np.zeros(self.lag), b])], dt=self.dt,
            offset=None if self.offset is None else self.offset * self.dt ** (len(a) - 1),
            operating_input=self.operating_input,
        )  # fmt: skip

    def to_continuous(self, exact: bool = True) -> ContinuousModel:
        """The continuous system that gives this model behind a zero-order hold.

        Parameters
        ----------
        exact : bool
            If false, s simply replaces δ in `num` and `den`, which is right only as dt -> 0.
        """
        num, den = self.num, self.den
        if exact:
            num, den = delta_to_continuous(self.numerator, den, self.dt)
        if self.offset and not self.den[-1]:
            raise InputError("a continuous model cannot hold the drift of an integrator's offset")
        return ContinuousModel(
            num=[num],
            den=[den],
            dead_time=[self.lag * self.dt] if self.lag else (),
            dt=self.dt,
            offset=self.offset and float(self.offset / self.den[-1]),
            operating_input=self.operating_input,
        ).named_as(self)

    def frequency_response(self, omega: ArrayLike) -> Array:
        angle = 1j * frozen(omega, "omega") * self.dt
        delta = np.expm1(angle) / self.dt
        response = np.polyval(self.numerator, delta) / np.polyval(self.den, delta)
        return np.asarray(response * np.exp(-self.lag * angle))[:, None, None]

    @cached
    def state_space(self) -> StateSpaceModel:
        a, b, c, d = continuous_form(self.numerator, self.den)
        _, push, _, level = continuous_form(np.array([self.offset or 0.0]), self.den)
        a, b, drift = np.eye(len(a)) + self.dt * a, self.dt * b, self.dt * push[:, 0]
        return delayed(self._system(a=a, b=b, c=c, d=d, drift=drift, offset=level[0]), self.lag + 1)

    def _control_system(self) -> Any:
        return self.to_shift()._control_system()

    def counterparts(self, system: Model | None, known: Mapping[str, float]) -> dict[str, float]:
        if not isinstance(system, LinearModel) or system.shape != (1, 1):
            return {}
        true = DeltaModel.of(system)
        if (len(true.den), true.lag) != (len(self.den), self.lag) or not self.runs_at(true.dt):
            return {}
        # A shorter numerator stands for the low powers of the exact one, over the fixed zeros.
        terms = len(self.num)
        exact = pad(true.numerator[::-1], terms + len(self._fixed) - 1)
        series = np.polydiv(pad(exact, len(exact) + terms), self._fixed[::-1])[0][:terms]
        offset = None if self.offset is None else true.offset or 0.0
        return DeltaModel(num=series[::-1], den=true.den, offset=offset).parameters

    def _heading(self) -> str:
        num, den = (as_text(each, "δ^", True) for each in (self.numerator, self.den))
        late = f" q^-{self.lag}" if self.lag else ""
        text = f"G(δ) = ({num}) / ({den}){late},  dt = {self.dt:g} s"
        return text.replace("δ^1 ", "δ ").replace("δ^1)", "δ)")
