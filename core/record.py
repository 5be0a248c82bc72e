"""What an engineer could have logged."""

import math
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from functools import partial
from numbers import Real
from types import MappingProxyType
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from .arrays import Array, columns
from .control_law import ControlLaw
from .errors import InputError
from .notebook import Block, Shown, Table, draw


@dataclass(frozen=True, eq=False, init=False, repr=False)
class Record(Shown):
    """Evenly sampled signals of one experiment, as read-only float64 copies.

    Parameters
    ----------
    u, y : array of shape (samples,) or (samples, channels)
        Inputs and outputs, always stored with two dimensions. NaN marks a missing sample.
        Without `u` the record is a time series.
    dt : float
        The sampling period in seconds.
    r : array, optional
        The reference: the set point in closed loop, the commanded input in open loop.
    controller : ControlLaw or a sequence of them, optional
        The nominal controller of each loop, stored as a tuple; empty where none is known.
    channels : mapping of name to array of shape (samples,), optional
        Further logged signals, such as a power meter.
    input_names, output_names : sequence of str, optional
        One for each channel; u1, u2, ... and y1, y2, ... if left out.
    units : mapping of signal name to unit, optional
        For labels only; nothing is converted.
    baseline : Record, optional
        An earlier record of the same plant that is known to be healthy.

    Examples
    --------
    >>> Record(u=[0, 1, 1], y=[0, 0, 0.2], dt=0.5)
    Record(3 samples, dt=0.5, u -> y)
    """

    u: Array
    y: Array
    dt: float
    r: Array | None
    controller: tuple[ControlLaw, ...]
    channels: MappingProxyType[str, Array]
    input_names: tuple[str, ...]
    output_names: tuple[str, ...]
    units: MappingProxyType[str, str]
    baseline: "Record | None"

    def __init__(
        self,
        u: ArrayLike | None = None,
        y: ArrayLike | None = None,
        dt: float = 1.0,
        *,
        r: ArrayLike | None = None,
        controller: ControlLaw | Sequence[ControlLaw] | None = None,
        channels: Mapping[str, ArrayLike] | None = None,
        input_names: Sequence[str] | None = None,
        output_names: Sequence[str] | None = None,
        units: Mapping[str, str] | None = None,
        baseline: "Record | None" = None,
    ) -> None:
        if y is None:
            raise InputError("y: a record needs outputs; a time series is Record(y=...)")
        y = columns(y, "y")
        u = columns(np.empty((len(y), 0)) if u is None else u, "u")
        r = None if r is None else columns(r, "r")
        further = {name: columns(values, name) for name, values in (channels or {}).items()}
        if not y.size:
            raise InputError("y: the record has no samples")
        for name, signal in [("u", u), ("r", r), *further.items()]:
            if signal is not None and len(signal) != len(y):
                raise InputError(f"{name} has {len(signal)} samples, but y has {len(y)}")
        for name, signal in further.items():
            if signal.shape[1] != 1:
                raise InputError(f"{name}: a further channel is one signal, found {signal.shape}")
        if isinstance(dt, bool) or not isinstance(dt, Real) or not 0 < float(dt) < math.inf:
            raise InputError(f"dt: expected a positive number of seconds, found {dt!r}")
        laws = (controller,) if isinstance(controller, ControlLaw) else controller or ()
        if not isinstance(laws, Sequence) or not all(isinstance(c, ControlLaw) for c in laws):
            raise InputError("controller: expected ControlLaw(num, den), or one for each loop")
        vars(self).update(
            u=u,
            y=y,
            dt=float(dt),
            r=r,
            controller=tuple(laws),
            channels=MappingProxyType({name: signal[:, 0] for name, signal in further.items()}),
            input_names=_names(input_names, "u", u.shape[1]),
            output_names=_names(output_names, "y", y.shape[1]),
            units=MappingProxyType(dict(units or {})),
            baseline=baseline,
        )

    def __len__(self) -> int:
        return len(self.y)

    def __getitem__(self, samples: slice) -> "Record":
        """A stretch of the record, such as ``record[:500]``."""
        if not isinstance(samples, slice) or samples.step not in (None, 1):
            raise InputError(f"a record is cut by a slice without a step, found {samples!r}")
        return self.replace(
            u=self.u[samples],
            y=self.y[samples],
            r=None if self.r is None else self.r[samples],
            channels={name: signal[samples] for name, signal in self.channels.items()},
        )

    def __repr__(self) -> str:
        signals = f"{', '.join(self.input_names)} -> {', '.join(self.output_names)}"
        return f"Record({len(self)} samples, dt={self.dt:g}, {signals})"

    def __reduce__(self) -> tuple[Any, ...]:
        # Through the constructor, since unpickled arrays come back writable.
        return partial(Record, **self._arguments()), ()

    @property
    def time(self) -> Array:
        """Seconds since the first sample."""
        return np.arange(len(self)) * self.dt

    def loop(self, number: int) -> "Record":
        """The input, output, reference and controller of one of several loops, counted from 1.

        Parameters
        ----------
        number : int
            From 1 to the number of outputs.
        """
        if self.u.shape != self.y.shape or not 1 <= number <= self.y.shape[1]:
            raise InputError(f"{self!r} has no loop {number}")
        own = slice(number - 1, number)
        return self.replace(
            u=self.u[:, own],
            y=self.y[:, own],
            r=self.r if self.r is None or self.r.shape[1] == 1 else self.r[:, own],
            controller=self.controller[own],
            input_names=self.input_names[own],
            output_names=self.output_names[own],
            baseline=self.baseline and self.baseline.loop(number),
        )

    def replace(self, **changes: Any) -> "Record":
        """A copy with some of the constructor's arguments changed.

        Parameters
        ----------
        **changes
            Any arguments of `Record`.
        """
        return Record(**self._arguments() | changes)

    def plot(self, ax: Any = None) -> Array:
        """Each output and then each input over time, in `ax` or a new figure.

        Returns the matplotlib axes, shape (signals, 1).

        Parameters
        ----------
        ax : axes, optional
            One for each signal, such as what an earlier call returned.
        """
        return draw(self, ax)

    def _blocks_shown(self) -> Iterator[Block]:
        yield f"Record of {len(self):,} samples, {self.dt:g} s apart"
        references = () if self.r is None else self.r.T
        roles: dict[str, Any] = {
            "input": zip(self.input_names, self.u.T, strict=True),
            "output": zip(self.output_names, self.y.T, strict=True),
            "reference": zip(numbered("r", len(references)), references, strict=True),
            "further": self.channels.items(),
        }
        rows = []
        for role, signals in roles.items():
            for name, signal in signals:
                known = signal[~np.isnan(signal)]
                figures = [
                    f(known) if known.size else None for f in (np.min, np.mean, np.max, np.std)
                ]
                rows.append([labelled(name, self.units), role, *figures, len(signal) - len(known)])
        yield Table(["signal", "role", "min", "mean", "max", "sd", "missing"], rows)

    def _arguments(self) -> dict[str, Any]:
        return vars(self) | {"channels": self.channels.copy(), "units": self.units.copy()}


def numbered(stem: str, count: int) -> tuple[str, ...]:
    """``("u",)`` for one channel, ``("u1", "u2", ...)`` for several."""
    return (stem,) if count == 1 else tuple(f"{stem}{index + 1}" for index in range(count))


def labelled(name: str, units: Mapping[str, str]) -> str:
    """Such as ``flow [m3/h]``; the name alone if it has no unit, or ends with it."""
    unit = units.get(name, "")
    return f"{name} [{unit}]" if unit and not name.endswith((f"[{unit}]", f"({unit})")) else name


def _names(given: Sequence[str] | None, stem: str, count: int) -> tuple[str, ...]:
    if given is None:
        return numbered(stem, count)
    if isinstance(given, str) or len(given) != count:
        raise InputError(f"{stem} has {count} channel(s), so it needs a list of as many names")
    return tuple(given)


def as_records(data: Record | Sequence[Record]) -> tuple[Record, ...]:
    """One or more records of the same channels and period."""
    records = tuple(data) if isinstance(data, list | tuple) else (data,)
    checked = tuple(record for record in records if isinstance(record, Record))
    if not checked or len(checked) != len(records):
        raise InputError("expected Record(u=..., y=..., dt=...), or a list of records")
    if len(checked) == 1:
        return checked
    forms = [
        (record.u.shape[1], record.y.shape[1], float(f"{record.dt:.9g}")) for record in checked
    ]
    if len(set(forms)) > 1:
        raise InputError(f"the records differ in (inputs, outputs, dt): {sorted(set(forms))}")
    return checked
