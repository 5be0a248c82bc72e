"""The estimator that needs no settings."""

import math
import warnings
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from ...assessment.excitation import travel
from ...assessment.feedback import under_feedback
from ...assessment.frozen import without_frozen
from ...assessment.outliers import outliers
from ...assessment.profile import Loop
from ...core.errors import (
    EstimationError,
    NotApplicableError,
    SettingError,
    unknown,
)
from ...core.findings import Finding, gravest_first
from ...core.models.base import Model
from ...core.record import Record
from ...core.settings import Positive
from ..base import ESTIMATORS, Estimator
from ..mending.change import FITTED, change_in, changed, since
from ..mending.repairs import Repair, as_measured, repairs_for
from ..structure.candidates import Candidate
from ..structure.criterion import disturbance
from ..structure.delay import longest_delay
from ..structure.samples import liveliest
from ..structure.search import Search
from .contest import Contest, Entry

#: Families are compared on at most this many samples, and the winner is fitted again on more.
COMPARED, REFITTED = 5000, 100_000
# A family minimises its own loss, so by the criterion a sound new fit may be this much worse.
_SAME = 0.05


@dataclass(frozen=True)
class Choice:
    """What `Auto` found."""

    ranking: Sequence[Entry]
    """The winner is first, and has been fitted to `records` with all the steps that it needs."""
    records: Sequence[Record]
    """Without frozen samples and outliers."""
    spikes: tuple[int, ...]
    """How many outliers each output had."""
    contest: Contest

    def change_in(self, records: Sequence[Record], winner: Candidate) -> int | None:
        """The first sample of the present plant, where these records also hold an earlier one."""
        search, fits = self.contest.search, (each.fit for each in self.ranking)
        linear = next((each for each in fits if each.model.linear), None)
        if linear is not None and sum(map(len, records)) > sum(map(len, search.records)):
            linear = search.on(liveliest(records, FITTED)).candidates.fit(linear.estimator)
            search = search.on(records)
        return None if linear is None else change_in(search, linear, winner)


class Auto(Estimator[Model]):
    """Tries the linear and nonlinear families, and returns the model that the record supports.

    It first undoes the flaws of the log. Schwarz's criterion then chooses, and where no model
    leaves only noise, the free run and held-out samples count too.
    ``details["chosen"]`` is the winner's table, and ``details["ranking"]`` has each family's score.

    Examples
    --------
    >>> u = np.random.default_rng(0).standard_normal(300)
    >>> y = np.convolve(u, [0, 0, 0, *0.4 * 0.8 ** np.arange(100)])[:300]
    >>> Auto().fit(Record(u, y)).dc_gain().round(3).item()
    2.0
    """

    kind = "auto"
    needs = ("an input",)
    takes_missing = True
    wraps = True

    loop: Loop | None = None
    """Closed allows unstable models and no direct term; by default, if the record has a set point
    or a controller."""
    max_dead_time: Positive | None = None
    """In seconds; by default up to a third of the record, and less with several inputs."""
    families: tuple[str, ...] = ()
    """The kinds that may compete, such as ``["process", "armax"]``; all if left out."""

    def check(self) -> None:
        for index, kind in enumerate(self.families):
            if kind not in ESTIMATORS.kinds:
                raise SettingError(f"families[{index}]", unknown(kind, ESTIMATORS.kinds))

    def _fit(self, records: Sequence[Record]) -> Model:
        if not travel([each.u for each in records], records[0].u.shape[1]).any():
            raise EstimationError("the data hold no excitation: every input is constant")
        measured = [as_measured(each) for each in records]
        records, notes = [each for each, _ in measured], [x for _, own in measured for x in own]
        for repair in self.repairs(records):
            records, notes = list(map(repair, records)), [*notes, repair.finding]
        choice, dropped = self.choose(records), 0
        while first := choice.change_in(records, choice.ranking[0].fit):
            records, dropped = since(records, first), dropped + first
            choice = self.choose(records)
        winner = choice.ranking[0].fit
        model = winner.delivered(choice.records, self.review)
        notes += [changed(f"sample {dropped}")] * bool(dropped)
        for each in notes:
            if each.severity != "note":
                warnings.warn(each.as_warning(), stacklevel=3)
        found = {
            "chosen": winner.estimator.table(),
            "ranking": {each.family.name: float(each.score) for each in choice.ranking},
            "outliers": sum(choice.spikes),
        }
        findings = gravest_first([*model.findings, *notes])
        return model.with_details(**found).with_findings(findings)

    def _feedback(self, records: Sequence[Record]) -> bool | None:
        """None where nobody has said."""
        return self.loop == "closed" if self.loop else any(map(under_feedback, records)) or None

    def repairs(self, records: Sequence[Record]) -> list[Repair]:
        """What `fit` does to the logged inputs before it chooses.

        Parameters
        ----------
        records : list of Record
            Experiments on one plant.
        """
        return repairs_for(liveliest(records, COMPARED), self._feedback(records))

    def choose(self, records: Sequence[Record]) -> Choice:
        """The contest behind `fit`, with no warning issued.

        Parameters
        ----------
        records : list of Record
            Experiments on one plant.
        """
        records = [without_frozen(each) for each in liveliest(records, REFITTED)]
        if any(np.isnan(each.y).all(axis=0).any() for each in records):
            raise NotApplicableError(f"{self.label} needs some samples of every output")
        contest = self._contest(records)
        ranking = contest.ranking()
        mended, spikes = cleaned(ranking[0].fit, records, contest.search.feedback)
        if any(spikes):
            records, contest = mended, self._contest(mended)
            ranking = contest.ranking()
        whole = contest.search.on(records)
        for best in ranking:  # the winner may diverge on samples that took no part in the contest
            fit = replace(best.fit, estimator=contest.settings(best.family, best.start))
            if fit.warnings or contest.records is not records:
                fit = refitted(fit, whole)
            if contest.records is records or math.isfinite(whole.score_of(fit)):
                break
        if max(best.start.delays) >= (last := longest_delay(contest.records, contest.reach)) > 1:
            said = f"the delay is the longest that was tried, {last} samples"
            limit = Finding("limit", "doubt", said, None, "raise max_dead_time", "max_dead_time")
            fit = replace(fit, warnings=(*fit.warnings, limit.as_warning()))
        others = [each for each in ranking if each is not best]
        return Choice([replace(best, fit=fit), *others], records, spikes, contest)

    def _contest(self, records: Sequence[Record]) -> Contest:
        seconds = self.max_dead_time
        reach = None if seconds is None else math.ceil(seconds / records[0].dt) + 1
        return Contest(liveliest(records, COMPARED), self._feedback(records), reach, self.families)


def cleaned(
    fit: Candidate, records: Sequence[Record], feedback: bool
) -> tuple[list[Record], tuple[int, ...]]:
    """The records without the outputs that leap away from a fitted model, and their counts."""
    found = [
        outliers(disturbance(fit.model, own, 0, feedback), record.y)
        for record, own in zip(records, fit.levelled(records), strict=True)
    ]
    counts = np.sum([np.count_nonzero(each, axis=0) for each in found], axis=0)
    pairs = zip(records, found, strict=True)
    return [record.replace(y=record.y - each) for record, each in pairs], tuple(counts.tolist())


def refitted(fit: Candidate, search: Search) -> Candidate:
    """The same structure on the search's records; the earlier model if that is better on them."""
    is_better = search.score(fit.estimator) <= search.score_of(fit) + _SAME
    return (search.candidates.fit(fit.estimator) if is_better else None) or fit
