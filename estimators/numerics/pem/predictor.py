"""The criterion of a search over polynomial models: the prediction errors of all segments."""

import math
from collections.abc import Callable, Sequence
from functools import cached_property

import numpy as np

from ....core.arrays import Array
from ....core.maths.regression import joined
from .errors import Errors
from .segments import Segment
from .structure import Structure

# For forward differences in a coefficient.
_STEP = 1e-8


class Predictor:
    """The objective of the search, over all segments, each but for its first `skipped` errors."""

    def __init__(
        self,
        structure: Structure,
        segments: Sequence[Segment],
        free_errors: int = 0,
        skipped: int = 0,
    ) -> None:
        self.free_errors, self.skipped = free_errors, skipped
        self.structure, self.segments, self.size = structure, segments, structure.size
        self.samples = sum(max(segment.samples - skipped, 0) for segment in segments)
        self.freedom = self.samples - self.size - len(segments) * (sum(structure.nf) + free_errors)
        self.has_gaps = any(segment.missing is not None for segment in segments)

    def __call__(self, theta: Array) -> tuple[Array, Callable[[], Array]]:
        parts = self._parts(theta)
        errors = self._joined([part.values for part in parts])
        if not self.has_gaps:
            return errors, lambda: self._joined([part.sensitivities() for part in parts])
        weight = self._weight(parts)
        errors = weight * errors

        def sensitivities() -> Array:
            s = self.structure
            rows = weight * self._joined([part.sensitivities() for part in parts])
            # A, C and D also move the Kalman gains, so their rows come from differences.
            for index in (*range(s.na), *range(s.c.start, s.d.stop)):
                moved = theta.copy()
                moved[index] += _STEP
                rows[index] = (self(moved)[0] - errors) / _STEP
            return rows

        return errors, sensitivities

    def _joined(self, parts: Sequence[Array]) -> Array:
        return joined(parts) * self._counted if self.skipped else joined(parts)

    @cached_property
    def _counted(self) -> Array:
        return joined([np.arange(len(each.target)) >= self.skipped for each in self.segments])

    def _parts(self, theta: Array) -> list[Errors]:
        return [Errors(self.structure, each, theta, self.free_errors) for each in self.segments]

    def _weight(self, parts: Sequence[Errors]) -> float:
        """The factor that turns the sum of squares into the concentrated likelihood."""
        return math.exp(min(sum(part.log_variances for part in parts) / (2 * self.samples), 700))

    def weight(self, theta: Array) -> float:
        """What the errors at θ are multiplied by; 1 without gaps."""
        return self._weight(self._parts(theta)) if self.has_gaps else 1.0
