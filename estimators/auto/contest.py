"""The families against each other on one set of records."""

import math
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from ...assessment.evidence import Evidence
from ...assessment.profile import Profile
from ...assessment.stability import OUTLASTS, SLOW, growth
from ...assessment.steps import is_step_test
from ...core.arrays import Array
from ...core.errors import EstimationError
from ...core.maths.regression import autoregression
from ...core.record import Record
from ..base import Estimator
from ..polynomial import ARX
from ..structure.candidates import Candidate, Candidates
from ..structure.criterion import disturbance
from ..structure.search import Search, Start, near, scout, with_few_steps
from . import families
from .families import Family
from .held_out import TELLING, can_hold_out, first_unbeaten

# The leading linear families that look round for their own order and delay.
_REFINED = 2
_FINALISTS = 4
# Under feedback, a plant whose slowest mode fades by less than e² over the record may integrate.
# Its free run then says nothing, and a nonlinear model has no other.
_INTEGRATES = -2.0


@dataclass(frozen=True)
class Entry:
    family: Family
    start: Start
    """With the order and the delays that it was fitted at."""
    fit: Candidate
    score: float

    @property
    def is_direct(self) -> bool:
        """Whether it was given the lag 0. A process model is given none."""
        return 0 in self.start.delays and self.family.handicap > 0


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
        fits = Candidates(records, adapting=True)
        self.starts = [scout(records, feedback, reach, fits=fits)]
        if feedback is None and 0 in self.starts[0].delays:
            # Nobody has said that the loop was open, so the direct term may be a controller's.
            self.starts.append(scout(records, feedback, reach, direct=False, fits=fits))
        self.search = Search(records, self.starts[0].feedback, self.starts[0].skip, fits)
        self.entries: list[Entry] = []

    def ranking(self) -> list[Entry]:
        """The best of each family, with the winner first."""
        record, search = self.records[0], self.search
        for start in self.starts:
            self._enter(families.linear(record, start), start)
        leader, is_noise = self.entries[:1], self._leaves_only_noise()
        for start in [] if is_noise else self.starts:
            self._enter(families.LONG_RESPONSES, start)
        leaders = self._leaders()
        # ARX needs more than the plant's order, and its walk costs nothing.
        for entry in leaders[:_REFINED] + [e for e in leaders if e.family.name == "arx"]:
            start = entry.start
            lags = near(start.delays, min(*start.delays, 1))
            _, order, delays = search.walk(entry.family.estimator, start.order, lags, 1)
            self._enter([entry.family], replace(start, order=order, delays=delays))
        start = next((e.start for e in self.entries if e.family.name != "arx"), self.starts[0])
        change = self._growth(self.entries[0]) if self.entries else 0.0
        self._enter(
            families.processes(self.records, start, self._is_coloured(), change > SLOW), start
        )
        integrates = start.feedback and self.entries and change > _INTEGRATES
        # A few steps cannot tell a nonlinearity from dynamics.
        if not (integrates or all(map(is_step_test, self.records))):
            if self.entries[:1] != leader:
                is_noise = self._leaves_only_noise()
            self._enter(families.probes(record, is_noise), start)
            if not self.entries or self.entries[0].family.name in families.PROBES:
                self._enter(families.nonlinear(record), start)
        self._enter(families.physical(record, start), start)
        if not self.kinds:
            self._enter([Family("mean", ARX(na=0, nb=0, nk=1))], start)
        if not self.entries:
            causes = [str(error) for error in search.candidates.failures.values()]
            raise EstimationError(f"no family gives a model: {(causes or ['all diverge'])[0]}")
        return self._winner_first()

    def _enter(self, entrants: Iterable[Family], start: Start) -> None:
        samples = sum(each.y.size for each in self.records)
        for family in entrants:
            if self.kinds and family.estimator.kind not in self.kinds:
                continue
            estimator = self.settings(family, start)
            # One that sizes itself has no spare order to crawl along.
            if estimator != self.settings(family, replace(start, order=start.order + 1)):
                estimator = with_few_steps(estimator)
            score = self.search.score(estimator) + family.handicap * math.log(samples) / samples
            if math.isfinite(score) and (fit := self.search.candidates.fit(estimator)):
                self.entries.append(Entry(family, start, fit, score))
        self.entries.sort(key=lambda each: each.score)

    def settings(self, family: Family, start: Start) -> Estimator[Any]:
        estimator = family.estimator.at_order(start.order, start.delays, self.records[0])
        if self.reach is None:
            return estimator
        return estimator.with_any(max_dead_time=self.reach * self.records[0].dt)

    def _leaders(self) -> list[Entry]:
        """The best of each family, with a direct term and without."""
        best: dict[tuple[str, bool], Entry] = {}
        for entry in self.entries:
            best.setdefault((entry.family.name, entry.is_direct), entry)
        return list(best.values())

    def _growth(self, entry: Entry) -> float:
        return growth(entry.fit.model, max(map(len, self.records)))

    def _errors(self, entry: Entry) -> Array:
        return disturbance(entry.fit.model, self.records[0], self.search.skip, self.search.feedback)

    def _miss(self, entry: Entry) -> float:
        """Of a linear model's free run on the first record, whatever the outputs' units."""
        if entry.family.is_nonlinear:
            return math.inf
        return float(np.log(np.nanmean(self._errors(entry) ** 2, axis=0) + 1e-300).sum())

    def _is_coloured(self) -> bool:
        if self.search.feedback or not self.entries:
            return self.search.feedback
        errors = self._errors(self.entries[0])
        return any(len(autoregression(each[~np.isnan(each)])[0]) > 1 for each in errors.T)

    def _leaves_only_noise(self) -> bool:
        """Whether the inputs explain none of the leader's errors: no room for a costly family."""
        if not self.entries or len(self.records) > 1:
            return False
        profile = Profile(self.records, "closed" if self.search.feedback else "open")
        return Evidence(self.entries[0].fit.model, profile).leaves_only_noise

    def _winner_first(self) -> list[Entry]:
        leaders = self._leaders()
        # The first of each sort takes part, and so does the closest run: by the criterion it may be
        # far behind, and yet be the only one that holds on new samples.
        sorts = {(e.family.handicap, e.is_direct): e for e in reversed(leaders)}
        others = [*sorts.values(), min(leaders, key=self._miss)]
        finalists = [e for at, e in enumerate(leaders) if at < _FINALISTS or e in others]
        # Following a drift must not count as a closer run. Only a linear model shows all its poles.
        first = next((each for each in leaders if not each.family.is_nonlinear), leaders[0])
        if self._growth(first) <= OUTLASTS:
            finalists = [each for each in finalists if self._growth(each) <= OUTLASTS]
        # A nonlinear model, or a direct term that may be a controller's, has to prove itself.
        can_prove = can_hold_out(self.records)
        is_suspect = len(self.starts) > 1 and can_hold_out(self.records, TELLING)
        samples, values = sum(map(len, self.records)), sum(each.y.size for each in self.records)

        def simplest_first(entry: Entry) -> tuple[bool, bool, float]:
            is_nonlinear = can_prove and entry.family.is_nonlinear
            # No black box is the truth, so among those the aim is Akaike's, the least error.
            rebate = is_nonlinear * entry.fit.model.run_parameters * (math.log(samples) - 2)
            return is_suspect and entry.is_direct, is_nonlinear, entry.score - rebate / values

        finalists.sort(key=simplest_first)
        winner = finalists[first_unbeaten([each.fit.estimator for each in finalists], self.search)]
        named = {each.family.name: each for each in reversed([winner, *leaders])}
        return sorted(named.values(), key=lambda each: (each is not winner, each.score))
