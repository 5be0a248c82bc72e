"""Telling a loop that runs away from one that is merely lively."""

from functools import lru_cache

import numpy as np

from ..core.control_law import ControlLaw
from ..core.conversions import observable_form, side_by_side
from ..core.errors import DivergedError
from ..core.models.linear import LinearModel
from .loop import Loop


@lru_cache(maxsize=16)
def check_poles(model: LinearModel, laws: tuple[ControlLaw, ...]) -> None:
    """Refuse an unstable linear feedback loop without limits, however slowly it grows."""
    if not laws or any(law.limits is not None for law in laws):
        return
    plant = model.without_noise()
    parts = []
    for index, law in enumerate(laws):
        a, b, c, d = observable_form([law.num], law.den)
        own = np.eye(len(laws))[:, [index]]
        parts.append((a, b, own @ c, own @ d))
    a, b, c, d = side_by_side(parts)
    # u and y in terms of the joint state. One of the two feedthroughs is zero.
    u = np.hstack([-d @ plant.c, c])
    y = np.hstack([plant.c, plant.d @ c])
    closed = np.vstack([plant.b @ u, -b @ y])
    order = len(plant.a)
    closed[:order, :order] += plant.a
    closed[order:, order:] += a
    radius = np.abs(np.linalg.eigvals(closed)).max(initial=0.0)
    if radius > 1 + 1e-5:  # repeated poles on the circle are only computed this well
        raise DivergedError(f"the loop diverges: it has a pole of modulus {radius:.6g}")


def check_bounded(loop: Loop) -> None:
    """Refuse signals that overflowed, or that dwarf the reference and are still growing fast."""
    rows = loop.hidden.get("output", loop.y) + loop.u
    signals = np.abs(loop.bus[rows])
    if signals.max() <= 1e4:
        return
    size = np.fmax.reduce(signals, axis=0, initial=0.0)
    peak, limit = size.max(), 1e4 * max(1.0, float(np.abs(loop.reference).max()))
    if peak <= limit:
        return
    # Twice running, a quarter of the record trebles the one before: no step or ramp does that.
    quarters = [part.max(initial=0.0) for part in np.array_split(size, 4)]
    tenths = [part.max(initial=0.0) for part in np.array_split(size, 10)]
    steady_growth = quarters[3] > 3 * quarters[2] > 9 * quarters[1] > 0
    late_escape = (
        tenths[9] > 100 * tenths[8] > 0 and size[-max(len(size) // 100, 2) :].max() == peak
    )
    if peak > 1e100 or steady_growth or (late_escape and peak > 1e4 * limit):
        time = int(np.argmax(size > limit)) * loop.dt
        raise DivergedError(f"the loop diverged: its signals passed {limit:.3g} at {time:g} s")
