"""The search over order and delay, for any estimator that says its settings for them.

Quick linear methods scout the whole range, once for a record. Every other method starts where they
ended, and looks further only if it does worse than they did.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from ...assessment.feedback import under_feedback
from ...assessment.steps import is_step_test
from ...core.errors import EstimationError, NotApplicableError
from ...core.findings import Finding
from ...core.models.base import Model
from ...core.record import Record
from ..base import Estimator, Lags
from ..polynomial import ARMAX
from ..subspace.estimator import Subspace
from .candidates import Candidate, Candidates, descend
from .criterion import schwarz
from .delay import guess_delays, surprise

ORDERS = (1, 2, 3, 4, 5, 6, 8, 10, 12, 16)
# An odd order often adds nothing where the next one adds a resonance.
_PATIENCE = 2
# How far the delay may move from its guess.
_SHIFTS = range(-12, 13)
# A search that needs more steps than this is crawling along a spare order.
_ITERATIONS = 10
# A family may spend this many parameters more than the scouts, as on a noise model or a map.
_ALLOWANCE = 8
# A highest order that still took a tenth off the loss was too low.
_STILL_FALLING = 0.1


@dataclass(frozen=True)
class Start:
    """What the scouts found in some records."""

    order: int
    delays: Lags
    score: float
    feedback: bool
    skip: int
    """The first samples, which a fitted initial state explains, the more the longer the delay."""


class Search:
    """Scores estimators on the same records, each adapted to what it can take."""

    def __init__(
        self,
        records: Sequence[Record],
        feedback: bool,
        skip: int,
        fits: Candidates | None = None,
        focus: float = 0.0,
    ) -> None:
        self.records, self.feedback, self.skip, self.focus = records, feedback, skip, focus
        self.candidates = fits or Candidates(records, adapting=True)
        self.values = max(sum(int(np.isfinite(each.y).sum()) for each in records), 2)
        self._scores: dict[Estimator[Any], float] = {}

    def on(self, records: Sequence[Record]) -> "Search":
        """One that judges other records alike."""
        return Search(records, self.feedback, self.skip, focus=self.focus)

    def score(self, estimator: Estimator[Any]) -> float:
        if estimator not in self._scores:
            found = self.candidates.fit(estimator)
            self._scores[estimator] = math.inf if found is None else self.score_of(found)
        return self._scores[estimator]

    def score_of(self, fit: Candidate) -> float:
        return schwarz(fit.model, fit.levelled(self.records), self.skip, self.feedback, self.focus)

    def walk(
        self, estimator: Estimator[Any], order: int, delays: Sequence[Lags], patience: int
    ) -> tuple[float, int, Lags]:
        """The best score, order and delays, from an order and the middle one of the `delays`."""

        def loss(point: tuple[Any, ...]) -> float:
            here = estimator.at_order(point[0], point[1], self.records[0])
            score = self.score(here if here in self._scores else with_few_steps(here))
            return score + surprise(point[1]) / self.values

        axes: list[Sequence[Any]] = [ORDERS, list(dict.fromkeys(delays))]
        best = descend(loss, axes, (order, delays[len(delays) // 2]), (patience, patience))
        return loss(best), best[0], best[1]


def near(delays: Lags, lowest: int) -> list[Lags]:
    """The delays, all moved alike by some samples either way."""
    return [tuple(max(lag + shift, lowest) for lag in delays) for shift in _SHIFTS]


def with_few_steps(estimator: Estimator[Any]) -> Estimator[Any]:
    """For comparing structures: with few steps of its search, if it has one."""
    return estimator.with_any(max_iterations=_ITERATIONS)


def scout(
    records: Sequence[Record],
    feedback: bool | None = None,
    reach: int | None = None,
    direct: bool = True,
    fits: Candidates | None = None,
    focus: float = 0.0,
) -> Start:
    """The order and the delays that the records suggest.

    `reach` is the longest delay to try, and `direct` allows the lag 0 where there is no feedback.
    `fits` keeps the scouts' fits for a later search, and `focus` is as in `schwarz`.
    """
    if not records[0].u.shape[1]:
        raise NotApplicableError("a search for the delay needs an input, and the record has none")
    feedback = any(map(under_feedback, records)) if feedback is None else feedback
    guess = guess_delays(records, direct and not feedback, reach)
    skip = min(max(guess) + ORDERS[-1], min(map(len, records)) // 8)
    skip *= not all(map(is_step_test, records))
    search, subspace = Search(records, feedback, skip, fits, focus), Subspace()

    # A weak input's own guess is chance, and a slow start can pass for a dead time.
    rivals = dict.fromkeys([guess, (min(guess),) * len(guess), (1,) * len(guess)])
    best = min(search.walk(subspace, ORDERS[0], [each], _PATIENCE) for each in rivals)
    best = search.walk(subspace, best[1], near(best[2], min(*guess, 1)), 1)
    if records[0].y.shape[1] == 1:  # it has less bias under feedback, and takes gaps
        best = min(best, search.walk(ARMAX(), best[1], near(best[2], min(*guess, 1)), 1))
    return Start(best[1], best[2], best[0], feedback, skip)


def _chosen(estimator: Estimator[Any], search: Search, start: Start) -> Candidate:
    """The estimator's best fit. Raises what it raised, if it gives no model at any order."""
    record, order, said = search.records[0], start.order, []

    def at(order: int) -> Estimator[Any]:
        return estimator.at_order(order, start.delays, record)

    samples = sum(map(len, search.records))
    if not search.score(at(order)) <= start.score + _ALLOWANCE * math.log(samples) / samples:
        score, found, _ = search.walk(estimator, order, [start.delays], 1)
        order = found if score < search.score(at(order)) else order
        if (
            order == ORDERS[-1]
            and search.score(with_few_steps(at(ORDERS[-2]))) - score > _STILL_FALLING
        ):
            text = f"the loss still falls at order {order}, the highest that the search tries"
            said.append(Finding("method", "doubt", text).as_warning())
    if (best := search.candidates.fit(at(order))) is None:
        raise search.candidates.failures.get(at(order), EstimationError("no order gives a model"))
    model = best.model.with_details(order=order, delays=start.delays)
    return Candidate(at(order), model, (*best.warnings, *said))


def fit_blind(
    estimator: Estimator[Any], records: Sequence[Record], start: Start | None = None
) -> Model:
    """The estimator's model at the order and delay that the records themselves suggest."""
    start = start or scout(records)
    return _chosen(estimator, Search(records, start.feedback, start.skip), start).delivered(records)
