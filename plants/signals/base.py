"""The contract of a test signal."""

from abc import abstractmethod
from dataclasses import dataclass

import numpy as np

from ...core.arrays import Array
from ...core.settings import Settings
from ..engine.streams import Streams


@dataclass(frozen=True)
class Slot:
    """What a signal is asked to fill: one channel of one experiment."""

    samples: int
    dt: float
    streams: Streams
    channel: int = 0
    channels: int = 1
    experiment: int = 0

    @property
    def time(self) -> Array:
        return np.arange(self.samples) * self.dt

    def generator(self) -> np.random.Generator:
        """This channel's own stream."""
        return self.streams.generator(f"channel {self.channel}")


class Signal(Settings):
    """A reference, or the input of an open loop."""

    @abstractmethod
    def generate(self, slot: Slot) -> Array:
        """The values, shape (samples,).

        Parameters
        ----------
        slot : Slot
            The channel to fill: its `samples`, its `dt` in seconds, and its random `generator()`.
        """

    def moments(self, slot: Slot) -> tuple[Array, float]:
        """The signal as a known sequence plus white noise of some variance, for bounds.

        Parameters
        ----------
        slot : Slot
            The channel to fill: its `samples`, its `dt` in seconds, and its random `generator()`.
        """
        return self.generate(slot), 0.0
