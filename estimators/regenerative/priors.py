"""Stage 1: what is known of the zone beforehand, as parameters and functionals."""

import math
from collections.abc import Sequence
from typing import Annotated

import numpy as np
from pydantic import Field

from ...core.errors import SettingError
from ...core.models.regenerative.equations import EDGES, SHAPE, SPANS, Window, weld_shape
from ...core.record import Record
from ...core.settings import Interval, NonNegative, Positive, PositiveShare, Settings
from ..greybox.declaration import Parameter
from ..greybox.functionals import (
    Barrier,
    EqualMeans,
    Functional,
    InitialCondition,
    Kullback,
    LowerVariance,
    barrier,
)
from ..numerics.fitting import scalings

_Three = Field(min_length=3, max_length=3)


class ZonePriors(Settings):
    """Design values of a zone, in the record's units. The defaults are the emulator's design."""

    time_constant: Positive = 222.0
    """Of the global temperature at the set point, in seconds."""
    heating_rate: Positive = 0.031
    """Degrees a second for one more unit of input, at the set point."""
    kb: Positive = 5e-4
    """eta/b, per degree."""
    dead_time: NonNegative = 0.0
    """Of the gas, in seconds. It is not estimated, but the fit warns if the data show another."""
    kp: Positive = 0.5
    """The controller's gain."""
    ti: Positive = 150.0
    """Its integral time in seconds."""
    td: NonNegative = 5.0
    """Its derivative time in seconds; 0 for a PI controller."""
    controller_kb: float = 0.0
    """Its fourth term; 0 for a plain PID."""
    limits: Interval = (0.0, 100.0)
    """Of its output. They are not estimated."""
    period: Positive = 180.0
    """Of the firing cycle in seconds. It is not estimated."""
    switches: Annotated[tuple[tuple[float, float, float, float], ...], _Three] = (
        (5.0, 83.0, 95.0, 173.0),
        (35.0, 113.0, 125.0, 203.0),
        (65.0, 143.0, 155.0, 233.0),
    )
    """For each pair of burners, the seconds at which its four spans begin, from any origin."""
    heights: Annotated[tuple[tuple[Positive, Positive, Positive], ...], _Three] = (
        (1.010, 0.985, 0.990),
        (1.014, 0.980, 0.984),
        (1.008, 0.988, 0.986),
    )
    """For each pair, the relay in spans 1, 2 and 4."""
    weights: tuple[Positive, Positive] = (0.2, 0.6)
    """Of the first two pairs; the third has the rest."""
    omega_squared: Positive = 0.0625
    """ω² of the relay's filter, in (rad/s)²."""
    quality: Positive = 0.7071
    """Q of that filter."""
    weld_size: Positive = 30.0
    """The depth of a weld, in units of the input."""
    weld_arrival: Positive = 60.0
    """The seconds until it is deepest."""
    weld_duration: Positive = 350.0
    """The seconds until it has passed."""
    uncertainty: Positive = 0.5
    """The standard deviation of each value above, as a share of it (of height - 1 for heights)."""
    zone_uncertainty: Positive | None = None
    """That of `time_constant` and `heating_rate`, if they are better known than the rest."""
    switch_uncertainty: Positive = 3.0
    """That of a switching instant, in seconds."""
    variance_ratio: PositiveShare = 1.0
    """The global temperature's variance stays below this share of the local one's."""

    def check(self) -> None:
        if self.shortest_span <= 0:
            raise SettingError("switches", f"must increase and span less than {self.period:g} s")
        if sum(self.weights) >= 1:
            raise SettingError("weights", "must leave a share for the third pair")
        if self.weld_arrival >= self.weld_duration:
            raise SettingError("weld_arrival", "must be less than weld_duration")
        if all(height == 1 for heights in self.heights for height in heights):
            raise SettingError("heights", "are all 1, which is no firing cycle")

    @property
    def shortest_span(self) -> float:
        return float(np.diff([(*row, row[0] + self.period) for row in self.switches]).min())

    def constants(self, temperature: float, dt: float) -> dict[str, float]:
        """What is not estimated. A controller term that the design lacks stays at 0."""
        absent = {name: 0.0 for name in ("td", "controller_kb") if not getattr(self, name)}
        limits = dict(zip(("low", "high"), self.limits, strict=True))
        times = {"dt": dt, "period": self.period, "dead_time": self.dead_time}
        return {"temperature": temperature} | times | limits | absent

    def _around(
        self, value: float, block: str, size: float = 0.0, low: float = -math.inf
    ) -> Parameter:
        scale = self.uncertainty * (size or abs(value))
        return Parameter(start=value, scale=scale, prior=True, block=block, bounds=(low, math.inf))

    def shared(self, temperature: float, dt: float, clock: float = 0.0) -> dict[str, Parameter]:
        """The controller, the zone and the firing cycle, which is `clock` seconds late."""
        eta = self.heating_rate * self.kb / (1 + self.kb * temperature)
        table = {
            name: self._around(value, block, low=1e-3 * value if name in _POSITIVE else -math.inf)
            for block, names in _BLOCKS.items()
            for name in names
            if (value := getattr(self, name))
        }
        for name in ("time_constant", "heating_rate") if self.zone_uncertainty else ():
            table[name] = table[name].updated({"scale": self.zone_uncertainty * self.at(name)})
        table["eta"] = Parameter(start=eta, scale=self.uncertainty * eta, block="zone")
        largest = max(abs(height - 1) for heights in self.heights for height in heights)
        for spans, switches, heights in zip(SPANS, self.switches, self.heights, strict=True):
            for span, time in zip(spans, switches, strict=True):
                table[f"switch{span}"] = self.instant(time + clock, dt)
            for span, height in zip(spans[:2] + spans[3:], heights, strict=True):
                size = max(abs(height - 1), 0.2 * largest)
                table[f"height{span}"] = self._around(height, "relay", size)
        for pair, weight in enumerate(self.weights, 1):
            table[f"weight{pair}"] = self._around(weight, "relay")
        return table

    def instant(self, time: float, dt: float) -> Parameter:
        """A time in the firing cycle."""
        scale = self.switch_uncertainty
        return Parameter(start=time, scale=scale, prior=True, block="switches", step=dt)

    def typical_weld(self, window: Window) -> tuple[float, ...]:
        """Half a cosine down to its depth, then three quarters of a sine that decays to a tenth."""
        arrival, recovery = window.deepest - window.start, window.stop - window.deepest
        omega2, decay = 1.5 * math.pi / recovery, math.log(10) / recovery
        a2, phi2 = self.weld_size * math.exp(decay * arrival), omega2 * arrival - math.pi / 2
        return self.weld_size / 2, math.pi / arrival, 0.0, a2, omega2, phi2, decay

    def weld(self, window: Window, knots: int, dt: float) -> dict[str, Parameter]:
        """The edges of a weld, and its seven parameters or else the knots of its spline."""
        arrival, recovery = window.deepest - window.start, window.stop - window.deepest
        reaches = 0.45 * np.array([arrival, min(arrival, recovery), recovery])
        table = {
            edge: Parameter(
                start=time, scale=reach, prior=True, bounds=(time - reach, time + reach), step=dt,
                block="stops" if edge == "stop" else "edges",
            )
            for edge, time, reach in zip(EDGES, window, reaches, strict=True)
        }  # fmt: skip
        shape = self.typical_weld(window)
        if knots:
            values = weld_shape(window, shape, np.linspace(window.start, window.stop, knots))
            for knot, value in enumerate(values, 1):
                table[f"knot{knot}"] = self._around(value, "welds", self.weld_size)
            return table
        for name, value in zip(SHAPE, shape, strict=True):
            table[name] = self._around(value, "welds", 1.0 if name.startswith("phi") else 0.0)
        return table

    def functionals(self, records: Sequence[Record]) -> list[Functional]:
        """Equations 3, 4, 6 and 7, with weights that leave the last word to the data."""
        u, y = (each.spread[0] for each in scalings(records, centred=True))
        # A barrier is weighted to cost at most 1 where the design puts its quantity.
        pole = 1 / max(barrier(min(1 / self.time_constant, 0.5)), 1)
        found: list[Functional] = [
            Barrier(of="a", interval=(-1, 0), weight=pole),
            Kullback(of="kb", expected=self.kb, weight=2 / self.uncertainty**2),
            InitialCondition(of="y", tolerance=5 * y, samples=3),
            InitialCondition(of="u", like="u", tolerance=5 * u),
            InitialCondition(of="global_temperature", tolerance=5 * y),
        ]
        if 0 < 4 * self.td < self.ti:
            weight = 1 / max(barrier(4 * self.td / self.ti), 1)
            found.append(Barrier(of="td_over_ti", interval=(0, 0.25), weight=weight))
        # Both temperatures follow a set point that moves, and then neither varies less.
        if all(record.r is not None and np.ptp(record.r) == 0 for record in records):
            of, outside = "global_temperature", "weld_window"
            found.append(EqualMeans(of=of, outside=outside, weight=(10 / y) ** 2))
            found.append(LowerVariance(of=of, outside=outside, ratio=self.variance_ratio))
        return found


_BLOCKS = {
    "controller": ("kp", "ti", "td", "controller_kb"),
    "zone": ("time_constant", "heating_rate"),
    "filter": ("omega_squared", "quality"),
}
_POSITIVE = ("ti", "time_constant", "omega_squared", "quality")
