"""Section IV-C: a disconnected resistance, and the door that the paper leaves for later."""

from collections.abc import Iterator

import numpy as np

from ...estimators.diagnosis.method import FaultDiagnosis
from ..study import Cell, Figure, Panel, emulated
from .logs import HOUR, curve, log

_ONSET, _SEEDS = 13 * HOUR, 10
_TABLE, _RUNS = "Section IV-C", f"Of {_SEEDS} runs."
_MISSES = 1.5 / _SEEDS  # one run may fail
_FAULTS = {
    "resistance": {"kind": "resistance-disconnected", "start": _ONSET},
    "door": {"kind": "door-open", "opening": 0.041, "start": _ONSET},
}


def diagnosis() -> Iterator[Cell | Figure]:
    """Figure 16, and what the text says of it. The detector learns from another test."""
    detectors = {
        "with": FaultDiagnosis(identify_controller=True, meter="power"),
        "without": FaultDiagnosis(identify_controller=True),
    }
    healthy = [log(2, seed, None) for seed in range(_SEEDS)]
    panels = []
    for cause, fault in _FAULTS.items():
        records = [
            log(1, seed, None, faults=[fault]).replace(baseline=baseline)
            for seed, baseline in enumerate(healthy)
        ]
        for meter, detector in detectors.items():
            found = [detector.fit(record) for record in records]
            alarms = [each.alarms[0] for each in found if each.alarms]
            alarms = [alarm for alarm in alarms if alarm.time >= _ONSET]
            share = sum(alarm.cause == cause for alarm in alarms) / _SEEDS
            wrong = 1 - sum(cause in alarm.causes for alarm in alarms) / _SEEDS
            cell = f"{cause}: share isolated {meter} the meter"
            right = (1, _MISSES) if meter == "with" else None
            yield emulated(_TABLE, cell, "can be separated", share, _RUNS, right=right)
            cell = f"{cause}: share missed or misnamed {meter} the meter"
            yield emulated(_TABLE, cell, None, wrong, _RUNS, right=(0, _MISSES))
        delay = float(np.median([alarm.time - _ONSET for alarm in alarms] or [np.inf]))
        note = "The median; it must be within 10 minutes."
        yield emulated(_TABLE, f"{cause}: seconds to alarm", None, delay, note, right=(0, 600))
        keys = ("residual", "threshold", "expected_u")
        residual, threshold, expected = (found[0].details[key][:, 0] for key in keys)
        signals = [curve("measured", records[0].u[:, 0]), curve("healthy loop", expected, "dashed")]
        sizes = [curve("residual", np.abs(residual)), curve("threshold", threshold, "dashed")]
        panels += [
            Panel("hours", "control signal, %", signals, cause),
            Panel("hours", "jump, in standard deviations", sizes, cause, y_range=(0, 15)),
        ]
    caption = "A resistance drops out at 13 h, or a door is left ajar. The levels of u are alike."
    yield Figure("Figure 16", caption, panels, columns=2)
