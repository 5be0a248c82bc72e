"""How a model's slowest mode changes over a record, and whether the record bears that out."""

import math

import numpy as np

from ..core.gaps import bridged
from ..core.maths.block_forms import latent_roots
from ..core.maths.polynomials import root_radius
from ..core.maths.regression import lagged
from ..core.maths.scaling import Scaling
from ..core.models.base import Model
from ..core.record import Record
from .memo import once

#: Above these values of `growth`, a mode may belong to a plant that integrates, outlasts the
#: record, doubles over it, and is more than an integrator's estimate.
SLOW, OUTLASTS, DOUBLES, UNSTABLE = -20.0, -1.0, math.log(2), math.log(10)
#: Above this, a plant under feedback may integrate, and need its controller.
INTEGRATES = -2.0
#: A mode with less `growth` than this, either way, is an integrator.
FLAT = 0.01
# Enough for the bias that noise on the output gives to an ARX model's poles to be small.
_WITNESS_LAGS = 20
# Under a steady set point the controller ties the lags together, and what is left of that tie
# would be fitted with wild poles.
_RIDGE = 1e-8


def growth(model: Model, samples: int) -> float:
    """The logarithm of the factor by which its slowest mode changes; -inf if it shows none."""
    radius = model.pole_radius
    return samples * math.log(radius) if radius else -math.inf


def swells(model: Model, samples: int) -> bool:
    """Whether an oscillation doubles over so many samples, which no integrator's estimate does."""
    poles = np.linalg.eigvals(model.linear.without_noise().a) if model.linear else np.zeros(0)
    change = samples * np.log(poles[poles != 0].astype(complex))
    return bool(((change.real > DOUBLES) & (change.imag > 2 * np.pi)).any())


@once
def grows(record: Record) -> bool:
    """Whether an output runs away, as that of an unstable plant does in open loop."""
    y = bridged(record.y)
    early, late = y[: len(y) // 2], y[-1 - len(y) // 10 :]
    return bool((np.abs(late - early.mean(axis=0)).max(axis=0) > 3 * np.ptp(early, axis=0)).any())


@once
def witnessed_growth(record: Record) -> float:
    """That of a long ARX model of the record, which feedback does not bias."""
    u, y = (Scaling.of([x], True).apply(bridged(x)).T for x in (record.u, record.y))
    if not (lags := min(_WITNESS_LAGS, y.shape[1] // (5 * (len(u) + len(y))))):
        return -math.inf
    rows = lagged([(each, range(1, lags + 1)) for each in (*y, *u)], lags, constant=True)
    gram = rows @ rows.T + _RIDGE * rows.shape[1] * np.eye(len(rows))
    gains = np.linalg.solve(gram, rows @ y[:, lags:].T).T[:, : lags * len(y)]
    by_lag = gains.reshape(len(y), len(y), lags).transpose(2, 0, 1)
    radius = np.abs(latent_roots(np.array([np.eye(len(y)), *-by_lag]))).max()
    return len(record) * math.log(radius + 1e-300)


def may_need_its_loop(record: Record) -> bool:
    """Whether the plant in a loop may integrate or be unstable.

    Friction makes an axis look like a slow lag, but its controller then has no integral action.
    """
    poles = (root_radius(law.den) for law in record.controller)
    is_proportional = any(each < math.exp(SLOW / len(record)) for each in poles)
    return is_proportional or witnessed_growth(record) > INTEGRATES
