"""The two-zone electric furnace.

After Hadid, Etien, Ouvrard, Poinot, Le Brusquet, Grau and Schmitt, "Soft Sensor Design for Power
Measurement and Diagnosis in Electrical Furnace: a Parametric Estimation Approach".
"""

import math
from dataclasses import replace
from typing import Annotated, ClassVar, Literal, TypeAlias

import numpy as np
from pydantic import Field

from ...core.arrays import Array, Indices, Matrix, Vector
from ...core.errors import SettingError
from ...core.maths.conversions import zero_order_hold
from ...core.maths.polynomials import multiply
from ...core.models.continuous import ContinuousModel
from ...core.models.linear import LinearModel, StateSpaceModel
from ...core.models.process import ProcessModel
from ...core.record import Record
from ...core.settings import NonNegative, Positive, Share
from ..base import SteppedEmulator
from ..controllers.base import Controller
from ..controllers.linear import Linear
from ..engine.loop import Loop
from ..engine.stages import Phase, Step
from ..signals.base import Signal
from ..signals.standard import Ramp
from ..truth import Event

RESISTANCES = 6
_Resistances: TypeAlias = Annotated[float, Field(ge=0, le=RESISTANCES)]
_Celsius: TypeAlias = Annotated[float, Field(gt=-273.15)]

_STEEL = 0.65  # kJ/(kg K)
_LONGEST_STEP = 10.0  # seconds for which the radiative loss is held
_TRIPPED, _RESET = 1, 2


class ElectricFurnace(SteppedEmulator):
    """Two coupled zones, each with six resistances, a dimmer and a thermocouple.

    u is the dimmers' signal in % and y the air temperature in °C. The defaults give both zones
    together the response of Table IV of Hadid et al. Unless the scenario says otherwise, each zone
    runs under the controller of their Table III, through a 24 h ramp-and-soak profile.
    """

    kind = "electric-furnace"
    shape: ClassVar = 2, 2

    dt: Positive = 10.0
    """The sampling period in seconds."""
    logged_zone: Literal[1, 2] | None = None
    """Log this zone alone, which makes a record of one loop; both if left out."""
    air_capacity: Positive = 149.1264
    """Of one zone's air and fittings, in kJ/K."""
    wall_capacity: Positive = 842.3715
    """Of one zone's bricks, in kJ/K."""
    air_to_wall: Positive = 0.1492504
    """A conductance in kW/K."""
    wall_to_ambient: Positive = 0.0565112
    """A conductance in kW/K."""
    zone_to_zone: NonNegative = 0.1
    """The conductance between the zones' air, in kW/K."""
    door_to_ambient: NonNegative = 0.2
    """The conductance of a zone's door when it is wide open, in kW/K."""
    door_opening: tuple[Share, Share] = (0.0, 0.0)
    """Of each zone, from 0 (shut) to 1."""
    load_mass: NonNegative = 0.0
    """The steel in each zone, in kg."""
    air_to_load: Positive = 0.2
    """A conductance in kW/K."""
    radiative_loss: NonNegative = 0.0
    """The kW that a zone radiates away at 1000 °C; it goes with the fourth power."""
    ambient: Annotated[_Celsius, Field(lt=1000)] = 20.0
    """In °C."""
    initial_temperature: _Celsius | None = None
    """The furnace starts in equilibrium with its air at this many °C; by default the set point."""
    power_slope: Positive = 1.506
    """With both dimmers at u, the furnace draws power_slope u + power_offset kW, or nothing."""
    power_offset: Annotated[float, Field(le=0)] = -0.9117
    """In kW."""
    working_resistances: tuple[_Resistances, _Resistances] = (6.0, 6.0)
    """Of each zone; an aged resistance counts for less than 1."""
    trip_temperature: _Celsius = 1600.0
    """A thermostat of its own cuts all power when either zone's air is above this many °C."""
    trip_hysteresis: Positive = 50.0
    """The power returns when both zones are this many K below the trip."""
    noise_sd: NonNegative = 0.3
    """Of the thermocouples, in K."""
    resolution: NonNegative = 0.1
    """Of the thermocouples, in K; 0 for none."""
    meter: bool = True
    """Whether the total power in kW is logged, as the channel ``power``."""
    meter_noise: NonNegative = 0.002
    """The standard deviation of the meter, as a share of its reading."""
    meter_outlier_rate: Share = 0.02
    """The share of readings that are off by up to 15%."""

    def own_controller(self) -> tuple[Controller, ...]:
        if self.dt != 10:
            cause = "the furnace's own controller is made for 10 s; give the scenario a controller"
            raise SettingError("dt", cause)
        num, den = (0.02, -1.7e-3, 0.011), (1, -0.677, -0.321)
        return (Linear(num=num, den=den, limits=(0, 100), anti_windup=True),)

    def own_reference(self) -> tuple[Signal, ...]:
        hours = np.array([0, 0.5, 4.5, 8, 11, 16, 20])
        return (Ramp(times=3600 * hours, values=(200, 200, 680, 680, 950, 950, 750)),)

    def as_logged(self, record: Record) -> Record:
        if self.logged_zone is not None:
            record = record.loop(self.logged_zone).replace(input_names=None, output_names=None)
        units = dict.fromkeys(record.input_names, "%") | dict.fromkeys(record.output_names, "°C")
        return record.replace(units=units | dict.fromkeys(record.channels, "kW"))

    def _network(self) -> tuple[Array, Array]:
        """(A, B) from the kW into each zone to the K above ambient of air, walls and loads."""
        conductance = np.zeros((6, 6))
        links = [(0, 1, self.zone_to_zone), (0, 2, self.air_to_wall), (1, 3, self.air_to_wall)]
        if self.load_mass:
            links += [(0, 4, self.air_to_load), (1, 5, self.air_to_load)]
        for first, second, value in links:
            conductance[np.ix_([first, second], [first, second])] += value * (2 * np.eye(2) - 1)
        doors = [self.door_to_ambient * opening for opening in self.door_opening]
        conductance += np.diag([*doors, self.wall_to_ambient, self.wall_to_ambient, 0, 0])
        load = _STEEL * self.load_mass or 1.0  # an empty load has no link, so any capacity will do
        capacity = np.repeat([self.air_capacity, self.wall_capacity, load], 2)[:, None]
        return -conductance / capacity, np.eye(6, 2) / capacity

    @property
    def _shares(self) -> Array:
        """Each zone's part in the line of the whole furnace."""
        return np.array([working / (2 * RESISTANCES) for working in self.working_resistances])

    @property
    def _emission(self) -> float:
        """In kW/K⁴."""
        return self.radiative_loss / (1273.15**4 - (self.ambient + 273.15) ** 4)

    def model(self) -> LinearModel | None:
        """With one zone logged, its response while both dimmers get the same signal."""
        if self.radiative_loss:
            return None
        alike = len({*self.working_resistances}) == len({*self.door_opening}) == 1
        if self.logged_zone is not None and alike:
            return self._common_response()
        states = 6 if self.load_mass else 4
        a, b = self._network()
        a, b = zero_order_hold(a[:states, :states], b[:states] * self._shares, self.dt)
        c, drift = np.eye(2, states), self.power_offset * b.sum(axis=1)
        if self.logged_zone is not None:
            b, c = b.sum(axis=1, keepdims=True), c[[self.logged_zone - 1]]
        offset = np.full(len(c), self.ambient)
        return StateSpaceModel(
            a=a, b=self.power_slope * b, c=c, drift=drift, offset=offset, dt=self.dt
        )

    def _common_response(self) -> ContinuousModel:
        a, b = self._network()
        nodes = [0, 2, 4] if self.load_mass else [0, 2]
        a = (a[::2, ::2] + a[::2, 1::2])[: len(nodes), : len(nodes)]  # equal zones exchange nothing
        num = b[0, 0] * self._shares[0] * multiply(*([1, -pole] for pole in np.diag(a)[1:]))
        den = np.poly(a)
        return ContinuousModel(
            num=[self.power_slope * num], den=[den], dt=self.dt, noise_variance=self.noise_sd**2,
            offset=self.ambient + self.power_offset * num[-1] / den[-1],
        )  # fmt: skip

    def true_parameters(self) -> dict[str, float]:
        model, share = self.model(), float(self._shares.sum())
        line = {"power_slope": share * self.power_slope, "power_offset": share * self.power_offset}
        if isinstance(model, ContinuousModel):
            return model.parameters | ProcessModel.of(model).parameters | line
        return line

    def coefficients(self) -> Array:
        """The scalars that the steps name, then a row [A B] for each state."""
        substeps = math.ceil(self.dt / _LONGEST_STEP) if self.radiative_loss else 1
        head = [
            self.ambient, self.noise_sd, self.resolution, self.power_slope, self.power_offset,
            *self._shares, self._emission, self.trip_temperature, self.trip_hysteresis,
            self.meter_noise, self.meter_outlier_rate, substeps,
        ]  # fmt: skip
        held = zero_order_hold(*self._network(), self.dt / substeps)
        return np.concatenate([head, np.hstack(held).ravel()])

    def _equilibrium(self, air: Array) -> tuple[Array, Array]:
        """The state in which the air stays at these °C, and the dimmer signals that hold it."""
        rise = air - self.ambient
        walls = rise * self.air_to_wall / (self.air_to_wall + self.wall_to_ambient)
        state = np.concatenate([rise, walls, rise])
        power = -self.air_capacity * (self._network()[0] @ state)[:2]
        power += self._emission * ((air + 273.15) ** 4 - (self.ambient + 273.15) ** 4)
        line = power / np.maximum(self._shares, 1e-9)
        return state, np.clip((line - self.power_offset) / self.power_slope, 0, 100)

    def attach(self, loop: Loop) -> None:
        start = self.initial_temperature
        state, loop.past_input = self._equilibrium(
            loop.reference[0] if start is None else np.full(2, start)
        )
        nodes, heat, meter = loop.rows(6), loop.rows(2), loop.row(0.0)
        loop.hidden |= {"output": nodes[:2], "wall": nodes[2:4], "heat": heat}
        if self.load_mass:
            loop.hidden["load"] = nodes[4:]
        if self.meter:
            loop.channels["power"] = meter
        draws = [loop.noise(name, 1.0) for name in ("zone 1", "zone 2", "meter")]
        chance, size = loop.streams.generator("meter outliers").random((2, loop.samples))
        draws += [loop.row(chance), loop.row(0.3 * (size - 0.5) * loop.noisy)]
        ports = [*loop.applied, *loop.y, *nodes, *heat, meter, *draws]
        steps = {Phase.MEASURE: _measure, Phase.ADVANCE: _advance}
        scratch = np.zeros(8)
        stages = self.add_steps(loop, steps, ports, [*state, loop.noisy, False, *scratch])
        stages[0].on_event = lambda code: _log_trip(loop, code)


def _log_trip(loop: Loop, code: int) -> None:
    time = (loop.now - 1) * loop.dt
    if code == _TRIPPED:
        loop.events.append(Event("over-temperature-trip", time))
        return
    last = max(i for i, event in enumerate(loop.events) if event.kind == "over-temperature-trip")
    loop.events[last] = replace(loop.events[last], stop=time)


# x holds the six rises above ambient, whether there is noise, whether the trip is on, and scratch.
@Step
def _measure(k: int, ports: Indices, p: Vector, x: Vector, bus: Matrix) -> int:
    ambient, noise_sd, resolution, trip, hysteresis = p[0], p[1], p[2], p[8], p[9]
    for node in range(6):
        bus[ports[4 + node], k] = ambient + x[node]
    for zone in range(2):
        reading = ambient + x[zone] + noise_sd * bus[ports[13 + zone], k]
        if x[6] and resolution:
            reading = np.rint(reading / resolution) * resolution
        bus[ports[2 + zone], k] = reading
    hottest = ambient + max(x[0], x[1])
    if not x[7] and hottest > trip:
        x[7] = 1
        return _TRIPPED
    if x[7] and hottest < trip - hysteresis:
        x[7] = 0
        return _RESET
    return 0


@Step
def _advance(k: int, ports: Indices, p: Vector, x: Vector, bus: Matrix) -> int:
    kelvin, slope, offset, emission = p[0] + 273.15, p[3], p[4], p[7]
    meter_noise, outlier_rate, substeps = p[10], p[11], int(p[12])
    for zone in range(2):
        line = slope * min(bus[ports[zone], k], 100.0) + offset
        bus[ports[10 + zone], k] = p[5 + zone] * line if line > 0 and not x[7] else 0.0
    error = meter_noise * bus[ports[15], k]
    if bus[ports[16], k] < outlier_rate:
        error += bus[ports[17], k]
    bus[ports[12], k] = (bus[ports[10], k] + bus[ports[11], k]) * (1 + error)
    for _ in range(substeps):
        for node in range(6):
            x[8 + node] = x[node]
        for zone in range(2):
            radiated = emission * ((kelvin + x[zone]) ** 4 - kelvin**4)
            x[14 + zone] = bus[ports[10 + zone], k] - radiated
        for node in range(6):
            total = 0.0
            for column in range(8):
                total += p[13 + 8 * node + column] * x[8 + column]
            x[node] = total
    return 0
