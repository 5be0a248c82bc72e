"""Scores of fault detectors. Where a record has several faults, they are about the first."""

import math
from abc import abstractmethod

from ...core.errors import EstimationError
from ...core.models.capabilities import HasAlarms
from ...core.models.diagnosis import Alarm
from ...core.settings import Positive
from ...plants.truth import Event
from .base import Metric, Outcome


def first_fault(outcome: Outcome) -> Event | None:
    faults = [event for event in outcome.evidence.truth.events if event.fault]
    return min(faults, key=lambda event: event.start, default=None)


def _alarms(outcome: Outcome) -> list[Alarm]:
    """Those of the first record, which the truth describes."""
    if not isinstance(outcome.estimate, HasAlarms):
        found = type(outcome.estimate).__name__
        raise EstimationError(f"a fault detector returns a Diagnosis, found a {found}")
    alarms = [alarm for alarm in outcome.estimate.alarms if alarm.experiment == 0]
    return sorted(alarms, key=lambda alarm: alarm.time)


def _answer(outcome: Outcome, fault: Event) -> Alarm | None:
    return next((alarm for alarm in _alarms(outcome) if alarm.time >= fault.start), None)


class DetectorMetric(Metric):
    """A score that needs an emulator's fault log."""

    targets = ("fault",)


class Detected(DetectorMetric):
    """1 where an alarm is raised at or after the fault's onset, else 0."""

    kind = "detected"
    better = "higher"

    within: Positive | None = None
    """The seconds that the alarm may take; until the record's end if left out."""

    def score(self, outcome: Outcome) -> float | None:
        if (fault := first_fault(outcome)) is None:
            return None
        alarm = _answer(outcome, fault)
        return float(alarm is not None and alarm.time - fault.start <= (self.within or math.inf))


class DetectionDelay(DetectorMetric):
    """The seconds from the fault's onset to the alarm, in the runs that have one."""

    kind = "detection_delay"
    better = "lower"

    def score(self, outcome: Outcome) -> float | None:
        fault = first_fault(outcome)
        if fault is None or (alarm := _answer(outcome, fault)) is None:
            return None
        return alarm.time - fault.start


class FalseAlarm(DetectorMetric):
    """1 where an alarm is raised before any fault, or in a healthy run, else 0."""

    kind = "false_alarm"
    better = "lower"

    def score(self, outcome: Outcome) -> float | None:
        if outcome.evidence.scenario.is_measured:
            return None
        fault = first_fault(outcome)
        onset = math.inf if fault is None else fault.start
        return float(any(alarm.time < onset for alarm in _alarms(outcome)))


class IsolationMetric(DetectorMetric):
    """A score for faults that log a cause, as those of the electric furnace do."""

    def score(self, outcome: Outcome) -> float | None:
        fault = first_fault(outcome)
        if fault is None or "cause" not in fault.details:
            return None
        alarm = _answer(outcome, fault)
        if alarm is None:
            return 0.0
        record, zone = outcome.evidence.record, fault.details.get("zone")
        # A record of one loop leaves no zone to choose.
        placed = zone is None or record.y.shape[1] == 1 or alarm.zone == zone
        return float(self.counts(alarm, fault.details["cause"], placed))

    @abstractmethod
    def counts(self, alarm: Alarm, cause: str, placed: bool) -> bool:
        """Whether the score is 1, given the true cause and whether the zone is right."""


class Isolated(IsolationMetric):
    """1 where the alarm names the zone and the true cause alone; 0 also if there is no alarm.

    It applies to faults that log a cause, as those of the electric furnace do.
    """

    kind = "isolated"
    better = "higher"

    def counts(self, alarm: Alarm, cause: str, placed: bool) -> bool:
        return placed and alarm.cause == cause


class Misdiagnosed(IsolationMetric):
    """1 where the alarm rules out the true cause or names the wrong zone, else 0.

    An ambiguous answer that holds the truth is neither `isolated` nor this.
    """

    kind = "misdiagnosed"
    better = "lower"

    def counts(self, alarm: Alarm, cause: str, placed: bool) -> bool:
        wrong_cause = bool(alarm.causes) and cause not in alarm.causes
        return wrong_cause or (alarm.zone is not None and not placed)
