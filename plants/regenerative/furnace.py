"""The zone of Vinsonneau, Goodall, Brie and Burnham, "Combined a priori knowledge and structural
model closed-loop identification of high temperature industrial furnaces".

The paper prints no parameters; the defaults were chosen to behave as it describes.
"""

import math
from collections.abc import Mapping
from typing import Annotated, Any, ClassVar, Self

import numpy as np
from pydantic import BeforeValidator, Field

from ...core.arrays import Array, Indices, Matrix, Vector
from ...core.errors import SettingError
from ...core.models.polynomial import PolynomialModel
from ...core.settings import NonNegative, Positive, Settings
from ..base import SteppedEmulator
from ..controllers.base import Controller
from ..controllers.bilinear_pid import BilinearPID
from ..engine.loop import Loop
from ..engine.stages import Phase, Step
from ..engine.streams import Streams
from ..signals.base import Signal
from ..signals.standard import Constant
from .firing import Burners, Firing
from .welds import Welds, pass_welds

_KELVIN = 273.15
_PID = BilinearPID(kp=0.5, ti=150.0, td=5.0, limits=(0.0, 100.0))


def _over(default: Settings) -> BeforeValidator:
    """Reads a table as changes to a default."""

    def read(table: Any) -> Any:
        if not isinstance(table, dict):
            return table
        return default.updated({k: v for k, v in table.items() if (k, v) != ("kind", default.kind)})

    return BeforeValidator(read)


class RegenerativeFurnace(SteppedEmulator):
    """A gas-fired zone under PID, with regenerative burners and passing butt welds.

    The global temperature follows T[k+1] = -a T + b v + eta T v + rho, where v is the input times
    the share of burners that work, plus the weld disturbance. The coefficients hold for one second,
    and the change of T is multiplied by dt. Only the local temperature y = g T + noise is measured,
    where g is the firing gain. The channel ``weld`` is 1 while a weld arrives and 2 while the zone
    recovers. A noise-free experiment has no welds, and the next zone stands still in it.
    """

    kind = "regenerative-furnace"
    shape: ClassVar = 1, 1
    units: ClassVar[Mapping[str, str]] = {"u": "%", "y": "°C"}

    a: Annotated[float, Field(gt=-1, lt=0)] = -0.995
    """Minus the pole without input."""
    b: Positive = 0.02
    """The input's coefficient."""
    eta: float = 1e-5
    """The bilinear coefficient."""
    rho: float = 3.95
    """The ambient offset."""
    temperature: Positive = 1100.0
    """In °C: where it starts in equilibrium, its own set point, and where it is linearised."""
    noise_sd: NonNegative = 0.5
    """Of the thermocouple, in °C."""
    noise_time: NonNegative = 0.0
    """The seconds over which that noise is correlated, as by a first-order lag; 0 for white."""
    dead_time: NonNegative = 0.0
    """The seconds that the gas takes from the valve to the flame."""
    radiation: NonNegative = 0.0
    """The °C a second that are radiated at `temperature`; rho is raised to make up for them."""
    neighbour_coupling: NonNegative = 0.0
    """The share of its gap to the next zone's temperature that this one closes in a second."""
    neighbour_sd: NonNegative = 5.0
    """By how many °C the next zone wanders about `temperature`."""
    neighbour_time: Positive = 600.0
    """The seconds over which it wanders."""
    pid: Annotated[BilinearPID, _over(_PID)] = _PID
    """Changes to its own controller; ``pid.kb`` turns the fourth term on."""
    firing: Annotated[Firing, _over(Firing())] = Firing()
    """Changes to the firing cycle."""
    welds: Annotated[Welds, _over(Welds())] = Welds()
    """Changes to the welds."""
    spread: Annotated[float, Field(ge=0, le=0.5)] = 0.0
    """Each seed moves plant, PID, firing cycle and weld shape by up to this share."""
    switch_spread: NonNegative = 0.0
    """Each seed moves each switching instant by up to this many seconds."""

    def check(self) -> None:
        if self._heating <= 0:
            raise SettingError("eta", "b + eta temperature must be positive: gas must heat")
        if not 0 < self._cooling * self.dt < 1:
            raise SettingError("", f"the pole {1 - self._cooling * self.dt:.6g} is not in (0, 1)")
        if 2 * self.switch_spread >= self.firing.shortest_span:
            span = f"{self.firing.shortest_span:g} s"
            raise SettingError("switch_spread", f"must be below half the shortest span, {span}")

    @property
    def _heating(self) -> float:
        return self.b + self.eta * self.temperature

    @property
    def holding_input(self) -> float:
        """The input that holds `temperature`."""
        return ((1 + self.a) * self.temperature - self.rho) / self._heating

    @property
    def _cooling(self) -> float:
        radiated = 4 * self.radiation / (self.temperature + _KELVIN)
        return 1 + self.a - self.eta * self.holding_input + radiated + self.neighbour_coupling

    @property
    def _lag(self) -> tuple[int, float]:
        """The dead time's whole samples, and the share of a sample that is left."""
        whole = int(self.dead_time / self.dt + 1e-9)
        return whole, max(self.dead_time / self.dt - whole, 0.0)

    def model(self) -> PolynomialModel:
        """From u to the global temperature, linearised at `temperature`."""
        cooling, heating = self._cooling * self.dt, self._heating * self.dt
        whole, part = self._lag
        shares = np.trim_zeros(np.array([0] * (whole + 1) + [1 - part, part]), "b")
        return PolynomialModel(
            a=np.array([1, cooling - 1]),
            b=[heating * shares],
            dt=self.dt,
            offset=cooling * self.temperature - heating * self.holding_input,
        )

    def true_parameters(self) -> dict[str, float]:
        # With further losses, a and rho are not those of the bilinear zone that fits best.
        further = self.radiation or self.neighbour_coupling
        names = ["b", "eta"] if further else ["a", "b", "eta", "rho"]
        return self.firing.true_parameters() | {
            "time_constant": -self.dt / math.log(1 - self._cooling * self.dt),
            "gain": self._heating / self._cooling,
            "heating_rate": self._heating,
            "holding_input": self.holding_input,
            "kb": self.eta / self.b,
            **{name: getattr(self, name) for name in names},
        }

    def drawn(self, streams: Streams) -> Self:
        if not (self.spread or self.switch_spread):
            return self
        factors = 1 + self.spread * streams.generator("zone").uniform(-1, 1, 6)
        nominal = [1 + self.a, self.b, self.eta, self.pid.kp, self.pid.ti, self.pid.td]
        loss, b, eta, kp, ti, td = nominal * factors
        firing = self.firing.drawn(streams.generator("firing"), self.spread, self.switch_spread)
        return self.updated(
            {
                "a": loss - 1,
                "b": b,
                "eta": eta,
                "rho": loss * self.temperature - (b + eta * self.temperature) * self.holding_input,
                "pid": self.pid.updated({"kp": kp, "ti": ti, "td": td}),
                "firing": firing,
                "welds": self.welds.drawn(streams.generator("welds"), self.spread),
                "spread": 0.0,
                "switch_spread": 0.0,
            }
        )

    def own_controller(self) -> tuple[Controller, ...]:
        return (self.pid,)

    def own_reference(self) -> tuple[Signal, ...]:
        return (Constant(value=self.temperature),)

    def coefficients(self) -> Array:
        """In the order in which the steps unpack them."""
        rates = [1 + self.a, self.b, self.eta, self.rho, self.radiation, self.neighbour_coupling]
        levels = [self.temperature, self.holding_input, self.noise_sd, self.neighbour_sd]
        times = self.noise_time, self.neighbour_time
        poles = [math.exp(-self.dt / time) if time else 0.0 for time in times]
        return np.array([*self.dt * np.array(rates), *levels, *poles, *self._lag])

    def attach(self, loop: Loop) -> None:
        burners = Burners(loop)
        hidden, disturbance, noise, log = loop.rows(4)
        loop.channels["weld"] = log
        loop.hidden |= {"global_temperature": [hidden], "firing_gain": [burners.gain]}
        loop.hidden |= {"weld_disturbance": [disturbance], "noise": [noise]}
        loop.past_input[:] = self.holding_input
        ports = [*loop.applied, *loop.y, hidden, burners.gain, burners.heat, disturbance]
        ports += [loop.noise("noise", 1.0), noise, loop.noise("neighbour", 1.0)]
        steps = {Phase.MEASURE: _measure, Phase.ADVANCE: _advance}
        self.add_steps(loop, steps, ports, [self.temperature, 0.0, 0.0])
        if loop.noisy:
            loop.calendar.process(pass_welds(loop, disturbance, log))


# x holds the global temperature, then the sensor's noise and the next zone, both of variance 1.
@Step
def _measure(k: int, ports: Indices, p: Vector, x: Vector, bus: Matrix) -> int:
    noise_sd, pole = p[8], p[10] if k else 0.0
    x[1] = pole * x[1] + math.sqrt(1 - pole**2) * bus[ports[6], k]
    bus[ports[2], k], bus[ports[7], k] = x[0], noise_sd * x[1]
    bus[ports[1], k] = bus[ports[3], k] * x[0] + bus[ports[7], k]
    return 0


@Step
def _advance(k: int, ports: Indices, p: Vector, x: Vector, bus: Matrix) -> int:
    loss, b, eta, rho, radiation, coupling = p[0], p[1], p[2], p[3], p[4], p[5]
    level, holding, neighbour_sd, pole = p[6], p[7], p[9], p[11] if k else 0.0
    late, part = k - int(p[12]), p[13]
    newer = bus[ports[0], late] if late >= 0 else holding
    older = bus[ports[0], late - 1] if late >= 1 else holding
    heat = bus[ports[4], k] * (newer + part * (older - newer)) + bus[ports[5], k]
    x[2] = pole * x[2] + math.sqrt(1 - pole**2) * bus[ports[8], k]
    further = coupling * (level + neighbour_sd * x[2] - x[0])
    if radiation:
        further -= radiation * (((x[0] + _KELVIN) / (level + _KELVIN)) ** 4 - 1)
    x[0] += rho - loss * x[0] + (b + eta * x[0]) * heat + further
    return 0
