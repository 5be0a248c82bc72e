"""A centrifugal gas compressor with a polytropic characteristic."""

import math
from collections.abc import Generator
from dataclasses import replace
from typing import ClassVar

import numpy as np
import simpy

from ...core.arrays import Array, Indices, Matrix, Vector
from ...core.errors import SettingError
from ...core.maths.compiled import Kernel
from ...core.models.linear import StateSpaceModel
from ...core.settings import NonNegative, Positive, Share
from ..base import SteppedEmulator
from ..engine.loop import Loop
from ..engine.stages import Phase, Step
from ..signals.random_steps import RandomSteps
from ..truth import Event

_MIDDLE, _HALF_RANGES = 61.5, (3.5, 6.5)  # of T1 in °C and P1 in kg/cm²
_KELVIN, _DAY = 273.15, 86400.0
_EFFICIENCY, _RISE, _HEAT_RATIO = 0.70, 0.16, 1.35  # at the design point; _RISE is T2/T1 - 1
_MEAN_AMBIENT, _HEAD_PER_KELVIN = 30.0, 0.0005
_MOST_FOULING = 0.5
# The state: T2, P2, the fouling, and 1 while the machine runs.
_FOULING, _RUNNING = 2, 3


class Compressor(SteppedEmulator):
    """Suction temperature and pressure (T1, P1) to discharge temperature and pressure (T2, P2).

    Away from the design flow, head and efficiency fall. Hot air weakens the driving turbine, and
    fouling grows until a wash. The true model is the clean machine's linearisation at mid-range,
    where it starts. The ranges are those of Nail et al.; the equations and parameters are ours.
    """

    kind = "compressor"
    shape: ClassVar = 2, 2
    input_names = ("T1", "P1")
    output_names = ("T2", "P2")
    units: ClassVar[dict[str, str]] = {
        "T1": "°C", "P1": "kg/cm²", "T2": "°C", "P2": "kg/cm²", "ambient": "°C",
    }  # fmt: skip

    dt: Positive = 3600.0
    """The sampling period in seconds."""
    excitation: Positive = 1.0
    """Scales its own random steps, which at 1 span 58 to 65 °C and 55 to 68 kg/cm²."""
    noise_sd: NonNegative = 0.3
    """The standard deviation of each measurement."""
    temperature_lag: Positive = 14400.0
    """T2's time constant in seconds. Both lags are slower than a real machine's, to show hourly."""
    pressure_lag: Positive = 5400.0
    """P2's time constant in seconds."""
    ambient_swing: NonNegative = 8.0
    """The amplitude in K of the daily cycle, logged as ``ambient``; each K costs 0.05% of head."""
    fouling_rate: NonNegative = 0.0004
    """The share of head and efficiency lost in a day of running, up to a half in all."""
    wash_every: Positive | None = None
    """The seconds between washes; none if left out."""
    wash_recovery: Share = 0.9
    """The share of the fouling that a wash removes."""
    trip_temperature: float | None = None
    """The T2 in °C above which the machine trips; no limit if left out."""
    trip_every: Positive | None = None
    """The mean seconds between trips from other causes; none if left out."""
    trip_duration: Positive = 21600.0
    """The seconds until the restart. Meanwhile the discharge sinks towards the suction."""

    def check(self) -> None:
        if self.excitation > 4:
            raise SettingError(
                "excitation", f"{self.excitation:g} leaves the machine's map; the most is 4"
            )

    def coefficients(self) -> Array:
        """The two poles, the fouling in a tick, the noise level and the trip limit."""
        poles = [math.exp(-self.dt / lag) for lag in (self.temperature_lag, self.pressure_lag)]
        limit = math.inf if self.trip_temperature is None else self.trip_temperature
        return np.array([*poles, self.fouling_rate * self.dt / _DAY, self.noise_sd, limit])

    def model(self) -> StateSpaceModel:
        middle, a = np.full(2, _MIDDLE), np.diag(self.coefficients()[:2])
        slopes = [_clean(middle + step) - _clean(middle - step) for step in 1e-4 * np.eye(2)]
        b = (np.eye(2) - a) @ np.transpose(slopes) / 2e-4
        return StateSpaceModel(
            a=a, b=b, c=np.eye(2), drift=(np.eye(2) - a) @ _clean(middle) - b @ middle,
            dt=self.dt, operating_input=middle, noise_variance=self.noise_sd**2 * np.eye(2),
        )  # fmt: skip

    def true_parameters(self) -> dict[str, float]:
        return {"temperature_lag": self.temperature_lag, "pressure_lag": self.pressure_lag}

    def own_reference(self) -> tuple[RandomSteps, ...]:
        halves = self.excitation * np.array(_HALF_RANGES)
        return tuple(RandomSteps(levels=(_MIDDLE - half, _MIDDLE + half)) for half in halves)

    def attach(self, loop: Loop) -> None:
        # The day starts at midnight and is hottest at 15:00. It is a disturbance, like the noise.
        cycle = np.cos(2 * np.pi * (np.arange(loop.samples) * self.dt / _DAY - 15 / 24))
        ambient = loop.row(_MEAN_AMBIENT + loop.noisy * self.ambient_swing * cycle)
        loop.channels |= {"ambient": ambient, "running": loop.row(1.0)}
        loop.hidden |= {"output": loop.rows(2), "fouling": loop.rows(1)}
        loop.past_input = np.full(2, _MIDDLE)
        ports = loop.applied + loop.y + [loop.noise(name, 1.0) for name in self.output_names]
        ports += (
            loop.hidden["output"] + loop.hidden["fouling"] + [ambient, loop.channels["running"]]
        )
        steps = {Phase.MEASURE: _measure, Phase.ADVANCE: _advance}
        stage = self.add_steps(loop, steps, ports, [*_clean(loop.past_input), 0, 1])[1]
        stage.on_event = lambda _: _trip(loop, stage.x, "temperature")
        if self.wash_every:
            loop.calendar.process(_washes(loop, stage.x, self.wash_every))
        if self.trip_every and loop.noisy:
            loop.calendar.process(_trips(loop, stage.x, self.trip_every))


def _washes(loop: Loop, x: Array, every: float) -> Generator[simpy.Event, None, None]:
    while True:
        yield loop.calendar.timeout(max(loop.tick(every), 1))
        time = loop.now * loop.dt
        loop.events.append(Event("wash", time, time, details={"fouling": float(x[_FOULING])}))
        x[_FOULING] *= 1 - loop.plant.current.wash_recovery


def _trips(loop: Loop, x: Array, every: float) -> Generator[simpy.Event, None, None]:
    draws = loop.streams.generator("trips")
    while True:
        yield loop.calendar.timeout(max(loop.tick(draws.exponential(every)), 1))
        _trip(loop, x, "other")


def _trip(loop: Loop, x: Array, cause: str) -> None:
    if not x[_RUNNING] or loop.now >= loop.samples:
        return
    x[_RUNNING], entry = 0, len(loop.events)
    loop.events.append(Event("trip", loop.now * loop.dt, details={"cause": cause}))

    def restart() -> None:
        x[_RUNNING] = 1
        loop.events[entry] = replace(loop.events[entry], stop=loop.now * loop.dt)

    loop.at(loop.now + max(loop.tick(loop.plant.current.trip_duration), 1), restart)


def _clean(u: Array) -> Array:
    return np.array(_discharge.python(u[0], u[1], 0.0, 1.0))


@Kernel
def _discharge(t1: float, p1: float, fouling: float, drive: float) -> tuple[float, float]:
    """The steady T2 and P2. The floors keep inputs far off the map from giving NaN."""
    kelvin, p1 = max(t1 + _KELVIN, 1.0), max(p1, 1.0)
    warmth = kelvin / (_MIDDLE + _KELVIN)
    flow = warmth * _MIDDLE / p1 - 1  # the relative excess of volume flow, at constant mass flow
    efficiency = _EFFICIENCY * (1 - fouling) * max(1 - 1.5 * flow**2, 0.1)
    head = drive * (1 - fouling) * max(1 - 0.5 * flow - 3 * flow**2, 0.05)
    ratio = 1 + _RISE * head / warmth * _EFFICIENCY / efficiency
    return kelvin * ratio - _KELVIN, p1 * ratio ** (efficiency * _HEAT_RATIO / (_HEAT_RATIO - 1))


@Step
def _measure(k: int, ports: Indices, p: Vector, x: Vector, bus: Matrix) -> int:
    for i in range(2):
        bus[ports[2 + i], k] = bus[ports[6 + i], k] = x[i] + p[3] * bus[ports[4 + i], k]
    bus[ports[8], k], bus[ports[10], k] = x[_FOULING], x[_RUNNING]
    return 0


@Step
def _advance(k: int, ports: Indices, p: Vector, x: Vector, bus: Matrix) -> int:
    drive = x[_RUNNING] * (1 - _HEAD_PER_KELVIN * (bus[ports[9], k] - _MEAN_AMBIENT))
    t2, p2 = _discharge(bus[ports[0], k], bus[ports[1], k], x[_FOULING], drive)
    x[0], x[1] = t2 + p[0] * (x[0] - t2), p2 + p[1] * (x[1] - p2)
    x[_FOULING] = min(x[_FOULING] + x[_RUNNING] * p[2], _MOST_FOULING)
    return 1 if x[_RUNNING] and x[0] > p[4] else 0
