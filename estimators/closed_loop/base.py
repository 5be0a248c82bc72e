"""What the closed-loop estimators share: orders, scaling, and the way back to a model."""

from abc import abstractmethod
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Any, ClassVar

import numpy as np

from ...core.arrays import Array
from ...core.errors import EstimationError, NotApplicableError
from ...core.maths.regression import inverse_gram, joined, lagged, mark_undetermined, sandwich
from ...core.maths.scaling import Scaling
from ...core.models.polynomial import PolynomialModel
from ...core.record import Record
from ...core.settings import Count, Order
from ..base import Lags, LinearEstimator, Need, Table
from .equation import Equation, Pair


class Signals:
    """The records' signals on one scale."""

    def __init__(self, records: Sequence[Record], centred: bool) -> None:
        self.records, self.centred = records, centred
        self.input = Scaling.of([record.u for record in records], centred)
        self.output = Scaling.of([record.y for record in records], centred)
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
        equation, shortest = self.equation, min(map(len, records))
        needed = equation.memory + 2 * equation.size + 4 + self._spare_samples(records)
        if shortest < needed:
            raise EstimationError(
                f"the record is too short: it has {shortest} samples, "
                f"and these orders need {needed}"
            )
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
        jacobian = np.diag(np.repeat([1.0, signals.gain], [self.na, self.nb]))
        a, b = equation.polynomials(jacobian @ theta)
        (u0,), (y0,), (spread,) = signals.input.centre, signals.output.centre, signals.output.spread
        offset = float(a.sum() * y0 - b.sum() * u0 + spread * averaging @ errors)
        details = dict(found.details)
        if found.variance is not None:
            details["noise_variance"] = float(found.variance * spread**2)
        model = PolynomialModel(
            a=a, b=[b], nk=(self.nk,), offset=offset if self.offset else None,
            dt=signals.records[0].dt, operating_input=signals.input.centre, details=details,
        )  # fmt: skip
        if found.covariance is None or found.undetermined is None:
            return model
        if self.offset:
            levels = np.repeat([y0, -u0], [self.na, self.nb])
            jacobian = np.vstack([jacobian, levels @ jacobian])
        covariance = jacobian @ found.covariance @ jacobian.T
        if self.offset:
            covariance[-1, -1] += sandwich(spread * averaging[None], errors - errors.mean())[0, 0]
        lost = np.abs(jacobian) @ found.undetermined > 0
        return replace(model, covariance=mark_undetermined(covariance, lost, model.parameters))


def _taper(samples: int) -> Array:
    """Weights that rise over the first tenth, and fall over the last.

    Where A has roots near 1, noise on y cancels in a sum of equation errors, except at its ends.
    """
    from_end = (np.minimum(np.arange(samples), np.arange(samples)[::-1]) + 0.5) / samples
    return np.asarray(np.sin(np.pi / 2 * np.minimum(10 * from_end, 1)) ** 2)
