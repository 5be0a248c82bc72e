"""The families against each other on one set of records.

A model whose errors are only noise is of the right class, and Schwarz's criterion finds it. Where
there is none, every model is an approximation, and should be a good one where the response lies.
The contest then goes on with weight on the free run.
"""

import math
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from ...assessment.evidence import Evidence
from ...assessment.feedback import ties
from ...assessment.profile import Profile
from ...assessment.stability import OUTLASTS, SLOW, growth
from ...assessment.steps import is_step_test
from ...core.errors import EstimationError
from ...core.maths.regression import autoregression
from ...core.models.base import Model
from ...core.models.valve import moved
from ...core.record import Record
from ..base import Estimator
from ..mechanical.valve import flaws_in
from ..polynomial import ARX
from ..structure.candidates import Candidate
from ..structure.delay import surprise
from ..structure.search import Search, Start, near, scout, with_few_steps
from . import families
from .families import Family
from .held_out import Thirds

# The leading linear families that look round for their own order and delay.
_REFINED = 2
# The weight of the free run's errors beside the whitened ones, where no model is right. It
# is never less than that of so many samples, since a short record hides a wrong model.
_FOCUS, _WORTH = 0.5, 20
# A valve hides no more dead time than this from a linear fit. More is chance, and slow to score.
_HIDDEN_DELAY = 200


@dataclass(frozen=True)
class Entry:
    family: Family
    start: Start
    """With the order and the delays that it was fitted at."""
    fit: Candidate
    score: float


class Contest:
    """`kinds` are those that may take part; all if empty."""

    def __init__(
        self,
        records: Sequence[Record],
        feedback: bool | None,
        reach: int | None,
        kinds: Sequence[str] = (),
    ) -> None:
        self.records, self.kinds, self.reach = records, kinds, reach
        # Where nobody has said that the loop was open, a direct term may be a controller's.
        found = ties(records) if feedback is None else []
        self.direct = not any(tie.instant < 0 or (tie.feedback and tie.may_oppose) for tie in found)
        self.search = Search(records, bool(feedback), 0)
        self.entries: list[Entry] = []
        self._is_second = self._fades = False
        self._evidence: dict[Candidate, Evidence] = {}

    def ranking(self) -> list[Entry]:
        """The best of each family, with the winner first."""
        self._round(0.0 if self.search.feedback else min(_FOCUS, _WORTH / self.search.values))
        if not (self.search.feedback or self._is_right()):
            self._is_second = True
            self._fades = bool(self.entries) and not self._outlasts(self.entries[0].fit)
            self._round(_FOCUS)
            self._cross_validate()
        if not self.entries:
            causes = [str(error) for error in self.search.candidates.failures.values()]
            raise EstimationError(f"no family gives a model: {(causes or ['all diverge'])[0]}")
        return self._leaders()

    def _round(self, focus: float) -> None:
        record, fits, earlier = self.records[0], self.search.candidates, self._leaders()
        start = scout(self.records, self.search.feedback, self.reach, self.direct, fits, focus)
        self.search, self.entries = (
            Search(self.records, start.feedback, start.skip, fits, focus),
            [],
        )
        for entry in earlier:
            self._enter([entry.family], entry.start)
        self._enter(families.linear(record, start, bool(self.kinds)), start)
        if not self._is_right():
            self._enter(families.LONG_RESPONSES, start)
        linear = [each for each in self._leaders() if each.family.has_order]
        # ARX needs more than the plant's order, and its walk costs nothing.
        for entry in linear[:_REFINED] + [each for each in linear if each.family.name == "arx"]:
            own = entry.start
            lags = near(own.delays, min(*own.delays, 1))
            _, order, delays = self.search.walk(entry.family.estimator, own.order, lags, 1)
            self._enter([entry.family], replace(own, order=order, delays=delays))
        ordered = (e.start for e in self.entries if e.family.has_order and e.family.name != "arx")
        self._beyond_linear(next(ordered, start))

    def _cross_validate(self) -> None:
        """Charge the leader its optimism, until one stays ahead. The others' could only add."""
        thirds, checked = Thirds(self.search), set()
        self.entries = self._leaders()
        while self.entries and (leader := self.entries[0]).fit not in checked:
            checked.add(leader.fit)
            score = leader.score + min(_FOCUS * thirds.optimism(leader.fit), 1e3)
            self.entries[0] = replace(leader, score=score)
            self.entries.sort(key=lambda each: each.score)

    def _beyond_linear(self, start: Start) -> None:
        records, record = self.records, self.records[0]
        change = growth(self.entries[0].fit.model, max(map(len, records))) if self.entries else 0.0
        coloured = not self._is_second and self._is_coloured()
        self._enter(families.processes(records, start, coloured, change > SLOW), start)
        self._enter(families.physical(record, start), start)
        # A few steps cannot tell a nonlinearity from dynamics.
        if not all(map(is_step_test, records)):
            if families.may_have_valves(record) and (flaws := flaws_in(records)).any():
                behind = [moved(each, flaws) for each in records]
                own = scout(behind, start.feedback, self.reach, self.direct)
                is_chance = max(own.delays) > max(start.delays) + _HIDDEN_DELAY
                self._enter(families.VALVES, start if is_chance else own)
            self._enter(families.probes(record, self._is_right()), start)
            if self._is_second:  # a linear model's delay may stand for a bend
                plain = replace(start, order=2, delays=tuple(min(x, 1) for x in start.delays))
                self._enter(families.probes(record, False), plain)
            leader = self.entries[0] if self.entries else None
            # The errors of several signals hide a mild bend from the test for noise.
            is_open = self._is_second or record.y.shape[1] > 1
            if is_open or leader is None or leader.family.name in families.PROBES:
                self._enter(families.nonlinear(record), leader.start if leader else start)
        if not self.kinds:
            self._enter([Family("mean", ARX(na=0, nb=0, nk=1))], start)

    def _enter(self, entrants: Iterable[Family], start: Start) -> None:
        samples = self.search.values
        for family in entrants:
            if self.kinds and family.estimator.kind not in self.kinds:
                continue
            estimator = self.settings(family, start)
            # One that sizes itself has no spare order to crawl along.
            if estimator != self.settings(family, replace(start, order=start.order + 1)):
                estimator = with_few_steps(estimator)
            score = self.search.score(estimator)
            fit = self.search.candidates.fit(estimator) if math.isfinite(score) else None
            if fit and (family.name == "mean" or self._is_sound(fit)):
                size = family.handicap - family.is_regularised * self._beyond_leader(fit) / 2
                score += (size * math.log(samples) + surprise(start.delays)) / samples
                self.entries.append(Entry(family, start, fit, score))
        self.entries.sort(key=lambda each: each.score)

    def _beyond_leader(self, fit: Candidate) -> int:
        """The parameters that it has more than the best linear model with an order."""
        sizes = (each.fit.model.run_parameters for each in self.entries if each.family.has_order)
        return max(fit.model.run_parameters - next(sizes, fit.model.run_parameters), 0)

    def settings(self, family: Family, start: Start) -> Estimator[Any]:
        estimator = family.estimator.at_order(start.order, start.delays, self.records[0])
        if self.reach is None:
            return estimator
        return estimator.with_any(max_dead_time=self.reach * self.records[0].dt)

    def _leaders(self) -> list[Entry]:
        best: dict[str, Entry] = {}
        for entry in self.entries:
            best.setdefault(entry.family.name, entry)
        return list(best.values())

    def evidence(self, fit: Candidate) -> Evidence:
        if fit not in self._evidence:
            records = fit.levelled(self.records)
            profile = Profile(records, "closed" if self.search.feedback else "open")
            self._evidence[fit] = Evidence(fit.model, profile)
        return self._evidence[fit]

    def _outlasts(self, fit: Candidate) -> bool:
        return growth(fit.model, max(map(len, self.records))) > OUTLASTS

    def _is_sound(self, fit: Candidate) -> bool:
        if self._fades and self._outlasts(fit):  # following a drift must not count as a closer run
            return False
        if fit.model.linear:
            return not _loses_a_direction(fit.model)
        return not (self.evidence(fit).profile.pieces and self.evidence(fit).is_fragile)

    def _is_coloured(self) -> bool:
        evidence = self.evidence(self.entries[0].fit) if self.entries else None
        if self.search.feedback or evidence is None or not evidence.profile.pieces:
            return self.search.feedback
        return any(len(autoregression(x[~np.isnan(x)])[0]) > 1 for x in evidence.errors.T)

    def _is_right(self) -> bool:
        """Whether the inputs explain none of the leader's errors."""
        return bool(self.entries) and self.evidence(self.entries[0].fit).leaves_only_noise


def _loses_a_direction(model: Model) -> bool:
    """Whether a square model has too few states for its gains to be inverted, as control needs."""
    if not (model.linear and model.shape[0] == model.shape[1] > 1) or model.comparable:
        return False
    system = model.linear.without_noise()
    return bool(np.count_nonzero(np.abs(np.linalg.eigvals(system.a)) > 1e-6) < model.shape[0])
