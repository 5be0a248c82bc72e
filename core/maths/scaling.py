"""Putting every channel on one scale, so that no method depends on units."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Self

import numpy as np

from ..arrays import Array


@dataclass(frozen=True)
class Scaling:
    """scaled = (signal - centre) / spread for each channel."""

    centre: Array
    spread: Array

    @classmethod
    def of(cls, signals: Sequence[Array], centred: bool) -> Self:
        """From signals of shape (samples, channels), over the samples that are not missing."""
        centres, spreads = [], []
        for channel in (signals[0] if len(signals) == 1 else np.concatenate(signals)).T:
            values = channel[~np.isnan(channel)] if math.isnan(channel @ channel) else channel
            if values.size and (values[0] != values[-1] or values.min() < values.max()):
                centre = values.sum() / len(values) if centred else 0.0
                deviations = values - centre
                spread = math.sqrt(deviations @ deviations / len(values))
            else:  # a constant must come out exactly constant, not as magnified rounding
                level = values[0] if values.size else 0.0
                centre, spread = level if centred else 0.0, abs(level) or 1.0
            centres.append(centre)
            spreads.append(spread)
        return cls(np.array(centres), np.array(spreads))

    def apply(self, signal: Array) -> Array:
        scaled: Array = (signal - self.centre) / self.spread
        return scaled
