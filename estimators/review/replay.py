"""A model's run over the records, beside what was measured."""

from collections.abc import Sequence
from dataclasses import replace
from functools import cached_property

import numpy as np

from ...core.arrays import Array
from ...core.gaps import bridged
from ...core.maths.block_forms import latent_roots
from ...core.maths.regression import lagged, least_squares
from ...core.maths.scaling import Scaling
from ...core.models.base import Model
from ...core.models.linear import LinearModel, StateSpaceModel
from ...core.record import Record
from ..numerics.feedback import has_set_point, shows_feedback
from ..numerics.running import (
    complete_stretches,
    free_run,
    grows,
    growth,
    in_loop,
    is_unstable,
    loop_run,
    mirrored_run,
)
from ..numerics.step_tests import starts_at_rest

# A mode that fades by less than this `growth` may be an integrator.
_INTEGRATING = -1.0
# A run that strays by this many times the output's range has diverged.
_ASTRAY = 10
# A `growth` that rounding gives to a pole on the unit circle.
_ROUNDING = 1e-3
# Enough for the bias that noise on the output gives to an ARX model's poles to be small.
_WITNESS_LAGS = 20
# It confirms a `growth` with this share of it. Chance puts slow poles just outside the circle.
_CONFIRMING = 0.3


class Replay:
    """The complete stretches of the records, end to end.

    A plant that integrates or is unstable has no free run to speak of. Under feedback such a model
    runs in its loop, or else is held to the outputs as lightly as will do.
    """

    def __init__(self, model: Model, records: Sequence[Record]) -> None:
        self.model = model
        self.pieces = [
            record if span.stop - span.start == len(record) else record[span]
            for record in records
            for span in complete_stretches(record)
        ]
        self.longest = max(self.pieces or records, key=len)
        self.growth = growth(model, max(map(len, records)))
        self.is_held = self.growth > _INTEGRATING and shows_feedback(self.longest)

    @cached_property
    def measured(self) -> Array:
        return np.vstack([piece.y for piece in self.pieces])

    @cached_property
    def simulated(self) -> Array:
        run = free_run(self.model, self.growth)
        if self.is_held and isinstance(self.model, LinearModel):
            if self.loop is None:
                run = mirrored_run(self.model, self.longest)
            else:
                run = loop_run(self.model, self.loop)
        with np.errstate(all="ignore"):
            return np.vstack([run(piece) for piece in self.pieces])

    @cached_property
    def forced(self) -> Array:
        """The part of the run that the inputs cause, without the initial state's."""
        runs = [self.model.simulate(piece) for piece in self.pieces]
        if not isinstance(self.model, LinearModel):  # its run need not start in an equilibrium
            held = np.tile(
                np.vstack([x.u for x in self.pieces]).mean(axis=0), (len(self.longest), 1)
            )
            idle = self.model.simulate(self.longest.replace(u=held))
            runs = [run - (idle - idle[len(idle) // 2])[: len(run)] for run in runs]
        return np.vstack(runs)

    @property
    def motion_at_rest(self) -> float:
        """The share of a run that comes from its initial state, in a step test that shows none."""
        model, pieces = self.model, self.pieces
        if not isinstance(model, LinearModel) or self.growth > _INTEGRATING:
            return 0.0
        if not all(map(starts_at_rest, pieces)):
            return 0.0
        rested = [replace(model, operating_input=x.u[0]).simulate(x) for x in pieces]
        return self.gap_to(np.vstack(rested))

    def gap_to(self, outputs: Array) -> float:
        """From the run, as a share of the measured spread; the largest over the outputs."""
        gap = np.nanstd(self.simulated - outputs, axis=0)
        return float((gap / (np.nanstd(self.measured, axis=0) + 1e-300)).max())

    @cached_property
    def has_references(self) -> bool:
        """Whether every piece has set points, and each of them moves."""
        references = [each.r for each in self.pieces if each.r is not None and has_set_point(each)]
        return len(references) == len(self.pieces) and bool(np.ptp(np.vstack(references), 0).all())

    @cached_property
    def causes(self) -> Array:
        """The set points where they move, since the noise cannot reach them; else the inputs."""
        return np.vstack([np.asarray(x.r) if self.has_references else x.u for x in self.pieces])

    @property
    def is_falsely_unstable(self) -> bool:
        """Whether the model is unstable, and the record that of a stable plant in open loop."""
        return is_unstable(self.growth) and not self.is_held and not grows(self.longest)

    @cached_property
    def loop(self) -> StateSpaceModel | None:
        """The model in the record's loop, where it needs one and that is known."""
        if self.is_held and isinstance(self.model, LinearModel):
            return in_loop(self.model, self.longest)
        return None

    @property
    def upsets_its_loop(self) -> bool:
        """Whether the record's controllers, which held the plant, do not hold the model."""
        if self.loop is None or not self.pieces or grows(self.longest):
            return False
        if growth(self.loop, len(self.longest)) > _ROUNDING:
            return True
        # The errors of a right model are the noise's part of y here, and so no larger than y.
        squares = np.nanmean((self.measured - self.simulated) ** 2, axis=0)
        return bool((squares > 2 * np.nanvar(self.measured, axis=0)).any())

    @property
    def is_confirmed_unstable(self) -> bool:
        """Whether a long ARX model, which feedback does not bias, has a like pole too."""
        u, y = (Scaling.of([x], True).apply(bridged(x)).T for x in (self.longest.u, self.longest.y))
        lags = min(_WITNESS_LAGS, y.shape[1] // (5 * (len(u) + len(y))))
        if not lags:
            return False
        past = range(1, lags + 1)
        rows = lagged([(each, past) for each in (*y, *u)], lags, constant=True)
        gains = np.array([least_squares(rows, each[lags:])[: lags * len(y)] for each in y])
        by_lag = gains.reshape(len(y), len(y), lags).transpose(2, 0, 1)
        radius = np.abs(latent_roots(np.array([np.eye(len(y)), *-by_lag]))).max()
        return bool(radius > np.exp(_CONFIRMING * self.growth / len(self.longest)))

    @property
    def diverges(self) -> bool:
        if self.is_falsely_unstable or not self.pieces:
            return self.is_falsely_unstable
        # Along rows, since NumPy reduces a narrow matrix's columns slowly.
        for measured, simulated in zip(self.measured.T, self.simulated.T, strict=True):
            low, high = np.fmin.reduce(measured), np.fmax.reduce(measured)
            room = _ASTRAY * (high - low) + 1e-6 * abs(high) + 1e-100
            if not low - room <= simulated.min() <= simulated.max() <= high + room:
                return True
        return False
