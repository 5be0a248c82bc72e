"""The prediction-error estimators. See Ljung, "System Identification: Theory for the User"."""

from abc import abstractmethod
from collections.abc import Sequence
from functools import lru_cache

from ..assessment.evidence import Evidence
from ..assessment.frozen import frozen_samples, without_frozen
from ..core.models.polynomial import PolynomialModel
from ..core.record import Record
from ..core.settings import Count, Order, Orders
from .base import Assessed, Lags, LinearEstimator, Table, one_or_each
from .numerics.bias import allowing_for_bias, bias_found
from .numerics.constraints import Constrained
from .numerics.pem.fit import fit_polynomial
from .numerics.pem.structure import Structure

# A structure works out its layout once, which is a tenth of a small fit.
_shared_structure = lru_cache(maxsize=256)(Structure)


class PolynomialEstimator(LinearEstimator[PolynomialModel]):
    """An estimator of a polynomial model with one output."""

    needs = ("one output",)

    nb: Orders = 2
    """The number of input terms; one for all inputs, or a list."""
    nk: Orders = 1
    """The lag of the first input term (0 is direct feedthrough); one for all inputs, or a list."""

    def settings_for(self, order: int, delays: Lags, record: Record) -> Table:
        # The noise has orders of its own in Box-Jenkins. Where A filters it, C must undo A, and
        # needs a root to spare for the noise's colour.
        own = {"nf": order} if hasattr(self, "nf") else {"na": order, "nc": order + 1}
        known = {key: value for key, value in own.items() if hasattr(self, key)}
        return {"nb": order, "nk": one_or_each(delays), **known}

    @property
    def weighs_samples_alike(self) -> bool:
        """If not, a plain fit to all samples is no witness of its bias."""
        return True

    @abstractmethod
    def structure(self, inputs: int) -> Structure:
        """The orders for a record with this many inputs.

        Parameters
        ----------
        inputs : int
            The columns of u.
        """

    def objection(self, record: Record) -> str | None:
        inputs = record.u.shape[1]
        for name in ("nb", "nk", "nf"):
            orders = vars(self).get(name)
            if isinstance(orders, tuple) and len(orders) != inputs:
                return f"has {len(orders)} values of {name}, and the record {inputs} input(s)"
        return super().objection(record)

    def _structure(self, inputs: int, nf: Orders = 0, **orders: int) -> Structure:
        nb, nk, nf = (n if isinstance(n, tuple) else (n,) * inputs for n in (self.nb, self.nk, nf))
        nf = tuple(poles if terms else 0 for terms, poles in zip(nb, nf, strict=True))
        return _shared_structure(nb=nb, nk=nk, nf=nf, offset=self.offset, **orders)


class PredictionErrorEstimator(PolynomialEstimator, Constrained):
    """Minimises the squared one-step prediction errors."""

    takes_missing = True

    robust: bool = False
    """Whether to find outliers and frozen stretches of the output, and treat them as missing."""

    @property
    def weighs_samples_alike(self) -> bool:
        return not self.robust

    @property
    def _voiding(self) -> tuple[str, ...]:
        # The run is judged on samples that a robust fit has set aside, too.
        return ("convergence",) if self.robust else super()._voiding

    def prepared(self, records: Sequence[Record]) -> Sequence[Record]:
        return list(map(without_frozen, records)) if self.robust else records

    def _estimate(self, records: Sequence[Record]) -> PolynomialModel:
        model = super()._estimate(records)
        if not self.robust:
            return model
        frozen = sum(int(frozen_samples(each).sum()) for each in records)
        return model.with_details(frozen=frozen)

    def _fit(self, records: Sequence[Record]) -> PolynomialModel:
        structure = self.structure(records[0].u.shape[1])
        return fit_polynomial(structure, records, robust=self.robust, known=self)


class IterativeEstimator(PredictionErrorEstimator):
    """A polynomial estimator that has to search."""

    max_iterations: Count = 200
    """The most Levenberg-Marquardt steps from one start value."""

    def _fit(self, records: Sequence[Record]) -> PolynomialModel:
        return fit_polynomial(
            self.structure(records[0].u.shape[1]), records, self.max_iterations, self.robust, self
        )


class ARX(PredictionErrorEstimator):
    """A y = B u + offset + e, by linear least squares.

    Fast and free of local minima, but biased unless the equation error is white.

    Examples
    --------
    >>> from plantbench.core import Record
    >>> record = Record(u=[1, 0, 0, 1, 1, 0], y=[0, 2, 1, 0.5, 2.25, 3.125])
    >>> model = ARX(na=1, nb=1, offset=False).fit(record)
    >>> {name: round(value, 6) for name, value in model.parameters.items()}
    {'a1': -0.5, 'b1': 2.0}
    """

    kind = "arx"

    na: Order = 2
    """The order of A."""

    def structure(self, inputs: int) -> Structure:
        return self._structure(inputs, na=self.na)

    def _assess(self, evidence: Evidence) -> Assessed:
        model, found = super()._assess(evidence)
        if self.weighs_samples_alike:
            model = allowing_for_bias(model, evidence.profile.records)
        return model, bias_found(model, evidence, found)


class ARMAX(IterativeEstimator):
    """A y = B u + offset + C e.

    Consistent in closed loop and on unstable plants, when the noise shares the plant's poles.
    """

    kind = "armax"

    na: Order = 2
    """The order of A."""
    nc: Order = 2
    """The order of C."""

    def structure(self, inputs: int) -> Structure:
        return self._structure(inputs, na=self.na, nc=self.nc)


class OE(IterativeEstimator):
    """Output error: y = B/F u + offset + e.

    Consistent in open loop whatever the noise's colour, and its covariance allows for that colour.
    Biased in closed loop unless the noise is white. The plant must be stable.
    """

    kind = "oe"
    fits_free_run = True

    nf: Orders = 2
    """The order of F; one for all inputs, or a list."""

    def objection(self, record: Record) -> str | None:
        if not record.u.shape[1]:
            return "needs an input, and the record has none; a time series takes arx or armax"
        return super().objection(record)

    def structure(self, inputs: int) -> Structure:
        return self._structure(inputs, self.nf)


class BJ(IterativeEstimator):
    """Box-Jenkins: y = B/F u + offset + C/D e.

    Plant and noise have separate poles. Consistent in closed loop; the plant must be stable.
    """

    kind = "bj"
    fits_free_run = True

    nf: Orders = 2
    """The order of F; one for all inputs, or a list."""
    nc: Order = 2
    """The order of C."""
    nd: Order = 2
    """The order of D."""

    def structure(self, inputs: int) -> Structure:
        return self._structure(inputs, self.nf, nc=self.nc, nd=self.nd)
