"""Slowing down a record that is sampled far more finely than its plant moves."""

from dataclasses import replace

import numpy as np

from ...core.arrays import Array
from ...core.errors import EstimationError
from ...core.gaps import held_out_from
from ...core.record import Record
from ...estimators.auto.estimator import COMPARED
from ...estimators.process.estimator import Process
from ...reading.reader import Reading
from .stretch import Stretch

_SAMPLES_A_RESPONSE = 50


def _averaged(record: Record, factor: int) -> Record:
    def blocks(signal: Array) -> Array:
        starts, present = np.arange(0, len(signal), factor), ~np.isnan(signal)
        with np.errstate(invalid="ignore"):
            sums = np.add.reduceat(np.where(present, signal, 0), starts)
            return np.asarray(sums / np.add.reduceat(present.astype(int), starts))

    r = None if record.r is None else blocks(record.r)
    return record.replace(u=blocks(record.u), y=blocks(record.y), r=r, dt=record.dt * factor)


def at_useful_rate(reading: Reading, short_gap: int) -> Reading:
    """Average a long record whose responses take too many samples for the search to see them."""
    record = reading.record
    half = record[: held_out_from(record, 0.5)]
    most = len(half) // (COMPARED // 2)
    if most < 3:
        return reading
    coarse, spans = Stretch(_averaged(half, most), short_gap), []
    for index in range(record.y.shape[1]):
        own = coarse.output(index)
        try:
            model = own.fit(Process(review=False))[0]
        except EstimationError:
            return reading
        if not np.nanvar(own.errors(model)) < 0.5 * np.nanvar(own.record.y):
            return reading
        spans += [lags[0] + late for lags, late in zip(model.tp, model.dead_time, strict=True)]
    span = min(spans) / record.dt
    if not COMPARED / 15 < span < len(half):
        return reading
    factor = min(int(span / _SAMPLES_A_RESPONSE), most)
    note = (
        f"The plant takes about {span:,.0f} samples to respond, so every {factor} were averaged "
        f"into one, and FIT is that of the averages; --dt {record.dt:g} keeps them all."
    )
    return replace(
        reading, record=_averaged(record, factor), seconds=reading.seconds[::factor],
        notes=(*reading.notes, note), warnings=(*reading.warnings, note),
    )  # fmt: skip
