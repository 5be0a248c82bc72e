"""The fault mechanism: when a fault acts, and where."""

from abc import abstractmethod
from collections.abc import Callable, Generator
from dataclasses import replace
from typing import Any, Literal, TypeAlias

import simpy

from ...core.errors import SettingError
from ...core.settings import NonNegative, Settings
from ..loop import Loop
from ..stages import Phase, Stage
from ..streams import Streams
from ..truth import Event

#: Called with True at a fault's onset and with False at its repair.
Switch: TypeAlias = Callable[[bool], None]


class Fault(Settings):
    """Something that goes wrong for a while."""

    name: str | None = None
    """A label for the fault log."""
    start: NonNegative = 0.0
    """The onset in seconds."""
    stop: NonNegative | None = None
    """The repair in seconds; never if left out."""
    where: Literal["loop", "log"] = "loop"
    """In the loop, plant and controller feel it; in the log, only the record shows it."""

    def check(self) -> None:
        if self.stop is not None and self.stop <= self.start:
            raise SettingError("stop", f"{self.stop:g} s is not after start = {self.start:g} s")

    @abstractmethod
    def arm(self, loop: Loop, streams: Streams) -> Switch:
        """Prepare the fault, switched off. Raise `SettingError` if it does not fit the plant."""

    def details(self) -> dict[str, Any]:
        """What the fault log keeps beside kind and times."""
        return {key: v for key, v in self.table().items() if key not in ("kind", "start", "stop")}

    @property
    def identity(self) -> str:
        """Names its random streams. Sizes stay out, so that a sweep meets the same draws."""
        return f"{self.name or self.kind} {self.where} {self.start}"

    def attach(self, loop: Loop, streams: Streams) -> None:
        """Put the fault on the loop's calendar."""
        if loop.tick(self.start) >= loop.samples:
            end = (loop.samples - 1) * loop.dt
            raise SettingError("start", f"{self.start:g} s is after the last sample, at {end:g} s")
        loop.calendar.process(self._story(loop, self.arm(loop, streams)))

    def _story(self, loop: Loop, switch: Switch) -> Generator[simpy.Event, None, None]:
        yield loop.calendar.timeout(loop.tick(self.start))
        switch(True)
        entry = len(loop.events)
        loop.events.append(Event(self.kind, loop.now * loop.dt, fault=True, details=self.details()))
        if self.stop is not None:
            yield loop.calendar.timeout(loop.tick(self.stop) - loop.now)
            switch(False)
            loop.events[entry] = replace(loop.events[entry], stop=loop.now * loop.dt)


class SignalFault(Fault):
    """A fault that works on one signal, sample by sample."""

    signal: str = "y"
    """``y`` or ``u`` for all their channels, ``y2`` for one, or the name of a further channel."""

    @abstractmethod
    def stage(self, loop: Loop, phase: Phase, row: int, streams: Streams) -> Stage:
        """Add the stage that changes one row of the bus in place."""

    @property
    def identity(self) -> str:
        return f"{super().identity} {self.signal}"

    def arm(self, loop: Loop, streams: Streams) -> Switch:
        phase, rows = loop.tap(self.signal, self.where)
        stages = [
            self.stage(loop, phase, row, streams.below(str(index)))
            for index, row in enumerate(rows)
        ]

        def switch(on: bool) -> None:
            for stage in stages:
                stage.active = on

        switch(False)
        return switch
