"""From an alarm to its cause, zone, size and wasted energy."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import partial

import numpy as np

from ...core.arrays import Array
from ...core.models.diagnosis import Alarm
from ...core.models.power import PowerModel
from .day import Day, Jump, Watched
from .isolation import Explanation, Hypothesis, Scene, Symptom, despiked

# The windows after a repair that still count towards the wasted energy.
_RECOVERY = 2


@dataclass
class Located:
    """A jump that raises an alarm, with times in samples of the record."""

    jump: Jump
    explanations: Sequence[Explanation]
    onset: int
    cleared: int | None
    healthy_u: Array
    """What the loops would have needed on this day, had it gone on as before the onset."""


class Inquiry:
    """What isolation has to go on."""

    def __init__(
        self, day: Day, sensor: PowerModel | None, meter: str | None, ambient: float
    ) -> None:
        self.day, self.record, self.loops = day, day.record, day.loops
        self.sensor, self.meter, self.ambient = sensor, meter, ambient

    def alarms(self, watched: Watched) -> tuple[Alarm, ...]:
        """One for each jump, but for those that end a fault."""
        day, dt, jumps = self.day, self.record.dt, watched.jumps
        supply = self._supply(jumps[0].sample)
        findings = []
        standing: list[Located] = []
        for jump in jumps:
            ended = next((each for each in standing[::-1] if self._ends(jump, each)), None)
            if ended is not None:
                ended.cleared = jump.sample
                standing.remove(ended)
                continue
            findings.append(self._finding(jump, supply, [each.jump.zone for each in standing]))
            if findings[-1].cleared is None:
                standing.append(findings[-1])
        alarms = []
        for found, stop in zip(findings, [*(f.onset for f in findings[1:]), None], strict=True):
            best, zone = found.explanations[0], found.jump.zone
            if found.cleared is not None:  # the loop makes up for the lost heat afterwards
                stop = min(found.cleared + _RECOVERY * day.window, stop or len(self.record))
            agreed = len({each.hypothesis.place == "heater" for each in found.explanations}) == 1
            size, unit = self._size(best, zone)
            wasted = self._wasted(found, slice(found.onset, stop), supply)
            cleared = None if found.cleared is None else found.cleared * dt
            alarms.append(
                Alarm(
                    time=found.jump.sample * dt,
                    cleared=None if cleared is None else max(cleared, found.jump.sample * dt),
                    causes=tuple(dict.fromkeys(e.hypothesis.cause for e in found.explanations)),
                    zone=zone + 1,
                    pattern=best.hypothesis.pattern,
                    onset=found.onset * dt,
                    repair=cleared,
                    size=size,
                    unit=unit,
                    wasted_energy=wasted if agreed or self.meter else None,
                )
            )
        return tuple(alarms)

    def _finding(self, jump: Jump, supply: float, faulty: Sequence[int]) -> Located:
        window, zone, samples = self.day.window, jump.zone, len(self.record)
        start = max(jump.sample - 2 * window, jump.since)
        span = slice(start, min(jump.sample + window, samples))
        tracker = self.day.joint_tracker(zone)
        track = tracker.run(slice(jump.since, span.stop), jump.doubt)
        errors = tracker.whitened(
            track, slice(jump.since, span.stop), tracker.errors[jump.since : span.stop]
        )
        output = Symptom(
            errors[0, start - jump.since :],
            span.stop - start,
            partial(tracker.whitened, track, span),
        )
        meter = self._meter(span, zone, supply, faulty)
        scene = Scene(jump.sample - start, output, *self.loops[zone].filters(), meter)
        found = scene.explain(self._hypotheses(zone, span))
        onset, repair = start + found[0].onset, start + found[0].repair
        healthy_u = self.day.healthy_u(jump, onset)
        return Located(jump, found, onset, repair if repair < span.stop else None, healthy_u)

    def _ends(self, jump: Jump, found: Located) -> bool:
        """Whether the jump takes u most of the way back to what the zone needed before."""
        if jump.zone != found.jump.zone:
            return False
        window, excess = self.day.window, (self.record.u - found.healthy_u)[:, jump.zone]
        before = excess[max(jump.sample - window, found.onset) : jump.sample]
        return bool(abs(excess[jump.sample :][:window].mean()) < abs(before.mean()) / 2)

    def _supply(self, alarm: int) -> float:
        """The day's power over the soft sensor's, from well before the first alarm."""
        if self.meter is None or self.sensor is None:
            return 1.0
        early = slice(alarm // 2 + 1)
        metered, reading = (
            self.record.channels[self.meter][early],
            self.sensor.power(self.record.u[early]),
        )
        known = (reading > 0) & (metered > 0)
        return float(np.median(metered[known] / reading[known])) if known.any() else 1.0

    def _meter(
        self, span: slice, zone: int, supply: float, faulty: Sequence[int]
    ) -> Symptom | None:
        if self.meter is None or self.sensor is None:
            return None
        u = self.record.u[span]
        reading = supply * np.maximum(self.sensor.power(u), 0)
        beyond = despiked(self.record.channels[self.meter][span] - reading) / self._zone_slope
        if (~np.isnan(beyond)).sum() <= 7:
            return None
        # Where a fault stands already, the zone's power for a unit of u is not known.
        nuisance = np.vstack([np.ones(len(u)), u[:, faulty].T])
        floor = 1e-4 * self.loops[zone].problem.input.spread[0]
        return Symptom.apart_from(nuisance, beyond / supply, floor)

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

    def _wasted(self, found: Located, span: slice, supply: float) -> float | None:
        if self.sensor is None:
            return None
        record, expected = self.record, found.healthy_u[span]
        if self.meter is not None:
            healthy = supply * np.maximum(self.sensor.power(expected), 0)
            extra = despiked(record.channels[self.meter][span] - healthy)
            if np.isnan(extra).all():
                return None
            return float(np.nanmean(extra)) * len(extra) * record.dt / 3600
        if found.explanations[0].hypothesis.place != "heater":
            extra = record.u[span] - expected
        else:  # u no longer tells the power, so take the losses of running hotter or colder
            extra = (record.y - self.day.expected_y)[span] * [e.inverse_gain for e in self.loops]
        return self._zone_slope * float(extra.sum()) * record.dt / 3600
