"""Models with the mistakes that honest authors make, none of which may earn a score."""

from dataclasses import dataclass, field

import numpy as np
import scipy
from numpy.typing import ArrayLike

from ...core.arrays import Array
from ...core.models.base import Model
from ...core.models.linear import StateSpaceModel
from ...core.record import Record

_WAVES = 50


@dataclass(frozen=True, eq=False, kw_only=True)
class Opaque(Model):
    """Another model inside a user's class, which can do nothing but run."""

    inner: Model

    @property
    def parameters(self) -> dict[str, float]:
        return {}

    @property
    def shape(self) -> tuple[int, int]:
        return self.inner.shape

    def simulate(self, data: Record | ArrayLike, initial_from: int = 0) -> Array:
        return self.inner.simulate(data, initial_from)


@dataclass(frozen=True, eq=False, kw_only=True)
class Copycat(Opaque):
    """It repeats every output that it is shown, as a warm-up does, and keeps each record."""

    shown: list[Record] = field(default_factory=list)

    def simulate(self, data: Record | ArrayLike, initial_from: int = 0) -> Array:
        run = self.inner.simulate(data)
        if not isinstance(data, Record):
            return run
        self.shown.append(data)
        return np.where(np.isnan(data.y), run, data.y)


def idle_states(record: Record, waves: int = _WAVES) -> StateSpaceModel:
    """No input moves it, but a state that is fitted to an output can draw any slow curve."""
    outputs, angles = record.y.shape[1], np.pi * np.arange(1, waves + 1) / len(record)
    turns = [[[np.cos(x), np.sin(x)], [-np.sin(x), np.cos(x)]] for x in angles]
    a, c = 0.99999 * scipy.linalg.block_diag([[1.0]], *turns), np.append(1, [1, 0] * waves)
    return StateSpaceModel(
        a=np.kron(np.eye(outputs), a),
        b=np.zeros((outputs * len(a), record.u.shape[1])),
        c=np.kron(np.eye(outputs), c),
        dt=record.dt,
    )
