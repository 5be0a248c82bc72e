"""Controllers that are transfer functions from the error."""

import math
from abc import abstractmethod
from collections.abc import Sequence
from functools import lru_cache
from typing import Self

import numpy as np

from ...core.arrays import Array, Indices, Matrix, Vector
from ...core.control_law import ControlLaw
from ...core.errors import SettingError
from ...core.maths.polynomials import add, multiply
from ...core.settings import Coefficients, Interval, Monic, NonNegative, Positive
from ..engine.loop import Loop, Tunable
from ..engine.stages import Phase, Step
from .base import Controller

# What a controller remembers of each sample: the error, its output, what was cut off, and y.
_SIGNALS = 4


class LinearController(Controller):
    """A controller that is a transfer function from the error, followed by limits.

    While its measurement is missing, it holds its output and its state.
    """

    limits: Interval | None = None
    """[low, high] of the output."""
    anti_windup: bool = False
    """Whether the recursion remembers the clipped output instead of the unclipped one."""

    @abstractmethod
    def law(self, dt: float) -> ControlLaw:
        """Such a controller always has one."""

    def attach(self, loop: Loop, channels: Sequence[int]) -> None:
        outputs, inputs = len(loop.y), len(loop.u)
        if outputs != inputs:
            shape = f"{inputs} input(s) and {outputs} output(s)"
            raise SettingError("", f"pairs each input with an output, but the plant has {shape}")
        for channel in channels:
            self._attach_one(loop, channel)

    def _attach_one(self, loop: Loop, channel: int) -> None:
        ports = [loop.r[channel], loop.y[channel], loop.u[channel]]
        past = [loop.past_error[channel], loop.past_input[channel], 0.0, np.nan]
        stage = loop.add(Phase.CONTROL, _control, ports, x=[past[1], *past])

        def retune(controller: Self) -> None:
            stage.p = _coefficients(controller, loop.dt, loop.feedthrough)
            missing = max(int(stage.p[3]) - 1 - len(stage.x) // _SIGNALS, 0)
            stage.x = np.concatenate([stage.x, *[stage.x[-_SIGNALS:]] * missing])

        retune(self)
        loop.controllers.append(Tunable(self))
        loop.controllers[-1].listeners.append(retune)


@lru_cache(maxsize=16)
def _coefficients(controller: LinearController, dt: float, feedthrough: bool) -> Array:
    """Limits, lag and length, then for each lag the weight of each remembered signal."""
    law = controller.law(dt)
    if feedthrough and (law.num[0] or law.on_reference[0]):
        raise SettingError(
            "",
            "algebraic loop: the plant and the controller both have direct feedthrough; "
            "give one of them a sample of delay",
        )
    on_u, on_r, on_y, on_cut = law.terms()
    on_r, on_y = (np.roll(each, -int(feedthrough)) for each in (on_r, on_y))
    terms = np.column_stack([on_r, -on_u, -on_cut, on_r - on_y])
    head = [*(law.limits or (-np.inf, np.inf)), feedthrough, len(terms)]
    return np.concatenate([head, terms.ravel()])


@Step
def _control(k: int, ports: Indices, p: Vector, x: Vector, bus: Matrix) -> int:
    # x holds the last output, then the remembered signals for lags 1, 2, ...
    seen = k - int(p[2])
    y = bus[ports[1], seen] if seen >= 0 else 0.0
    error = bus[ports[0], seen] - y if seen >= 0 else x[1]
    if not np.isnan(error):
        if np.isnan(x[_SIGNALS]):  # y was steady before it was first seen
            for i in range(_SIGNALS, len(x), _SIGNALS):
                x[i] = y
        wanted = p[4] * error + p[7] * y
        for i in range(1, _SIGNALS * (int(p[3]) - 1), _SIGNALS):
            wanted += p[7 + i] * x[i] + p[8 + i] * x[i + 1]
            wanted += p[9 + i] * x[i + 2] + p[10 + i] * x[i + 3]
        for i in range(len(x) - 1, _SIGNALS, -1):
            x[i] = x[i - _SIGNALS]
        x[0] = min(max(wanted, p[0]), p[1])
        x[1], x[2], x[3], x[4] = error, x[0], wanted - x[0], y if seen >= 0 else np.nan
    bus[ports[2], k] = x[0]
    return 0


class Linear(LinearController):
    """u = num/den (r - y), in ascending powers of q^-1."""

    kind = "linear"

    num: Coefficients
    """The numerator."""
    den: Coefficients = (1.0,)
    """The denominator."""
    reference_num: Coefficients | None = None
    """Another numerator for r, as set-point weights give: den u = reference_num r - num y."""
    observer: Monic | None = None
    """Its roots say how fast the anti-windup forgets what was cut off; at once if left out."""

    def check(self) -> None:
        if self.den[0] == 0:
            raise SettingError("den", "the controller is improper: a first 0 needs future errors")
        if self.observer and not self.anti_windup:
            raise SettingError("observer", "applies only with anti_windup = true")

    def law(self, dt: float) -> ControlLaw:
        return ControlLaw(
            self.num, self.den, self.limits, self.anti_windup, self.reference_num, self.observer
        )


class PID(LinearController):
    """u = kp (b r - y + (r - y)/(ti s) + td s/(1 + tf s) (c r - y)), with s = (1 - q^-1)/dt.

    With `anti_windup` the integral tracks the clipped output with the time constant sqrt(ti td),
    or dt if that is longer. So a PI is the velocity form, and a derivative kick that was clipped
    is not taken back.
    """

    kind = "pid"

    kp: float
    """The proportional gain."""
    ti: Positive | None = None
    """The integral time in seconds; no integral action if left out."""
    td: NonNegative = 0.0
    """The derivative time in seconds."""
    tf: NonNegative = 0.0
    """The time constant of the derivative's filter in seconds."""
    set_point_weight: NonNegative = 1.0
    """b, the share of the set point that the proportional term sees."""
    derivative_weight: NonNegative = 1.0
    """c, that which the derivative sees; 0 is a derivative on the measurement."""

    def true_parameters(self) -> dict[str, float]:
        return {"kp": self.kp, "td": self.td} | ({} if self.ti is None else {"ti": self.ti})

    def fraction(self, dt: float, b: float = 1.0, c: float = 1.0) -> tuple[Array, Array]:
        """Numerator and denominator in ascending powers of q^-1, at these weights."""
        difference = np.array([1.0, -1.0])
        num, den = np.array([b]), np.ones(1)
        if self.ti is not None:
            num, den = add(b * difference, np.array([dt / self.ti])), difference
        if self.td:
            lag = np.array([dt + self.tf, -self.tf] if self.tf else [dt])
            num = add(multiply(num, lag), c * self.td * multiply(difference, den))
            den = multiply(den, lag)
        return self.kp * num, den

    def law(self, dt: float) -> ControlLaw:
        weights, observer = (self.set_point_weight, self.derivative_weight), None
        if self.anti_windup and self.td:
            observer = np.array([1, -self.tf / (dt + self.tf)])
            if self.ti is not None:
                observer = multiply(observer, [1, min(dt / math.sqrt(self.ti * self.td), 1) - 1])
        return ControlLaw(
            *self.fraction(dt),
            self.limits,
            self.anti_windup,
            reference_num=None if weights == (1, 1) else self.fraction(dt, *weights)[0],
            observer=observer,
        )


class Dahlin(LinearController):
    """Dead-time compensation that makes a first-order plant follow like a chosen first-order lag.

    C = (1-λ)(1 - a q^-1) / (gain (1-a) (1 - λ q^-1 - (1-λ) q^-(n+1))), where a and λ are the
    sampled poles of the design model and of the closed loop, and n = delay/dt.
    """

    kind = "dahlin"

    gain: float
    """The static gain of the design model."""
    time_constant: Positive
    """Its time constant in seconds."""
    delay: NonNegative = 0.0
    """Its dead time in seconds, a whole number of samples, without the sample that a hold adds."""
    closed_loop_time_constant: NonNegative
    """In seconds; 0 is dead-beat."""

    def check(self) -> None:
        if self.gain == 0:
            raise SettingError("gain", "cannot be 0")

    def law(self, dt: float) -> ControlLaw:
        lag = round(self.delay / dt)
        if not math.isclose(lag * dt, self.delay, abs_tol=1e-9 * dt):
            raise SettingError("delay", f"{self.delay:g} s is no multiple of dt = {dt:g} s")
        pole = math.exp(-dt / self.time_constant)
        speed = self.closed_loop_time_constant
        target = math.exp(-dt / speed) if speed else 0.0
        den = np.zeros(lag + 2)
        den[:2] = 1, -target
        den[-1] -= 1 - target
        num = (1 - target) / (self.gain * (1 - pole)) * np.array([1, -pole])
        return ControlLaw(num, den, self.limits, self.anti_windup)
