"""The continuous-time plant."""

from typing import ClassVar

import numpy as np

from ..core.arrays import Array, Indices, Matrix, Vector
from ..core.errors import SettingError
from ..core.maths.conversions import continuous_form, delayed_hold
from ..core.models.continuous import ContinuousModel
from ..core.settings import Coefficients, NonNegative
from .base import SteppedEmulator
from .engine.loop import Loop
from .engine.stages import Phase, Step


class Continuous(SteppedEmulator):
    """y = num(s)/den(s) exp(-delay s) u + offset + e, sampled exactly with the input held.

    Polynomials are in descending powers of s, e is white Gaussian noise, and it starts from rest.
    """

    kind = "continuous"
    shape: ClassVar = 1, 1
    linear = True

    num: Coefficients
    """The numerator."""
    den: Coefficients
    """The denominator, of at least the numerator's degree."""
    delay: NonNegative = 0.0
    """The dead time in seconds; it need not be a whole number of samples."""
    offset: float = 0.0
    """A constant on the output."""
    noise_sd: NonNegative = 0.0
    """The standard deviation of e."""

    def check(self) -> None:
        if self.den[0] == 0:
            raise SettingError("den", "the first coefficient is 0 (descending powers of s)")
        if len(self._num) > len(self.den):
            degrees = f"degree {len(self._num) - 1} over degree {self.order}"
            raise SettingError("num", f"the plant is improper: {degrees}")

    @property
    def _num(self) -> Array:
        return np.trim_zeros(np.array(self.num), "f") if any(self.num) else np.zeros(1)

    @property
    def order(self) -> int:
        return len(self.den) - 1

    @property
    def feedthrough(self) -> bool:
        return len(self._num) == len(self.den) and self.delay <= 1e-9 * self.dt

    def model(self) -> ContinuousModel:
        return ContinuousModel(
            num=[self._num], den=[np.array(self.den)], dead_time=[self.delay], offset=self.offset,
            dt=self.dt, noise_variance=self.noise_sd**2,
        )  # fmt: skip

    def coefficients(self) -> Array:
        """Lag, feedthrough, offset and noise level, then a row [A B0 B1] for each state."""
        a, b, _, d = continuous_form(self._num, np.array(self.den))
        a, early, later, lag = delayed_hold(a, b, self.dt, self.delay)
        head = [lag, d[0, 0], self.offset, self.noise_sd]
        return np.concatenate([head, np.hstack([a, early, later]).ravel()])

    def attach(self, loop: Loop) -> None:
        noise, output = loop.rows(2)
        loop.hidden |= {"noise": [noise], "output": [output]}
        ports = [*loop.applied, *loop.y, loop.noise("noise", 1.0), noise, output]
        steps = {Phase.MEASURE: _measure, Phase.ADVANCE: _advance}
        self.add_steps(loop, steps, ports, np.zeros(2 * self.order))


@Step
def _measure(k: int, ports: Indices, p: Vector, x: Vector, bus: Matrix) -> int:
    lag = int(p[0])
    bus[ports[3], k] = p[3] * bus[ports[2], k]
    y = p[2] + bus[ports[3], k]
    if len(x):  # the output is the first state of the observable form
        y += x[0]
    if k >= lag:
        y += p[1] * bus[ports[0], k - lag]
    bus[ports[1], k] = bus[ports[4], k] = y
    return 0


@Step
def _advance(k: int, ports: Indices, p: Vector, x: Vector, bus: Matrix) -> int:
    lag, order = int(p[0]), len(x) // 2
    newer = bus[ports[0], k - lag + 1] if 0 < lag <= k + 1 else 0.0
    older = bus[ports[0], k - lag] if lag <= k else 0.0
    for i in range(order):
        at = 4 + i * (order + 2)
        total = p[at + order] * newer + p[at + order + 1] * older
        for j in range(order):
            total += p[at + j] * x[j]
        x[order + i] = total
    for i in range(order):
        x[i] = x[order + i]
    return 0
