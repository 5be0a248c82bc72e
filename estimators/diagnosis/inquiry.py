"""From an alarm to its cause, zone, size and wasted energy."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from ...core.models.diagnosis import Alarm
from ...core.models.power import PowerModel
from ...core.record import Record
from .healthy import HealthyLoop, Watch
from .isolation import Explanation, Hypothesis, Scene, Symptom, despiked


@dataclass(frozen=True)
class Inquiry:
    """What isolation has to go on."""

    record: Record
    loops: Sequence[HealthyLoop]
    watches: Sequence[Watch]
    sensor: PowerModel | None
    meter: str | None
    ambient: float

    def alarm(self, zone: int, span: slice, first: int, cleared: int | None) -> Alarm:
        scene, dt = self._scene(zone, span, first), self.record.dt
        found = scene.explain(self._hypotheses(zone, span))
        best = found[0]
        size, unit = self._size(best, zone)
        wasted = self._wasted(best, slice(span.start + best.onset, cleared))
        agreed = len({each.hypothesis.place == "heater" for each in found}) == 1
        repaired = best.repair < len(scene.output.values)
        return Alarm(
            time=first * dt,
            cleared=None if cleared is None else cleared * dt,
            causes=tuple(dict.fromkeys(each.hypothesis.cause for each in found)),
            zone=zone + 1,
            pattern=best.hypothesis.pattern,
            onset=(span.start + best.onset) * dt,
            repair=(span.start + best.repair) * dt if repaired else None,
            size=size,
            unit=unit,
            wasted_energy=wasted if agreed or self.meter else None,
        )

    def _scene(self, zone: int, span: slice, first: int) -> Scene:
        # Heat that one zone gives to another cancels in the sum, so the coupling need not be known.
        errors = np.sum([watch.output_error[span] for watch in self.watches], axis=0)
        constant = np.ones((1, len(errors)))
        transients = [watch.transients[:, : len(errors)] for watch in self.watches]
        problem, meter = self.loops[zone].problem, None
        if self.meter is not None and self.sensor is not None:
            reading = np.maximum(self.sensor.power(self.record.u[span]), 0)
            beyond = despiked(self.record.channels[self.meter][span] - reading) / self._zone_slope
            if (~np.isnan(beyond)).sum() > 7:
                meter = Symptom(beyond, constant, 1e-4 * problem.input.spread[0])
        output = Symptom(
            errors, np.vstack([constant, *transients]), 1e-5 * problem.output.spread[0]
        )
        return Scene(first - span.start, output, *self.loops[zone].filters(), meter)

    @property
    def _zone_slope(self) -> float:
        """One zone's power for a unit of its u; the zones are taken to be equally strong."""
        return 1.0 if self.sensor is None else self.sensor.power_slope / len(self.loops)

    def _hypotheses(self, zone: int, span: slice) -> list[Hypothesis]:
        u, y = self.record.u[span, zone], self.record.y[span, zone]
        idle = 0.0 if self.sensor is None else -self.sensor.power_offset / self.sensor.power_slope
        firing, one = np.maximum(u - idle, 0), np.ones(len(u))
        return [
            Hypothesis("resistance", "step", "heater", -firing, signed=False),
            Hypothesis("resistance", "drift", "heater", -firing, signed=False),
            Hypothesis("dimmer", "step", "heater", one),
            Hypothesis("dimmer", "drift", "heater", one),
            Hypothesis("dimmer", "stuck", "heater", one, known=-np.maximum(u, idle)),
            Hypothesis("door", "step", "heat", self.ambient - y, signed=False),
            Hypothesis("thermocouple", "step", "reading", one),
            Hypothesis("thermocouple", "drift", "reading", one),
        ]

    def _size(self, best: Explanation, zone: int) -> tuple[float, str]:
        record, cause = self.record, best.hypothesis.cause
        u, y = (
            record.units.get(names[zone], names[zone])
            for names in (record.input_names, record.output_names)
        )
        if cause != "door":
            units = {"resistance": "of the zone's power", "dimmer": u, "thermocouple": y}
            return best.size, units[cause]
        power = u if self.sensor is None else record.units.get(self.meter or "power", "power")
        return best.size * self._zone_slope, f"{power} per {y}"

    def _wasted(self, explanation: Explanation, span: slice) -> float | None:
        if self.sensor is None:
            return None
        record = self.record
        expected = np.column_stack([watch.expected_u[span] for watch in self.watches])
        if self.meter is not None:
            healthy = np.maximum(self.sensor.power(expected), 0)
            extra = despiked(record.channels[self.meter][span] - healthy)
            if np.isnan(extra).all():
                return None
            return float(np.nanmean(extra)) * len(extra) * record.dt / 3600
        if explanation.hypothesis.place != "heater":
            extra = record.u[span] - expected
        else:  # u no longer tells the power, so take the losses of running hotter or colder
            extra = np.column_stack(
                [
                    (record.y[span, index] - watch.expected_y[span]) * loop.inverse_gain
                    for index, (loop, watch) in enumerate(
                        zip(self.loops, self.watches, strict=True)
                    )
                ]
            )
        return self._zone_slope * float(extra.sum()) * record.dt / 3600
