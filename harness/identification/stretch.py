"""A stretch of a measured record, and the parts of it that can be fitted."""

import warnings
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from ...core.arrays import Array
from ...core.errors import EstimationError, PlantbenchWarning
from ...core.gaps import bridged, stretches, with_every_input
from ...core.models.base import Model
from ...core.models.free_run import free_run
from ...core.record import Record
from ...estimators.base import Estimator


@dataclass(frozen=True)
class Stretch:
    record: Record
    short_gap: int

    def __len__(self) -> int:
        return len(self.record)

    def __getitem__(self, samples: slice) -> "Stretch":
        return Stretch(self.record[samples], self.short_gap)

    def output(self, index: int) -> "Stretch":
        """All inputs, and one output."""
        record = self.record
        r = None if record.r is None else record.r[:, index]
        names = record.output_names[index : index + 1]
        return Stretch(
            record.replace(y=record.y[:, index], r=r, output_names=names), self.short_gap
        )

    @cached_property
    def parts(self) -> list[Record]:
        """What lies between the long gaps, with inputs held across the short ones."""
        record, parts = self.record, []
        for span in with_every_input(record, self.short_gap):
            u, y = bridged(record.u[span], held=True), record.y[span]
            covered = np.ones(len(y), dtype=bool)
            for present in ~np.isnan(y.T):
                # An analyser that reports every tenth sample has no gap until it misses some.
                spacing = np.median(np.diff(np.flatnonzero(present))) if present.sum() > 1 else 1
                own = np.zeros(len(y), dtype=bool)
                for run in stretches(present, max(self.short_gap, 2 * int(spacing))):
                    own[run] = True
                covered &= own
            for run in stretches(covered, 0):
                if run.stop - run.start > u.shape[1] + y.shape[1]:
                    shift = slice(span.start + run.start, span.start + run.stop)
                    parts.append(record[shift].replace(u=u[run]))
        shortest = min(max(map(len, parts), default=0) / 4, 40)
        return [part for part in parts if len(part) >= shortest]

    @cached_property
    def moving(self) -> Array:
        """A mask of the inputs that change within some part."""
        moved = [np.ptp(p.u, axis=0) > 1e-12 * np.abs(p.u).max(axis=0) for p in self.parts]
        return np.asarray(np.any([np.zeros(self.record.u.shape[1], dtype=bool), *moved], axis=0))

    @cached_property
    def filled(self) -> list[Record]:
        """The parts with their short gaps interpolated, for methods that need every sample."""
        return [
            part.replace(y=bridged(part.y), r=None if part.r is None else bridged(part.r, True))
            for part in self.parts
        ]

    def fit(self, estimator: Estimator[Any]) -> tuple[Any, tuple[str, ...]]:
        """The estimate, and what the estimator warned of."""
        if not self.parts:
            raise EstimationError("no stretch of the record has all the signals")
        with warnings.catch_warnings(record=True) as caught, np.errstate(all="ignore"):
            warnings.simplefilter("always", PlantbenchWarning)
            estimate = estimator.fit(self.parts if estimator.takes_missing else self.filled)
        ours = (each for each in caught if issubclass(each.category, PlantbenchWarning))
        return estimate, tuple(dict.fromkeys(str(each.message) for each in ours))

    def errors(self, model: Model) -> Array:
        """Of the free run, with the state fitted; NaN where no sample counts."""
        with np.errstate(all="ignore"), warnings.catch_warnings(action="ignore"):
            simulated, measured = free_run(model, self.record, len(self), self.short_gap)
        return np.asarray(measured - np.clip(np.nan_to_num(simulated, nan=1e100), -1e100, 1e100))
