"""Which models run as well as the best on samples that they were not fitted to.

After Hansen, Lunde and Nason, "The Model Confidence Set", with one round of elimination.
"""

from collections.abc import Sequence
from typing import Any

import numpy as np

from ...assessment.excitation import moves_early
from ...core.arrays import Array
from ...core.maths.regression import autoregression
from ...core.maths.scaling import Scaling
from ...core.models.base import Model
from ...core.record import Record
from ..base import Estimator
from ..structure.candidates import Candidate, Candidates
from ..structure.criterion import disturbance
from ..structure.search import Search

_HELD_OUT = 1 / 3
# Errors are far from independent, but their means over a few long blocks nearly are.
_BLOCKS = 6
#: With fewer samples than this in a block, a tie says only that the test is weak.
TELLING = 10
# Worse is by this many standard errors, and by a fifth of the mean square at least. Twice the best
# error is worse however few blocks have it.
_SIGNIFICANT, _MATERIAL, _FAR = 1.5, 0.2, 2.0
_HUGE = 1e90


def _early(records: Sequence[Record]) -> list[Record]:
    return [each[: len(each) - round(_HELD_OUT * len(each))] for each in records]


def can_hold_out(records: Sequence[Record], block: int = 2) -> bool:
    """Whether the inputs move both in the samples that would be fitted and in the rest."""
    if _HELD_OUT * min(map(len, records)) < block * _BLOCKS:
        return False
    early = _early(records)
    late = [each[len(first) :] for each, first in zip(records, early, strict=True)]
    return bool(moves_early(early, records).all() and moves_early(late, records).any())


def first_unbeaten(estimators: Sequence[Estimator[Any]], search: Search) -> int:
    """The first that no other beats clearly on the last third, after a fit to the rest."""
    records = search.records
    if len(estimators) < 2 or not can_hold_out(records):
        return 0
    early = _early(records)
    cuts = list(map(len, early))
    missing = np.vstack([np.isnan(each.y)[cut:] for each, cut in zip(records, cuts, strict=True)])
    fits, spread = Candidates(early, adapting=True), Scaling.of([r.y for r in records], True).spread

    def late_losses(fit: Candidate | None) -> Array:
        if fit is None:
            return np.full(_BLOCKS, _HUGE**2)
        pairs = zip(fit.levelled(records), cuts, strict=True)
        errors = np.vstack([_errors(fit.model, *pair, search) for pair in pairs]) / spread
        squares = np.where(missing, 0, np.fmin(np.abs(errors), _HUGE) ** 2)
        return np.array([block.mean() + 1e-14 for block in np.array_split(squares, _BLOCKS)])

    # The fits to all samples have seen the last third, so their losses are the best case. A new fit
    # is needed only for the one that would win, and for the one that beats those before it.
    losses = np.array([late_losses(search.candidates.fit(each)) for each in estimators])
    unproven = set(range(len(estimators)))
    while True:
        first, best = int(_ties(losses).argmax()), int(losses.mean(axis=1).argmin())
        if not (needed := [at for at in (first, best)[: 1 + bool(first)] if at in unproven]):
            return first
        unproven.remove(at := needed[0])
        held_out = late_losses(fits.fit(estimators[at]))
        # A fit to all samples that is far worse on them has ended in another minimum.
        if losses[at].mean() <= _FAR**2 * held_out.mean():
            losses[at] = held_out


def _ties(losses: Array) -> Array:
    """For each row of the blocks' losses, whether it is not clearly worse than the best row."""
    means = losses.mean(axis=1)
    gaps = np.log(losses / losses[means.argmin()])
    chance = _SIGNIFICANT * gaps.std(axis=1, ddof=1) / np.sqrt(_BLOCKS)
    is_tied = gaps.mean(axis=1) <= np.maximum(chance, _MATERIAL)
    return np.asarray(is_tied & (means <= _FAR**2 * means.min()))


def _errors(model: Model, record: Record, cut: int, search: Search) -> Array:
    """Of the free run after the cut.

    Under feedback a biased model runs closer, so there they are those of one-step predictions.
    """
    errors, cut = disturbance(model, record, search.skip, search.feedback), cut - search.skip
    if search.feedback and np.abs(np.nan_to_num(errors)).max() < _HUGE:
        for own in (errors := np.nan_to_num(errors)).T:
            own[:] = np.convolve(own, autoregression(own[:cut])[0])[: len(own)]
    return errors[cut:]
