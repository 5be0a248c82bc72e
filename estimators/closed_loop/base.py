"""What the closed-loop estimators share: orders, scaling, and the way back to a model."""

from abc import abstractmethod
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Any, ClassVar

import numpy as np

from ...core.arrays import Array
from ...core.errors import EstimationError, NotApplicableError
from ...core.maths.regression import inverse_gram, joined, lagged, sandwich
from ...core.maths.scaling import Scaling
from ...core.models.polynomial import PolynomialModel
from ...core.record import Record
from ...core.settings import Count, Order
from ..base import Lags, LinearEstimator, Need, Table
from ..numerics.fitting import check_length, scalings
from ..numerics.pem.structure import Structure, model_in_record_units
from .equation import Equation, Pair


class Signals:
    """The records' signals on one scale."""

    def __init__(self, records: Sequence[Record], centred: bool) -> None:
        self.records, self.centred = records, centred
        self.input, self.output = scalings(records, centred)
        self.pairs: list[Pair] = [
            (self.input.apply(record.u)[:, 0], self.output.apply(record.y)[:, 0])
            for record in records
        ]
        self.gain = float(self.output.spread[0] / self.input.spread[0])
        """A scaled B times this is B, and a controller times this is the scaled one."""

    def references(self) -> list[Array]:
        """On the scale of y."""
        given = [record.r for record in self.records if record.r is not None]
        scaling = replace(Scaling.of(given, self.centred), spread=self.output.spread)
        return [scaling.apply(r)[:, 0] for r in given]


@dataclass(frozen=True)
class Solution:
    """θ for the scaled signals."""

    theta: Array
    covariance: Array | None = None
    undetermined: Array | None = None
    details: Mapping[str, Any] = field(default_factory=dict)
    variance: float | None = None
    """Of the innovations, where the method has a noise model."""


class LoopEstimator(LinearEstimator[PolynomialModel]):
    """Estimates A y = B u + offset for one loop. A may be unstable."""

    needs: ClassVar[tuple[Need, ...]] = ("one input", "one output")

    na: Order = 2
    """The number of the plant's poles."""
    nb: Count = 2
    """The number of input terms."""
    nk: Order = 1
    """The lag of the first input term (0 is direct feedthrough)."""

    def settings_for(self, order: int, delays: Lags, record: Record) -> Table:
        return {"na": order, "nb": order, "nk": delays[0]}

    @property
    def equation(self) -> Equation:
        return Equation(self.na, self.nb, self.nk, self.offset)

    @abstractmethod
    def _solve(self, signals: Signals) -> Solution:
        """The method itself."""

    def _spare_samples(self, records: Sequence[Record]) -> int:
        """What a record must hold beyond the needs of A and B."""
        return 0

    def objection(self, record: Record) -> str | None:
        if reason := super().objection(record):
            return reason
        if "reference" in self.needs and record.r is not None:
            if record.r.shape[1] != 1:
                return f"needs one reference, and the record has {record.r.shape[1]}"
            if np.isnan(record.r).any():
                return "needs the whole reference r, which has missing samples"
            if len(record) > 1 and record.r.min() == record.r.max():
                return "needs excitation from the reference r, which is constant"
        return None

    def _fit(self, records: Sequence[Record]) -> PolynomialModel:
        equation = self.equation
        needed = equation.memory + 2 * equation.size + 4 + self._spare_samples(records)
        check_length(records, needed - 1)
        for name in "uy":
            if not any(np.ptp(getattr(record, name)) for record in records):
                raise EstimationError(f"the data hold no excitation: {name} is constant")
        signals = Signals(records, self.offset)
        if "reference" in self.needs:
            self._require_excitation(signals.references(), "the reference r")
        return self._model(signals, self._solve(signals))

    def _require_excitation(self, signals: Sequence[Array], name: str) -> None:
        """Refuse a signal that is not persistently exciting of the order na + nb."""
        size = self.equation.size
        rows = joined([lagged([(each, range(size))], size - 1, self.offset) for each in signals])
        if inverse_gram(rows)[1][:size].any():
            raise NotApplicableError(
                f"{self.label} needs more excitation from {name}: {size} coefficients of A and B "
                f"take {-(-size // 2)} frequencies or more; use a richer signal or lower orders"
            )

    def _model(self, signals: Signals, found: Solution) -> PolynomialModel:
        """In the records' units. The offset is what the mean levels leave to explain."""
        equation, theta = self.equation, found.theta
        if not np.isfinite(theta).all():
            raise EstimationError("the estimate overflows; lower the orders")
        parts = [equation.errors(theta, equation.rows(*pair)) for pair in signals.pairs]
        errors, averaging = joined(parts), joined([_taper(len(part)) for part in parts])
        averaging /= averaging.sum()
        covariance, undetermined = found.covariance, found.undetermined
        if self.offset:
            theta = np.append(theta, averaging @ errors)
            if covariance is not None and undetermined is not None:
                covariance = np.pad(covariance, (0, 1))
                undetermined = np.append(undetermined, False)
                covariance[-1, -1] = sandwich(averaging[None], errors - errors.mean())[0, 0]
        details = dict(found.details)
        if found.variance is not None:
            details["noise_variance"] = float(found.variance * signals.output.spread[0] ** 2)
        structure = Structure((self.nb,), (self.nk,), (0,), self.na, offset=self.offset)
        model = model_in_record_units(
            structure, theta, signals.input, signals.output, covariance, undetermined
        )
        return replace(model, dt=signals.records[0].dt, details=details)


def _taper(samples: int) -> Array:
    """Weights that rise over the first tenth, and fall over the last.

    Where A has roots near 1, noise on y cancels in a sum of equation errors, except at its ends.
    """
    from_end = (np.minimum(np.arange(samples), np.arange(samples)[::-1]) + 0.5) / samples
    return np.asarray(np.sin(np.pi / 2 * np.minimum(10 * from_end, 1)) ** 2)
