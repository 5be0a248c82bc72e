"""The printed model of the Hassi R'Mel turbo-compressor."""

import math
from typing import ClassVar, Literal

import numpy as np

from ...core.arrays import Array
from ...core.models.fractions import LeftFractionModel
from ...core.settings import NonNegative, Positive
from ..base import Emulator
from ..engine.loop import Loop
from ..signals.standard import White
from ..state_space import StateSpace

# The last two columns of the printed block observable A, then B: lag 5 first, lag 1 last.
_PRINTED = np.array([
    [-0.0152, 0.0185, 0.0245, 0.0262],
    [0.0389, 0.0436, 0.0686, 0.0045],
    [0.0666, 0.0696, 0.0219, 0.0425],
    [0.0881, 0.1080, 0.0199, 0.0710],
    [0.0959, 0.0784, 0.0820, 0.2317],
    [0.0508, 0.0701, 0.1615, 0.1233],
    [-0.0171, 0.0319, 0.1762, 0.0941],
    [0.1294, 0.0158, 0.3274, 0.1871],
    [-0.0052, 0.0145, 0.0857, 0.2576],
    [0.0699, 0.0038, -0.0801, -0.0413],
]).reshape(5, 2, 4)[::-1]  # fmt: skip


class CompressorARX(Emulator):
    """A y = B u + e, of order 10 with two inputs and two outputs, from rest.

    It is the model printed by Nail et al., "Parametric identification and stabilization of
    turbo-compressor plant based on matrix fraction description using experimental data". It comes
    with white inputs that span ±3.5 and ±6.5, the paper's ranges about their middle.
    """

    kind = "compressor-arx"
    shape: ClassVar = 2, 2
    linear = True
    input_names = ("T1", "P1")

    dt: Positive = 3600.0
    """The sampling period in seconds; it only labels the time axis."""
    noise_sd: NonNegative = 0.5
    """The standard deviation of e on each output."""
    noise: Literal["equation", "output"] = "equation"
    """Where e enters. On the outputs, it makes an ARX fit biased."""

    def model(self) -> LeftFractionModel:
        a = np.array([np.eye(2), *-_PRINTED[..., :2]])
        return LeftFractionModel(
            a=a, b=np.array([np.zeros((2, 2)), *_PRINTED[..., 2:]]),
            c=a if self.noise == "output" else a[:1],
            dt=self.dt, noise_variance=self.noise_sd**2 * np.eye(2),
        )  # fmt: skip

    def _realisation(self) -> StateSpace:
        system = self.model().state_space()
        return StateSpace.like(system).changed({"k": system.k, "noise_sd": self.noise_sd})

    def coefficients(self) -> Array:
        """What the state-space steps take after a fault has changed a setting."""
        return self._realisation().coefficients()

    def attach(self, loop: Loop) -> None:
        self._realisation().attach(loop)

    def own_reference(self) -> tuple[White, ...]:
        return tuple(White(sd=half / math.sqrt(3), distribution="uniform") for half in (3.5, 6.5))
