"""A signal that was measured once, and is played again."""

import numpy as np

from ..core.arrays import Array
from ..core.settings import Coefficients
from .signals import Signal, Slot


class Recorded(Signal):
    """Given samples, one for each tick. They start again if the record is longer."""

    kind = "recorded"

    values: Coefficients
    """The samples, at the plant's `dt`."""

    def generate(self, slot: Slot) -> Array:
        return np.resize(np.array(self.values), slot.samples)
