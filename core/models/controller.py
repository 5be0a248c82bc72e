"""An identified controller."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass, replace
from math import comb

import numpy as np

from ..arrays import Array, frozen
from ..control_law import ControlLaw
from ..errors import InputError
from ..maths.polynomials import as_text, trim
from ..record import Record
from .base import Model
from .terms import Declared, Terms


@dataclass(frozen=True, eq=False, kw_only=True)
class ControllerModel(Declared):
    """S u = R (r - y) + control_offset, followed by any limits, in ascending powers of q^-1.

    `num` is R and `den` is S, and the parameters are ``r0``, ``r1``, ..., ``s1``, ...
    """

    tag = "controller"

    num: Array
    den: Array
    control_offset: float | None = None
    """None where the structure has none."""
    limits: tuple[float, float] | None = None
    anti_windup: bool = False
    """Whether the recursion remembers the clipped output instead of the unclipped one."""

    def __post_init__(self) -> None:
        vars(self).update(num=frozen(self.num, "num"), den=frozen(self.den, "den"))
        if not self.den.size or self.den[0] != 1:
            raise InputError("den: expected a polynomial that starts with 1")

    def _terms(self) -> Iterator[Terms]:
        yield Terms("num", "r{}")
        yield Terms("den", "s{}", first=1)
        yield Terms("control_offset", "control_offset", role="level")

    @property
    def law(self) -> ControlLaw:
        """For ``record.replace(controller=...)``."""
        return ControlLaw(self.num, self.den, self.limits, self.anti_windup)

    def counterparts(self, system: Model | None, known: Mapping[str, float]) -> dict[str, float]:
        return {}

    @property
    def integrates(self) -> bool:
        """Whether it has a pole that takes about 50 samples or more."""
        constant, slope = _about_one(self.den)[:2]
        return bool(abs(constant) < 0.02 * abs(slope))

    def moments(self, integrates: bool | None = None) -> Array:
        """The discrete moments M0, M1, M2, with Mn = Σ k!/(k-n)! g[k].

        g is the impulse response of R/S, or of (1 - q^-1) R/S if it `integrates`; what is left of
        S(1) is then dropped. A factor common to R and S does not change them.

        Examples
        --------
        >>> ControllerModel(num=[3, -2], den=[1, -1]).moments().tolist()
        [1.0, -2.0, 0.0]
        """
        above, below = _about_one(self.num), _about_one(self.den)
        if self.integrates if integrates is None else integrates:
            below = -below[1:]
        series = np.zeros(3)
        with np.errstate(divide="ignore", invalid="ignore"):  # a double integrator has none
            for n in range(3):
                series[n] = (above[n] - series[:n] @ below[n:0:-1]) / below[0]
        moments: Array = series * [1, 1, 2]
        return moments

    def simulate(self, record: Record) -> Array:
        """The control signal for a record's r and y, shape (samples, 1), from its first u on.

        What a limit cut off is not logged, so u is copied for as long as it starts at one.
        """
        if record.r is None or record.y.shape[1] != 1 or record.u.shape[1] != 1:
            raise InputError("a controller runs on one loop with its reference; see Record.loop")
        on_u, on_r, on_y, on_cut = self.law.terms()
        first, (low, high) = len(on_u) - 1, self.limits or (-np.inf, np.inf)
        driven = np.convolve(record.r[:, 0], on_r) - np.convolve(record.y[:, 0], on_y)
        driven += self.control_offset or 0.0
        u, cut = np.clip(record.u[:, 0], low, high), np.zeros(len(record))
        inside, memory = (low < u) & (u < high), len(trim(on_cut)) - 1
        begin = next((k for k in range(first, len(u)) if inside[k - memory : k].all()), first)
        for k in range(begin, len(record)):
            wanted = driven[k] - u[k - first : k] @ on_u[:0:-1] - cut[k - first : k] @ on_cut[:0:-1]
            u[k] = min(max(wanted, low), high)
            cut[k] = wanted - u[k]
        return np.asarray(u[:, None])

    def _heading(self) -> str:
        text = f"C(q) = ({as_text(self.num)}) / ({as_text(self.den)})"
        if self.limits is not None:
            text += f", limits {self.limits[0]:g} and {self.limits[1]:g}"
        return text + (", anti-windup" if self.anti_windup else "")


@dataclass(frozen=True, eq=False, kw_only=True)
class GeneralControllerModel(ControllerModel):
    """S u = T r - R y + control_offset, or a controller whose anti-windup takes its time.

    `reference_num` is T, with the parameters ``t0``, ``t1``, ...; see `ControlLaw` for both fields.
    """

    tag = "general-controller"

    reference_num: Array | None = None
    observer: Array | None = None

    def __post_init__(self) -> None:
        super().__post_init__()
        if self.reference_num is not None:
            vars(self)["reference_num"] = frozen(self.reference_num, "reference_num")

    def _terms(self) -> Iterator[Terms]:
        yield from super()._terms()
        yield Terms("reference_num", "t{}")

    @property
    def law(self) -> ControlLaw:
        return replace(super().law, reference_num=self.reference_num, observer=self.observer)

    def _heading(self) -> str:
        if self.reference_num is None:
            return super()._heading()
        return f"{super()._heading()}, with {as_text(self.reference_num)} as the numerator on r"


def _about_one(polynomial: Array) -> Array:
    """The first four coefficients in powers of q^-1 - 1."""
    return np.array([sum(comb(k, n) * c for k, c in enumerate(polynomial)) for n in range(4)])
