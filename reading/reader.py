"""From a file or a DataFrame to a record, with an account of what was done."""

import os
from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from ..core.arrays import Array
from ..core.errors import InputError, SettingError
from ..core.record import Record
from .formats import open_sheet
from .grid import Grid, on_grid
from .notes import Notes, counted
from .numbers import Numbers
from .options import ReadOptions
from .order import in_order, usual_step
from .period import stated_period
from .quality import bad_samples
from .sheet import Sheet, from_frame, place_of
from .tags import tag_column, tagged_tracks
from .times import Times, read_times, steady
from .tracks import Track, at_common_times, column_tracks


@dataclass(frozen=True)
class Reading:
    """A record, and how it came about. `rows`, `missing` and `means` describe the file as read."""

    record: Record
    """Evenly sampled, with NaN for every sample that was not measured."""
    seconds: Array
    """The time of each sample; unlike `record.time`, it keeps the full length of every gap."""
    timed: bool
    """False where time counts in samples."""
    rows: int
    missing: int
    """The cells of the chosen columns that hold no good value."""
    means: Mapping[str, float]
    """By column, as it was asked for."""
    notes: tuple[str, ...]
    """Everything that was done to the data."""
    warnings: tuple[str, ...]
    """The notes that may bear on a result."""


def read(source: Any, **options: Any) -> Reading:
    """Read a logger's or historian's export, given as a path or a pandas DataFrame.

    Parameters
    ----------
    source : path or pandas.DataFrame
        The file, or its table with a row for each sample.
    **options
        The keys of the measured plant, which ``plantbench list measured`` shows with their units.
        `inputs` and `outputs` are required.

    Examples
    --------
    >>> import pandas as pd
    >>> frame = pd.DataFrame({"Time (min)": [2, 1, 0], "valve": [5, 5, 4], "flow": [9, "Bad", 7]})
    >>> reading = read(frame, inputs="valve", outputs="flow")
    >>> reading.record, reading.missing
    (Record(3 samples, dt=60, valve -> flow), 1)
    """
    return read_with(source, ReadOptions(**options))


def read_with(source: Any, options: ReadOptions) -> Reading:
    import pandas as pd

    notes = Notes()
    if isinstance(source, pd.DataFrame):
        return _reading(from_frame(source), options, notes)
    if not isinstance(source, str | os.PathLike):
        raise InputError(f"expected a path or a DataFrame, found a {type(source).__name__}")
    try:
        return _reading(open_sheet(Path(source), options, notes), options, notes)
    except SettingError as error:
        raise SettingError(error.place, f"{source}: {error.cause}") from None


def _reading(sheet: Sheet, options: ReadOptions, notes: Notes) -> Reading:
    tags = tag_column(sheet, options)
    if tags is None:
        sheet, tracks = column_tracks(sheet, options, notes)
    else:
        sheet, tracks = tagged_tracks(sheet, tags, options, notes)
    numbers, signals = Numbers(sheet, options, notes), []
    for track in tracks:
        try:
            signals.append(_signal(track, numbers))
        except SettingError as error:
            raise SettingError(track.role, error.cause) from None
    first, dt = tracks[0], options.dt
    if any(track.frame is not first.frame for track in tracks):
        grid = _from_own_times(tracks, signals, numbers)
    elif first.clocks:
        grid = _from_common_times(first, signals, numbers)
    else:
        dt = dt or stated_period(numbers, {track.column for track in tracks})
        grid = _without_times(tracks, signals, dt, numbers)
    ends, names = np.cumsum([len(options.inputs), len(options.outputs)]), [t.name for t in tracks]
    u, y, r = np.split(grid.values, ends, axis=1)
    record = Record(
        u,
        y,
        grid.dt,
        r=r if r.size else None,
        input_names=names[: ends[0]],
        output_names=names[ends[0] : ends[1]],
        units={track.name: track.unit for track in tracks if track.unit},
    )
    pairs = zip(options.asked, signals, strict=True)
    return Reading(
        record=record,
        seconds=grid.seconds,
        timed=bool(first.clocks or dt),
        rows=max(map(len, signals)),
        missing=sum(int(np.isnan(values).sum()) for values in signals),
        means={str(column): float(np.nanmean(values)) for (_, column), values in pairs},
        notes=tuple(notes.everything),
        warnings=tuple(notes.warnings),
    )


def _signal(track: Track, numbers: Numbers) -> Array:
    frame, flag, shared, name = track.frame, track.flag, track.shares_flag, track.name
    cells, notes = frame[track.column], numbers.notes
    if flag is not None:
        label = numbers.sheet.name(flag)
        bad = bad_samples(frame[flag], label, name, numbers.options, Notes() if shared else notes)
        if shared and bad.any() and not bad.all():
            values = numbers.parse(cells, name)
            good = values[~bad & ~np.isnan(values)]
            reach = 0.1 * np.ptp(good) if good.size else 0.0
            low, high = good.min(initial=np.inf) - reach, good.max(initial=-np.inf) + reach
            bad = bad & ((values < low) | (values > high))
            notes.warn(
                f'"{label}" was taken to flag the column before it. In the flagged rows "{name}" '
                f"was kept, but for {counted(int(bad.sum()), 'cell')} outside its usual range."
            )
        cells = cells.astype(float).mask(bad) if cells.dtype.kind in "biu" else cells.mask(bad)
    values = numbers.signal(cells, name)
    absent = np.isnan(values)
    if absent.all():
        raise SettingError(
            "", f'column "{name}" holds no data: every cell is empty, bad or a sentinel'
        )
    if absent.any():
        count, first = counted(int(absent.sum()), "missing cell"), int(np.argmax(absent))
        notes.warn(f'"{name}" has {count} (first: {place_of(cells, first)}).')
    _warn_of_wild_values(values, cells, name, notes)
    return values


def _warn_of_wild_values(values: Array, cells: Any, name: str, notes: Notes) -> None:
    """A logger's own code for "no value" cannot be known, but it can be pointed out."""
    levels = np.unique(values[~np.isnan(values)])
    if len(levels) < 10:
        return
    low, high = levels[2], levels[-3]
    for level in (levels[0], levels[-1]):
        if max(low - level, level - high) > 5 * (high - low):
            found = values == level
            notes.warn(
                f'"{name}" is {level:g} in {counted(int(found.sum()), "cell")} (first: '
                f"{place_of(cells, int(np.argmax(found)))}), far from its other values. It was "
                f"kept; if it is no measurement, pass --missing={level:.15g}."
            )


def _without_times(
    tracks: list[Track], signals: list[Array], dt: float | None, numbers: Numbers
) -> Grid:
    if dt is None:
        numbers.notes.warn("No time column and no --dt: time counts in samples, not in seconds.")
    is_free = numbers.options.time is None and all(track.column for track in tracks)
    if is_free and steady(numbers.sheet.head[0]):
        numbers.notes.add("Column 1 moves in even steps; if it is the time, pass --time 1.")
    return Grid(np.column_stack(signals), dt or 1.0, np.arange(len(signals[0])) * (dt or 1.0))


def _ordered(track: Track, signals: list[Array], numbers: Numbers) -> tuple[Times, Array, Array]:
    """The track's times as read, and then rising, with the rows that go with those."""
    import pandas as pd

    times = read_times(track.frame, track.clocks, numbers)
    rows = pd.DataFrame(np.column_stack(signals), index=track.frame.index)
    seconds, rows = in_order(times, rows, numbers.options, numbers.notes)
    return times, seconds, rows.to_numpy()


def _from_own_times(tracks: list[Track], signals: list[Array], numbers: Numbers) -> Grid:
    series, origin = [], None
    for track, values in zip(tracks, signals, strict=True):
        if len(values) < 2:
            raise SettingError(track.role, f'"{track.name}" has a single row')
        times, seconds, rows = _ordered(track, [values], numbers)
        origin = times.origin if origin is None else origin
        series.append((seconds + (times.origin - origin), rows[:, 0]))
    seconds, rows = at_common_times(tracks, series, numbers.options, numbers.notes)
    return on_grid(seconds, rows, numbers.options.dt, numbers.options, numbers.notes)


def _from_common_times(track: Track, signals: list[Array], numbers: Numbers) -> Grid:
    options, notes, dt = numbers.options, numbers.notes, numbers.options.dt
    times, seconds, rows = _ordered(track, signals, numbers)
    step, name = usual_step(seconds), numbers.sheet.name(track.clocks[0])
    if dt and times.assumed and options.time is None and abs(step / dt - 1) > 0.05:
        notes.warn(
            f'"{name}" steps by {step:g}, which --dt makes {dt:g} s. To '
            "resample instead, name the column with --time."
        )
        seconds = seconds * dt / step
    return on_grid(seconds, rows, dt, options, notes)
