"""The mould of a continuous caster."""

from functools import cached_property
from typing import Annotated, ClassVar

import numpy as np
from pydantic import Field

from ..core.arrays import Array
from ..core.models.polynomial import PolynomialModel
from ..core.settings import NonNegative, Positive
from .base import Emulator
from .controllers.linear import PID
from .engine.loop import Loop
from .polynomial import Polynomial
from .signals.standard import Multisine

_PERIOD = 512
_HARMONICS = (2, 3, 5, 8, 13, 21, 34, 55)


class Caster(Emulator):
    """The level in the mould of a continuous caster: an integrator behind a dead time.

    level = gain exp(-delay s)/s gate + e/(1 - noise_pole q^-1), as deviations from steady casting.
    It comes with a PI controller and a multisine test. The case is that of Goodwin et al., "Robust
    identification of process models from plant data", who give no parameters; these are ours.
    """

    kind = "caster"
    shape: ClassVar = 1, 1
    linear = True
    input_names = ("gate",)
    output_names = ("level",)
    units: ClassVar[dict[str, str]] = {"gate": "%", "level": "mm"}

    gain: Positive = 0.1
    """The mm/s by which the level rises for each % of slide gate."""
    delay: NonNegative = 3.0
    """The seconds from the gate to the mould; it need not be a whole number of samples."""
    noise_sd: NonNegative = 0.05
    """The standard deviation of e in mm."""
    noise_pole: Annotated[float, Field(gt=-1, lt=1)] = 0.9
    """The share of the level's disturbance that is left after a sample."""
    excitation: NonNegative = 0.2
    """The amplitude in % of each of the test's 8 sines, as if added to the controller's output."""

    @cached_property
    def _sampled(self) -> Polynomial:
        whole = int(self.delay / self.dt + 1e-9)
        late = max(self.delay / self.dt - whole, 0.0)
        shares = [1 - late, late] if late > 1e-9 else [1.0]
        return Polynomial(
            b=self.gain * self.dt * np.r_[np.zeros(whole + 1), shares], f=(1.0, -1.0),
            d=(1.0, -self.noise_pole), noise_sd=self.noise_sd, dt=self.dt,
        )  # fmt: skip

    def model(self) -> PolynomialModel:
        return self._sampled.model()

    def coefficients(self) -> Array:
        """What the sampled plant's steps read again after a parameter fault."""
        return self._sampled.coefficients()

    def attach(self, loop: Loop) -> None:
        self._sampled.attach(loop)

    def own_controller(self) -> tuple[PID]:
        return (PID(kp=1.0, ti=20.0),)

    def own_reference(self) -> tuple[Multisine]:
        # u = d - C y is u = C (r - y) with r = d/C.
        lines, harmonics = np.arange(len(_HARMONICS)), np.array(_HARMONICS)
        law = self.own_controller()[0].law(self.dt)
        dither = self.excitation * np.exp(-1j * np.pi * lines * (lines + 1) / len(lines))
        r = dither / law.response(2 * np.pi * harmonics / _PERIOD)
        period = _PERIOD * self.dt
        return (
            Multisine(
                period=period,
                harmonics=_HARMONICS,
                amplitude=tuple(abs(r)),
                phases=tuple(np.angle(r)),
            ),
        )
