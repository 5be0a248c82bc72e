"""Multisines for a set of experiments on a plant with several inputs."""

from typing import Literal

import numpy as np

from ...core.arrays import Array
from ...core.settings import Coefficients
from .base import Slot
from .standard import Multisine


class OrthogonalMultisine(Multisine):
    """A multisine whose phase turns by 2π × channel × experiment / channels.

    As many experiments as channels then excite every direction alike at each line, with all
    channels moving in each.
    """

    kind = "orthogonal-multisine"

    phases: Literal["schroeder"] | Coefficients = "schroeder"
    """Of the first channel in the first experiment: Schroeder's, or a list in radians."""

    def _phases(self, slot: Slot) -> Array:
        lines = np.arange(len(self.omega))
        # The turn from line to line keeps the channels apart within one experiment too.
        turn = 2 * np.pi * slot.channel * (slot.experiment + lines) / slot.channels
        return np.asarray(super()._phases(slot) + turn)
