"""Records with missing samples: their complete stretches, and bridges across the rest."""

import numpy as np

from .arrays import Array
from .record import Record

#: Unless the user says otherwise, a gap of more than this many samples is long.
SHORT_GAP = 5


def stretches(present: Array, short_gap: int) -> list[slice]:
    """The runs of present samples, joined across gaps of up to `short_gap` samples."""
    places = np.flatnonzero(present)
    breaks = np.flatnonzero(np.diff(places) > short_gap + 1)
    starts = np.append(places[:1], places[breaks + 1])
    lasts = np.append(places[breaks], places[-1:])
    return list(map(slice, starts.tolist(), (lasts + 1).tolist()))


def spans(
    record: Record, input_gap: int = 0, output_gap: int | None = None, shortest: int = 1
) -> list[slice]:
    """The stretches of a record between its long gaps, each with `shortest` samples or more.

    A gap is long beyond `input_gap` samples in an input, or `output_gap` in an output. With no
    `output_gap`, the outputs part nothing, but each must have `shortest` samples in a stretch.
    """
    if not np.isnan(record.u.sum() + record.y.sum()):
        return [slice(0, len(record))] * (len(record) >= shortest)
    covered = _covered(np.asarray(~np.isnan(record.u).any(axis=1)), input_gap)
    present = ~np.isnan(record.y.T)
    if output_gap is None:
        return [x for x in stretches(covered, 0) if present[:, x].sum(axis=1).min() >= shortest]
    for own in present:
        # An analyser that reports every tenth sample has no gap until it misses some.
        spacing = np.median(np.diff(np.flatnonzero(own))) if output_gap and own.sum() > 1 else 0
        covered &= _covered(own, max(output_gap, 2 * int(spacing)))
    return [span for span in stretches(covered, 0) if span.stop - span.start >= shortest]


def _covered(present: Array, short_gap: int) -> Array:
    covered = np.zeros(len(present), dtype=bool)
    for span in stretches(present, short_gap):
        covered[span] = True
    return covered


def with_every_input(record: Record, short_gap: int = 0) -> list[slice]:
    return spans(record, short_gap, shortest=0)


def has_data(record: Record) -> Array:
    """A mask of the samples with every input and some output."""
    return np.asarray(~np.isnan(record.u).any(axis=1) & ~np.isnan(record.y).all(axis=1))


def bridged(signals: Array, held: bool = False) -> Array:
    """Signals with each gap filled by a straight line, or by the last value if `held`."""
    filled, samples = np.array(signals), np.arange(len(signals))
    for column in filled.T:
        known = np.flatnonzero(~np.isnan(column))
        if 0 < len(known) < len(column):
            last = known[np.maximum(np.searchsorted(known, samples, side="right") - 1, 0)]
            column[:] = column[last] if held else np.interp(samples, known, column[known])
    return filled


def held_out_from(record: Record, share: float) -> int:
    """The first sample of the last `share` of a record, counting only samples that have data."""
    usable = np.flatnonzero(has_data(record))
    held = round(len(usable) * share)
    return int(usable[-held]) if held else len(record)
