"""The samples of a run that its report draws: a record, responses and alarms."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from ..core.arrays import Array
from ..core.models.capabilities import HasAlarms
from ..core.models.diagnosis import Alarm
from ..core.record import Record
from ..scenarios.measured import Measured
from .metrics.base import Evidence, Outcome
from .metrics.response import estimated_response

_POINTS = 1500
_WATCHED = 300  # points of a detector's residual
_EVERY = 3  # of the 256 frequencies, first and last included


def curve_of(outcome: Outcome) -> list[float] | None:
    """A model's response as real and imaginary parts in turn, or a detector's `_watch`."""
    if isinstance(outcome.estimate, HasAlarms):
        return _watch(outcome.estimate.alarms, outcome.estimate.details, outcome.evidence.record)
    return _flat(estimated_response(outcome))


def _watch(alarms: Sequence[Alarm], details: Mapping[str, Any], record: Record) -> list[float]:
    """Time, size of the residual and threshold in turn. A threshold of -1 marks an alarm.

    Each stretch of the record gives the sample and the loop that come nearest to an alarm.
    """
    rows = [(alarm.time, 0.0, -1.0) for alarm in alarms[:_WATCHED] if not alarm.experiment]
    residual, threshold = (details.get(key) for key in ("residual", "threshold"))
    # A user's detector may keep anything under these names.
    shape = residual.shape if isinstance(residual, np.ndarray) else ()
    fits = shape[:1] == (len(record),)
    if fits and (isinstance(threshold, float) or getattr(threshold, "shape", 0) == shape):
        sizes, limits = (
            each.reshape(len(record), -1)
            for each in np.broadcast_arrays(np.abs(np.asarray(residual)), np.asarray(threshold))
        )
        with np.errstate(all="ignore"):
            nearness = np.nan_to_num(sizes / limits)
        for part in np.array_split(np.arange(len(record)), min(_WATCHED, len(record))):
            row, loop = divmod(int(nearness[part].argmax()), sizes.shape[1])
            rows.append((part[row] * record.dt, sizes[part[row], loop], limits[part[row], loop]))
    return [float(f"{value:.6g}") for row in rows if np.isfinite(row).all() for value in row]


def _flat(response: Array | None) -> list[float] | None:
    if response is None:
        return None
    thinned = np.ascontiguousarray(response[::_EVERY], dtype=complex)
    return [float(f"{value:.6g}") for value in thinned.view(float).ravel()]


def exhibit(evidence: Evidence) -> dict[str, Any]:
    """A case's sample record with its events, and the true response."""
    plant, record = evidence.scenario.plant, evidence.record
    whole = plant.record if isinstance(plant, Measured) else record
    signals = {"inputs": (whole.input_names, whole.u), "outputs": (whole.output_names, whole.y)}
    if whole.r is not None and evidence.scenario.setup(evidence.seed).controller:
        signals["references"] = (tuple(f"r{index}" for index in range(whole.r.shape[1])), whole.r)
    return {
        "seed": evidence.seed,
        **{
            group: [
                {"name": name, "unit": whole.units.get(name, ""), **_envelope(values, whole.dt)}
                for name, values in zip(names, matrix.T, strict=True)
            ]
            for group, (names, matrix) in signals.items()
        },
        "held_out_from": len(record) * record.dt if len(whole) > len(record) else None,
        "events": [
            {"kind": event.kind, "start": event.start, "stop": event.stop, "fault": event.fault}
            for event in evidence.truth.events[:200]
        ],
        "omega": evidence.omega[::_EVERY].tolist(),
        "true_response": None if evidence.scenario.varies else _flat(evidence.true_response),
    }


def _envelope(values: Array, dt: float) -> dict[str, list[float]]:
    """The lowest and highest sample of each stretch, so that thinning hides no outlier."""
    kept = np.arange(len(values))
    if len(values) > _POINTS:
        width = -(-2 * len(values) // _POINTS)
        blocks = np.pad(values, (0, -len(values) % width), mode="edge").reshape(-1, width)
        picks = np.array([blocks.argmin(axis=1), blocks.argmax(axis=1)])
        kept = np.unique(picks + np.arange(0, len(values), width))
    return {
        "time": [float(f"{time:.9g}") for time in kept * dt],
        "values": [float(f"{value:.7g}") for value in values[kept]],
    }
