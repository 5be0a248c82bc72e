import pytest

from plantbench.core.models.controller import ControllerModel
from plantbench.core.models.diagnosis import Alarm, Diagnosis
from plantbench.core.models.power import PowerModel
from plantbench.harness.metrics.base import Evidence, Outcome
from plantbench.harness.metrics.diagnosis import (
    Detected,
    DetectionDelay,
    FalseAlarm,
    Isolated,
    Misdiagnosed,
)
from plantbench.harness.metrics.loop_parts import ControllerError, PowerError
from plantbench.scenarios import Scenario

DOOR = [{"kind": "door-open", "zone": 2, "start": 500.0}]
METRICS = [Detected(within=100), DetectionDelay(), FalseAlarm(), Isolated(), Misdiagnosed()]


def evidence(faults=()):
    plant = {"kind": "electric-furnace"}
    return Evidence.of(Scenario(name="f", samples=100, plant=plant, faults=faults), 0)


@pytest.mark.parametrize(
    ("faults", "alarms", "scores"),
    [
        ([], [], [None, None, 0, None, None]),
        ([], [(300, ["door"], 2)], [None, None, 1, None, None]),
        (DOOR, [], [0, None, 0, 0, 0]),
        (DOOR, [(490, ["door"], 2)], [0, None, 1, 0, 0]),
        (DOOR, [(600, ["door"], 2)], [1, 100, 0, 1, 0]),
        (DOOR, [(100, ["dimmer"], 1), (610, ["door"], 2)], [0, 110, 1, 1, 0]),
        (DOOR, [(500, ["door"], 1)], [1, 0, 0, 0, 1]),
        (DOOR, [(500, ["dimmer"], 2)], [1, 0, 0, 0, 1]),
        (DOOR, [(500, ["door", "dimmer"], 2)], [1, 0, 0, 0, 0]),
        (DOOR, [(500, [], None)], [1, 0, 0, 0, 0]),
        ([{"kind": "bias", "size": 5.0, "start": 500.0}], [(520, [], 1)], [1, 20, 0, None, None]),
    ],
)
def test_detector_scores(faults, alarms, scores):
    found = Diagnosis(alarms=[Alarm(time=t, causes=c, zone=z) for t, c, z in alarms])
    outcome = Outcome(evidence(faults), found, "fault")
    assert [metric.score(outcome) for metric in METRICS] == scores


def test_a_controller_and_a_sensor_that_read_a_tenth_high():
    controller = ControllerModel(num=[0.022, -1.87e-3, 0.0121], den=[1, -0.677, -0.321])
    assert ControllerError().score(Outcome(evidence(), controller)) == pytest.approx(0.1)
    sensor = PowerModel(power_slope=1.1 * 1.506, power_offset=1.1 * -0.9117)
    assert PowerError().score(Outcome(evidence(), sensor)) == pytest.approx(10)
