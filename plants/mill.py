"""A dry grinding circuit: mill, air classifier and return line."""

import math
from functools import cached_property
from typing import ClassVar

import numpy as np

from ..core.arrays import Array, Indices, Matrix, Vector
from ..core.errors import SettingError
from ..core.maths.compiled import Kernel
from ..core.maths.conversions import zero_order_hold
from ..core.models.linear import StateSpaceModel
from ..core.settings import NonNegative, Positive
from .base import SteppedEmulator
from .controllers.predictive import MPC
from .engine.loop import Loop
from .engine.stages import Phase, Step
from .signals.orthogonal import OrthogonalMultisine

# Feed in t/h, then the two speeds in % of nominal.
_LIMITS = ((0.5, 7.0), (50.0, 130.0), (50.0, 140.0))
# The odds that the classifier returns a coarse or a fine particle, at nominal rotor speed.
_COARSE_ODDS, _FINE_ODDS = 8.0, 0.5
# At nominal speed, a hold-up of _HALF_LOAD kg draws half of _FULL_POWER kW.
_FULL_POWER, _HALF_LOAD = 108.0, 45.0
_MILL_LAG, _ROTOR_LAG, _ORE_SECONDS = 6.0, 4.0, 120.0
_STATES = 6
_HARMONICS = (1, 2, 4, 7, 11, 17, 26, 40)


class Mill(SteppedEmulator):
    """A nonlinear grinding circuit with three inputs and three outputs, under constrained control.

    Feed, mill speed and classifier rotor speed set the product's fineness, the load ratio (product
    over recycle) and the energy per tonne. It starts in equilibrium at `set_point`, and its true
    model is the linearisation there. It comes with an `mpc` and with sines on the set points. The
    case is that of Goodwin et al., "Robust identification of process models from plant data", who
    give no model; the equations and parameters are ours.
    """

    kind = "mill"
    shape: ClassVar = 3, 3
    input_names = ("feed", "mill_speed", "rotor_speed")
    output_names = ("fineness", "load_ratio", "energy")
    units: ClassVar[dict[str, str]] = {
        "feed": "t/h", "mill_speed": "%", "rotor_speed": "%", "fineness": "%", "energy": "kWh/t",
    }  # fmt: skip

    dt: Positive = 2.0
    """The sampling period in seconds."""
    set_point: tuple[Positive, Positive, Positive] = (80.0, 0.5, 25.0)
    """The operating point: fineness in %, load ratio, and energy in kWh/t."""
    work_index: Positive = 11.25
    """The kWh that make a tonne of fines, if all of the power goes into coarse ore."""
    idle_power: Positive = 36.0
    """The kW that fans and drives take without grinding."""
    mill_time: Positive = 15.0
    """The seconds that ore spends in the mill on each pass."""
    return_time: Positive = 7.5
    """The seconds that it spends in the return line."""
    hardness_sd: NonNegative = 0.002
    """The relative standard deviation of the work index, which wanders over about two minutes."""
    noise_sd: NonNegative = 0.0005
    """The standard deviation of each measurement, as a share of its set point."""
    excitation: NonNegative = 1.0
    """Scales the test's 8 sines, which at 1 have 0.4%, 2% and 1% of the three set points."""

    def check(self) -> None:
        for name, value, (low, high) in zip(
            self.input_names, self.equilibrium[1], _LIMITS, strict=True
        ):
            if not low < value < high:
                raise SettingError(
                    "set_point", f"needs a {name} of {value:.4g}, beyond its limits [{low}, {high}]"
                )

    @cached_property
    def equilibrium(self) -> tuple[Array, Array]:
        """The state and the inputs that hold `set_point`."""
        fineness, ratio, energy = self.set_point
        if fineness >= 100:
            raise SettingError("set_point", f"the fineness must be below 100%, found {fineness:g}")
        product, odds = np.array([100 - fineness, fineness]) / 100, [_COARSE_ODDS, _FINE_ODDS]
        cube = 1 / (ratio * product @ odds)
        returned = product * odds * cube  # like the next, for each kg/s of feed
        held = self.mill_time * (product + returned)
        grinding = self.work_index * product[1] * held.sum() / held[0]
        if energy <= grinding:
            raise SettingError("set_point", f"this product alone takes {grinding:.4g} kWh/t")
        feed = self.idle_power / (energy - grinding)
        load = held.sum() * feed / 3.6
        speed = np.cbrt(grinding * feed * (load + _HALF_LOAD) / (_FULL_POWER * load))
        speeds = 100 * np.array([speed, np.cbrt(cube)])
        masses = np.r_[held, self.return_time * returned] * feed / 3.6
        return np.r_[masses, speeds], np.r_[feed, speeds]

    def coefficients(self) -> Array:
        steps = math.ceil(4 * self.dt / min(self.mill_time, self.return_time, _ROTOR_LAG))
        memory = math.exp(-self.dt / _ORE_SECONDS)
        return np.array([
            self.work_index, self.idle_power, self.mill_time, self.return_time, steps,
            self.dt / steps, memory, self.hardness_sd * math.sqrt(1 - memory**2),
            *(self.noise_sd * value for value in self.set_point),
        ])  # fmt: skip

    def model(self) -> StateSpaceModel:
        return self._linearisation

    @cached_property
    def _linearisation(self) -> StateSpaceModel:
        (state, inputs), p = self.equilibrium, self.coefficients()
        point, slopes = np.r_[state, inputs], np.empty((_STATES + 3, _STATES + 3))
        for index, step in enumerate(np.eye(len(point))):  # a complex step has no rounding error
            moved, found = point + 1e-30j * step, np.zeros(len(point), dtype=complex)
            _circuit.python(p, np.r_[moved, 1.0], found)
            slopes[:, index] = found.imag * 1e30
        a, b = zero_order_hold(slopes[:_STATES, :_STATES], slopes[:_STATES, _STATES:], self.dt)
        c = slopes[_STATES:, :_STATES]
        return StateSpaceModel(
            a=a, b=b, c=c, drift=state - a @ state - b @ inputs, offset=self.set_point - c @ state,
            dt=self.dt, operating_input=inputs,
        )  # fmt: skip

    def true_parameters(self) -> dict[str, float]:
        names = ("work_index", "idle_power", "mill_time", "return_time")
        return {name: getattr(self, name) for name in names}

    def attach(self, loop: Loop) -> None:
        state, inputs = self.equilibrium
        loop.past_input = inputs
        loop.hidden |= {"output": loop.rows(3), "hardness": loop.rows(1)}
        draws = [loop.noise(name, 1.0) for name in (*self.output_names, "hardness")]
        ports = loop.applied + loop.y + draws + loop.hidden["output"] + loop.hidden["hardness"]
        x = np.r_[state, inputs, 1.0, np.zeros(_STATES + 3 + 2 * _STATES)]
        self.add_steps(loop, {Phase.MEASURE: _measure, Phase.ADVANCE: _advance}, ports, x)

    def own_controller(self) -> tuple[MPC]:
        return (
            MPC(
                horizon=math.ceil(120 / self.dt) + 2,
                output_weights=np.array([5.0, 1.0, 2.0]) / self.set_point,
                move_weights=np.array([1.0, 3.0, 3.0]) / self.equilibrium[1],
                limits=_LIMITS,
            ),
        )

    def own_reference(self) -> tuple[OrthogonalMultisine, ...]:
        return tuple(
            OrthogonalMultisine(
                period=900.0,
                harmonics=_HARMONICS,
                mean=mean,
                amplitude=(self.excitation * share * mean,),
            )
            for mean, share in zip(self.set_point, (0.004, 0.02, 0.01), strict=True)
        )


@Kernel
def _circuit(p: Vector, x: Vector, found: Vector) -> None:
    """The states' rates and then the outputs, from the states, the inputs and the ore's hardness.

    The states are the kg of coarse and fine ore in the mill and in the return line, and the speeds.
    """
    load, cube = x[0] + x[1], (x[5] / 100) ** 3
    power = _FULL_POWER * (x[4] / 100) ** 3 * load / (load + _HALF_LOAD)
    ground = power / (3.6 * p[0] * x[9]) * x[0] / load
    coarse, fine = x[0] / p[2] / (1 + _COARSE_ODDS * cube), x[1] / p[2] / (1 + _FINE_ODDS * cube)
    found[0] = x[6] / 3.6 + x[2] / p[3] - x[0] / p[2] - ground
    found[1] = x[3] / p[3] - x[1] / p[2] + ground
    found[2] = x[0] / p[2] - coarse - x[2] / p[3]
    found[3] = x[1] / p[2] - fine - x[3] / p[3]
    found[4] = (x[7] - x[4]) / _MILL_LAG
    found[5] = (x[8] - x[5]) / _ROTOR_LAG
    found[6] = 100 * fine / (coarse + fine)
    found[7] = (coarse + fine) * p[3] / (x[2] + x[3])
    found[8] = (p[1] + power) / (3.6 * (coarse + fine))


# In both steps x holds the 10 arguments of _circuit, its 9 results, and room for two states.


@Step
def _measure(k: int, ports: Indices, p: Vector, x: Vector, bus: Matrix) -> int:
    _circuit(p, x, x[10:])
    for i in range(3):
        bus[ports[3 + i], k] = bus[ports[10 + i], k] = x[16 + i] + p[8 + i] * bus[ports[6 + i], k]
    return 0


@Step
def _advance(k: int, ports: Indices, p: Vector, x: Vector, bus: Matrix) -> int:
    for i in range(3):
        x[6 + i] = max(bus[ports[i], k], 0.0)  # nothing runs backwards
    x[9] = bus[ports[13], k] = np.exp(p[6] * np.log(x[9]) + p[7] * bus[ports[9], k])
    for _ in range(int(p[4])):
        for i in range(_STATES):
            x[19 + i] = x[25 + i] = x[i]
        for stage in range(4):  # of the classical Runge-Kutta method
            _circuit(p, x, x[10:])
            for i in range(_STATES):
                x[25 + i] += p[5] * x[10 + i] / (3 if 0 < stage < 3 else 6)
                x[i] = x[19 + i] + p[5] * x[10 + i] / (2 if stage < 2 else 1)
        for i in range(_STATES):
            x[i] = x[25 + i]
    return 0
