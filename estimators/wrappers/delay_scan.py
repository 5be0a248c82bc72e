"""Finding the delay by fitting a model at each candidate."""

import warnings
from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import cache, partial

import numpy as np

from ...assessment.evidence import Evidence
from ...core.errors import PlantbenchWarning, SettingError
from ...core.maths.scaling import Scaling
from ...core.models.base import Model
from ...core.models.polynomial import PolynomialModel
from ...core.record import Record
from ..base import AnyEstimator, Assessed, Estimator, Lags, Table, refuse_missing
from ..numerics.bias import allowing_for_delay
from ..numerics.delays import Delays, around, with_losses
from ..numerics.fitting import check_length
from ..numerics.pem.structure import Structure
from ..polynomial import ARX, PolynomialEstimator
from ..pseudolinear.offline import ELS
from ..structure.candidates import descend


class DelayScan(Estimator[PolynomialModel]):
    """Fits a polynomial model at each delay, over the same samples, and keeps the smallest loss.

    ``details["loss"]`` maps each delay to its loss. With `els` this is the joint search of Ettaleb,
    Dumont and Davies: the innovations are estimated once, and each delay costs one regression.
    Several inputs are scanned in turn until no delay changes.
    """

    kind = "delay-scan"
    takes_missing = True  # as far as its estimator does

    estimator: AnyEstimator = ARX()
    """What is fitted, without its `nk`: arx, armax, oe, bj, els, rls or rels."""
    delays: Delays = (1, 20)
    """[lowest, highest] lag `nk` of the first input term, in samples."""

    def check(self) -> None:
        if self._inner.nk != 1:
            raise SettingError("estimator.nk", "the scan sets it; give the range as delays")
        if not np.any(self._inner.nb):
            raise SettingError("estimator.nb", "a model without input terms has no delay")

    def settings_for(self, order: int, delays: Lags, record: Record) -> Table:
        inner = self.estimator.at_order(order, (1,) * len(delays), record)
        return {"estimator": inner, "delays": around(delays)}

    @property
    def _inner(self) -> PolynomialEstimator:
        if not isinstance(self.estimator, PolynomialEstimator):
            found = self.estimator.kind
            raise SettingError("estimator", f'should be a polynomial estimator, found "{found}"')
        return self.estimator

    def prepared(self, records: Sequence[Record]) -> Sequence[Record]:
        return self.estimator.prepared(records)

    def levelled(self, model: Model, records: Sequence[Record]) -> Sequence[Record]:
        return self.estimator.levelled(model, records)

    def _assess(self, evidence: Evidence) -> Assessed:
        if not self.estimator.review:
            return evidence.model, []
        model, found = self.estimator._assess(evidence)
        if self.delays[0] < self.delays[1] and self._inner.weighs_samples_alike:
            model = allowing_for_delay(model, evidence.profile.records)
        return model, found

    def objection(self, record: Record) -> str | None:
        if not record.u.shape[1]:
            return "needs an input, and the record has none"
        return self.estimator.objection(record)

    def _fit(self, records: Sequence[Record]) -> PolynomialModel:
        (low, high), inner = self.delays, self._inner.unreviewed()
        if not inner.takes_missing:
            for record in records:
                refuse_missing(record, inner.label)
        s = inner.structure(records[0].u.shape[1])

        def at(nk: Lags) -> Structure:
            return replace(s, nk=nk)

        memory = at((high,) * len(s.nb)).memory
        check_length(records, memory, s.size)
        power = float(Scaling.of([record.y for record in records], centred=True).spread[0] ** 2)
        scan = partial(_scan, range(low, high + 1), s.nb, power)
        if (
            isinstance(inner, ELS)
            and (len(records) == 1 or inner.shared_offset)
            and not inner.detrend
        ):
            spans = [range(low, high + nb if nb else 0) for nb in s.nb]
            stage = inner.changed({"nk": low}).second_stage(records, spans)
            best, losses = scan(lambda nk: stage.loss(at(nk)))
            if any(b.any() for b in stage.innovations.model.b):  # it can now do with fewer lags
                stage = inner.changed({"nk": best}).second_stage(records, at(best).input_lags)
            return with_losses(stage.model(at(best)), losses)

        def loss(nk: Lags) -> float:
            stretches = [record[memory - at(nk).memory :] for record in records]
            with warnings.catch_warnings():  # the chosen model is fitted again, and warns then
                warnings.simplefilter("ignore", PlantbenchWarning)
                return float(inner.changed({"nk": nk}).fit(stretches).noise_variance or 0.0)

        best, losses = scan(loss)
        return with_losses(inner.changed({"nk": best}).fit(records), losses)


def _scan(
    candidates: range, nb: Lags, power: float, loss: Callable[[Lags], float]
) -> tuple[Lags, list[dict[int, float]]]:
    """The best delays, and each input's losses with the others held at their best."""
    loss, axes = cache(loss), [candidates if terms else candidates[:1] for terms in nb]
    # On clean data a shorter delay fits as well, with zeros for its first terms.
    best = descend(
        loss, axes, (candidates[0],) * len(nb), slack=lambda low: low * (1 + 1e-9) + 1e-18 * power
    )
    return best, [
        {d: loss((*best[:index], d, *best[index + 1 :])) for d in candidates if terms}
        for index, terms in enumerate(nb)
    ]
