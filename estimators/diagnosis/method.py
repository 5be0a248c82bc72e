"""Diagnosis from the control signal.

The detection is that of Hadid et al., "Soft Sensor Design for Power Measurement and Diagnosis in
Electrical Furnace". The isolation goes beyond the paper.
"""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from ...core.errors import EstimationError, unknown
from ...core.models.diagnosis import Diagnosis
from ...core.models.power import PowerModel
from ...core.record import Record
from ...core.settings import Count, NonNegative, Order, Positive
from ..base import Estimator, Need, as_records, refuse_missing
from ..continuous.closed_loop import LoopDecomposition
from ..controller import open_loop
from ..power import PowerSensor
from .healthy import HealthyLoop
from .inquiry import Inquiry


class FaultDiagnosis(Estimator[Diagnosis]):
    """Raises an alarm when u leaves that of the healthy loop, then looks for the cause.

    Each loop is identified from the record's baseline, and simulated from its set point. The causes
    are those of a heating process: "resistance", "dimmer", "door" and "thermocouple".
    """

    kind = "diagnosis"
    estimates = "fault"
    needs = ("reference", "baseline", "controller")

    meter: str | None = None
    """The channel of a power meter, which helps to isolate; none is used if left out."""
    rated_power: Positive | None = None
    """The power with every u at 100. Without a meter, the wasted energy needs it."""
    poles: Count = 2
    """Of each loop's plant."""
    zeros: Order | None = None
    """Of each loop's plant; one less than the poles if left out."""
    dead_time: NonNegative = 0.0
    """A known dead time in seconds, a whole number of samples."""
    identify_controller: bool = False
    """Whether to identify the controllers from the baseline, instead of taking its own."""
    margin: Positive = 2.0
    """The threshold's floor, as a multiple of the largest residual in the baseline."""
    tolerance: NonNegative = 0.01
    """The threshold grows by this share of the distance of u from its mean in the baseline."""
    window: Positive | None = None
    """The seconds after an alarm that isolation reads; by default the loop's slowest time constant.

    It also reads twice that before the alarm. The record's first half window counts as healthy.
    """
    ambient: float = 20.0
    """The y at which an open door loses no heat."""

    @property
    def _method(self) -> LoopDecomposition:
        shared = ("poles", "zeros", "dead_time", "identify_controller")
        return LoopDecomposition(control_weight=1.0, **{key: getattr(self, key) for key in shared})

    def check(self) -> None:
        self._method.check()

    @property
    def requirements(self) -> tuple[Need, ...]:
        return self.needs[:2]  # it is the baseline that has to bring the controller

    def objection(self, record: Record) -> str | None:
        if (reason := super().objection(record) or open_loop(record)) or record.baseline is None:
            return reason
        as_records([record, record.baseline])
        for each in (record, record.baseline):
            if self.meter is not None and self.meter not in each.channels:
                return f"needs its meter: {unknown(self.meter, each.channels, 'channel')}"
        return self._method.objection(record.baseline.loop(1))

    def _fit(self, records: Sequence[Record]) -> Diagnosis:
        found = [self._diagnose(record) for record in records]
        alarms = [
            replace(alarm, experiment=index)
            for index, each in enumerate(found)
            for alarm in each.alarms
        ]
        return replace(found[0], alarms=tuple(alarms))

    def _diagnose(self, record: Record) -> Diagnosis:
        baseline = record.baseline
        assert baseline is not None
        refuse_missing(baseline, f"{self.label}, in its baseline,")
        loops: list[HealthyLoop] = []
        for number in range(1, record.y.shape[1] + 1):
            loops.append(HealthyLoop(self._method, baseline.loop(number), *loops[:1]))
        window = self._window(loops, record)
        watches = [loop.watch(record.loop(n), window // 2) for n, loop in enumerate(loops, 1)]
        expected = np.column_stack([watch.expected_u for watch in watches])
        threshold = (
            self.margin * np.array([loop.peak for loop in loops])
            + self.tolerance * np.abs(expected - baseline.u.mean(axis=0))
            + 5 * np.column_stack([watch.uncertainty for watch in watches])
        )
        residual = record.u - expected
        ratio = np.abs(residual) / threshold
        ratio[: window // 2] = 0
        details: dict[str, Any] = {"residual": residual, "threshold": threshold}
        details["window"] = window * record.dt
        flagged = np.flatnonzero((ratio > 1).any(axis=1))
        if not flagged.size:
            return Diagnosis(details=details)
        inquiry = Inquiry(record, loops, watches, self._sensor(baseline), self.meter, self.ambient)
        alarms, quiet = [], max(loop.problem.runs[0].first for loop in loops)
        for episode in np.split(flagged, np.flatnonzero(np.diff(flagged) > window) + 1):
            first, last = int(episode[0]), int(episode[-1]) + 1
            span = slice(min(max(first - 2 * window, quiet), first), first + window)
            zone = int(np.argmax((ratio[first : span.stop] ** 2).sum(axis=0)))
            cleared = last if last + window <= len(record) else None
            alarms.append(inquiry.alarm(zone, span, first, cleared))
            quiet = last
        return Diagnosis(alarms=tuple(alarms), details=details)

    def _window(self, loops: Sequence[HealthyLoop], record: Record) -> int:
        """In samples."""
        least = 16 * self.poles
        if self.window is None:
            settling = max(loop.settling for loop in loops)
            window = max(min(round(settling), loops[0].problem.samples // 8), 2 * least)
        elif (window := round(self.window / record.dt)) < least:
            raise EstimationError(f"the window is {window} samples, and these orders need {least}")
        if len(record) <= window:
            raise EstimationError(
                f"the record is too short: it has {len(record)} samples, and the window {window}"
            )
        return window

    def _sensor(self, baseline: Record) -> PowerModel | None:
        if self.meter is not None:
            return PowerSensor(method="robust", meter=self.meter).fit(baseline)
        if self.rated_power is not None:
            return PowerSensor(method="theoretical", rated_power=self.rated_power).fit(baseline)
        return None
