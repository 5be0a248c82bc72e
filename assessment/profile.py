"""What some records hold, before any model is set against them."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Literal, TypeAlias

import numpy as np

from ..core.arrays import Array
from ..core.gaps import spans
from ..core.record import Record
from .feedback import has_set_point, shows_feedback
from .frozen import without_frozen

Loop: TypeAlias = Literal["open", "closed"]
# A shorter stretch goes into its own initial state.
_SHORTEST = 20
# Each stretch costs a run, and the longest few tell as much as all.
_MOST_PIECES = 20


def pieces_of(record: Record, shortest: int = _SHORTEST) -> list[slice]:
    """The longest stretches that have every input, and `shortest` samples of every output."""
    found = spans(record, shortest=max(shortest, record.u.shape[1] + record.y.shape[1]))
    return sorted(found, key=lambda span: span.start - span.stop)[:_MOST_PIECES]


@dataclass(eq=False)
class Profile:
    """Of experiments on one plant. Each fact is worked out when it is first asked for."""

    records: Sequence[Record]
    loop: Loop | None = None
    """What the user has said, beyond what the records state."""

    @cached_property
    def pieces(self) -> list[Record]:
        """The stretches that a model can run through, with frozen outputs as missing."""
        return [
            record if span.stop - span.start == len(record) else record[span]
            for record in map(without_frozen, self.records)
            for span in pieces_of(record)
        ]

    @cached_property
    def longest(self) -> Record:
        return max(self.pieces or self.records, key=len)

    @cached_property
    def measured(self) -> Array:
        """The outputs of the pieces, end to end."""
        return np.vstack([piece.y for piece in self.pieces])

    @property
    def feedback(self) -> bool:
        """Whether the inputs answer the outputs, by anybody's word or by the data."""
        return self.loop == "closed" if self.loop else shows_feedback(self.longest)

    @cached_property
    def set_points(self) -> Array | None:
        """End to end, if every piece has them and each of them moves."""
        found = [each.r for each in self.pieces if each.r is not None and has_set_point(each)]
        if len(found) < len(self.pieces) or not np.ptp(joined := np.vstack(found), axis=0).all():
            return None
        return joined
