"""A soft sensor of electric power."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from ..arrays import Array, columns
from ..record import Record
from .terms import Declared, Terms


@dataclass(frozen=True, eq=False, kw_only=True)
class PowerModel(Declared):
    """P = power_slope u + power_offset, where u is the mean of the control signals."""

    tag = "power"

    power_slope: float
    power_offset: float = 0.0

    def _terms(self) -> Iterator[Terms]:
        yield Terms("power_slope", "power_slope")
        yield Terms("power_offset", "power_offset", role="level")

    def power(self, data: Record | ArrayLike) -> Array:
        """The reading for a record or an array of control signals, shape (samples,)."""
        u = data.u if isinstance(data, Record) else columns(data, "u")
        return np.asarray(self.power_slope * u.mean(axis=1) + self.power_offset)

    def _heading(self) -> str:
        sign = "-" if self.power_offset < 0 else "+"
        return f"P = {self.power_slope:.5g} u {sign} {abs(self.power_offset):.5g}"
