"""Faults of a measurement."""

import numpy as np

from ...core.arrays import Indices, Matrix, Vector
from ...core.settings import NonNegative, Share
from ..loop import Loop
from ..stages import Phase, Stage, Step
from ..streams import Streams
from .base import SignalFault


@Step
def _add(k: int, ports: Indices, p: Vector, x: Vector, bus: Matrix) -> int:
    bus[ports[0], k] += p[k]
    return 0


class Outliers(SignalFault):
    """Adds +size or -size to a share of the samples, chosen at random."""

    kind = "outliers"

    rate: Share
    """The chance that a sample is hit."""
    size: NonNegative
    """In the signal's units."""

    def stage(self, loop: Loop, phase: Phase, row: int, streams: Streams) -> Stage:
        hit = streams.generator("hit").random(loop.samples) < self.rate
        upward = streams.generator("sign").random(loop.samples) < 0.5
        return loop.add(phase, _add, [row], hit * np.where(upward, self.size, -self.size))
