"""The contract of an estimator."""

import warnings
from abc import abstractmethod
from collections.abc import Mapping, Sequence
from typing import Annotated, Any, ClassVar, Generic, Literal, Self, TypeAlias, TypeVar

import numpy as np

from ..core.errors import (
    EstimationError,
    InputError,
    NotApplicableError,
    PlantbenchWarning,
    UnusableRecordError,
)
from ..core.models.base import Estimate, Model
from ..core.models.foreign import as_estimate
from ..core.models.linear import LinearModel
from ..core.record import Record
from ..core.registry import Registry
from ..core.settings import Settings
from .numerics.constraints import Constrained
from .numerics.levels import Levels, fit_levelled, levelled
from .review.bias import allowing_for_bias, allowing_for_delay
from .review.findings import findings

E = TypeVar("E", bound=Estimate)
M_co = TypeVar("M_co", bound=Estimate, covariant=True)
P_co = TypeVar("P_co", bound=Model, covariant=True)

Target: TypeAlias = Literal["plant", "controller", "soft sensor", "fault"]
Need: TypeAlias = Literal[
    "an input", "one input", "one output", "reference", "controller", "baseline"
]
#: The lag `nk` of each input's first term, in samples; 1 is no dead time.
Lags: TypeAlias = tuple[int, ...]
#: Values by the name of a setting.
Table: TypeAlias = dict[str, Any]

# Every method sums squares, and these have to stay below 1e308.
_LARGEST = 1e150


class Estimator(Settings, Generic[M_co]):
    """Immutable settings and `fit`."""

    estimates: ClassVar[Target] = "plant"
    needs: ClassVar[tuple[Need, ...]] = ()
    takes_missing: ClassVar[bool] = False
    """Whether it handles NaN in u and y itself; if not, `fit` refuses them."""
    exemptions: ClassVar[Mapping[str, str]] = {}
    """The checks of ``plantbench check`` that cannot apply to it, each with the reason."""
    wraps: ClassVar[bool] = False
    """Whether `_fit` sees to the review, as a wrapper's does, so that `fit` adds none."""

    name: str | None = None
    """Its label in results; the kind if left out."""
    review: bool = True
    """Whether the model is checked against its own record, with a warning if it is doubtful."""

    @property
    def label(self) -> str:
        return self.name or self.kind

    @property
    def target(self) -> Target:
        """What this instance estimates; a wrapper answers for what it wraps."""
        return self.estimates

    @property
    def requirements(self) -> tuple[Need, ...]:
        """What this instance needs."""
        return self.needs

    def settings_for(self, order: int, delays: Lags, record: Record) -> Table | None:
        """Its settings for a plant with this many poles and these delays, on such a record.

        None for a method without an order and a delay. The league's tracks rest on this.
        """
        return None

    @property
    def takes_order(self) -> bool:
        """Whether it has `settings_for` an order and a delay."""
        return type(self).settings_for is not Estimator.settings_for

    def at_order(self, order: int, delays: Lags, record: Record) -> Self:
        """A copy with `settings_for` in place of those that were left at their defaults."""
        table = self.settings_for(order, delays, record) or {}
        return self.updated({k: v for k, v in table.items() if k not in self.model_fields_set})

    def fit(self, record: Record | Sequence[Record]) -> M_co:
        """Estimate from a record, or from several as separate experiments on one plant.

        Raises `NotApplicableError` if the record lacks what the method needs, and
        `EstimationError` if the data give no estimate.
        """
        records = as_records(record)
        for each in records:
            if reason := self.objection(each):
                raise NotApplicableError(f"{self.label} {reason}")
            if not np.vdot(each.u, each.u) + np.vdot(each.y, each.y) < _LARGEST**2:  # or NaN
                _refuse_huge(each)
                if not self.takes_missing:
                    refuse_missing(each, self.label)
        model = self._estimate(records)
        if isinstance(model, Estimate):  # a user's subclass may give a python-control system
            model = model.named_as(records[0])
        return model if self.wraps else self.reviewed(model, records)

    def unreviewed(self) -> Self:
        """A copy that skips the review, for a wrapper's candidates and a search's start."""
        return self.updated({"review": False})

    @property
    def takes_errors_for_white(self) -> bool:
        """Whether it is plain least squares on an equation, which coloured errors bias."""
        return False

    @property
    def chooses_delay(self) -> bool:
        """Whether it picks one delay for all samples, and states its covariance as if told."""
        return False

    def reviewed(self, model: E, records: Sequence[Record]) -> E:
        """A model that this estimator fitted, with warnings of what speaks against it.

        The records may have gaps or outputs that `fit` would refuse, if it was adapted to them.
        """
        if not (self.review and self.target == "plant" and isinstance(model, Model)):
            return model
        level = self.levelled(model, records)
        for finding in findings(model, records, level):
            warnings.warn(finding, stacklevel=3)
        if self.takes_errors_for_white and isinstance(model, LinearModel):
            model = allowing_for_bias(model, level)
        if self.chooses_delay and isinstance(model, LinearModel):
            model = allowing_for_delay(model, level)
        return model

    def levelled(self, model: Model, records: Sequence[Record]) -> Sequence[Record]:
        """The records less the levels and trends that its fit leaves out of the model.

        A model's errors are to be judged on these.
        """
        return levelled(model, records, own=len(records) > 1, trend=False)

    def objection(self, record: Record) -> str | None:
        """Why the method does not apply to such a record, as in "needs a reference"; or None."""
        inputs, outputs = record.u.shape[1], record.y.shape[1]
        unmet = {
            "an input": not inputs and "needs an input, and the record has none",
            "one input": inputs != 1 and f"needs one input, and the record has {inputs}",
            "one output": outputs != 1 and f"needs one output, and the record has {outputs}",
            "reference": record.r is None and "needs the reference r, which the record lacks",
            "controller": not record.controller and "needs a closed loop with a known controller",
            "baseline": record.baseline is None and "needs a healthy baseline record",
        }
        return next((reason for need in self.requirements if (reason := unmet[need])), None)

    def _estimate(self, records: Sequence[Record]) -> M_co:
        """`_fit`, with whatever a whole kind of estimator does around it."""
        return self._fit(records)

    @abstractmethod
    def _fit(self, records: Sequence[Record]) -> M_co:
        """The method itself, on records that agree in channels and period."""


class PlantEstimator(Estimator[P_co]):
    """An estimator whose `_fit` takes one offset for all records, and no trend.

    This class gives it an operating point for each experiment, and the removal of trends.
    """

    linear: ClassVar[bool] = False
    """Whether its models are linear, so that the records' inputs may be moved to one level."""

    offset: bool = True
    """Whether to fit a constant."""
    shared_offset: bool = False
    """Whether all experiments have the same offset. If not, the model gets their mean."""
    detrend: bool = False
    """Whether to fit a straight line in time to each record's outputs, and leave it out."""

    def _own_levels(self, records: Sequence[Record]) -> bool:
        return self.offset and not self.shared_offset and len(records) > 1

    def levelled(self, model: Model, records: Sequence[Record]) -> Sequence[Record]:
        return levelled(model, records, self._own_levels(records), self.detrend)

    def _estimate(self, records: Sequence[Record]) -> P_co:
        own = self._own_levels(records)
        if own or self.detrend:
            model = fit_levelled(self._fit, Levels(records, own, self.detrend, self.linear))
        else:
            model = self._fit(records)
        if isinstance(self, Constrained) and (self.fixed or self.bounds):
            return self.exactly(model)
        return model


class LinearEstimator(PlantEstimator[P_co]):
    """A `PlantEstimator` of linear models."""

    linear = True


def review_model(
    model: Any,
    record: Record | Sequence[Record],
    *,
    shared_offset: bool = False,
    detrend: bool = False,
) -> list[PlantbenchWarning]:
    """What speaks against any model on these records; an empty list if nothing does.

    `model` is a plantbench model or a python-control system. The warnings are returned, and not
    issued. The keywords are as for an estimator, and say what the model leaves out by design.

    Examples
    --------
    >>> from plantbench.core import PolynomialModel
    >>> u = np.random.default_rng(0).standard_normal(300)
    >>> record = Record(u, np.convolve(u, [0, 2, 1])[:300])
    >>> review_model(PolynomialModel(b=[0, 2, 1]), record)
    []
    >>> print(*review_model(PolynomialModel(b=[0, 2]), record))  # doctest: +ELLIPSIS
    the errors still depend on the input, by 50% of the response; ...
    """
    records = as_records(record)
    estimate = as_estimate(model, records[0].dt)
    if not isinstance(estimate, Model):
        raise InputError(f"only a model of a plant can be reviewed, not a {type(model).__name__}")
    own = len(records) > 1 and not shared_offset
    return findings(estimate, records, levelled(estimate, records, own, detrend))


def one_or_each(delays: Lags) -> int | Lags:
    """As a setting that takes one value for all inputs, or a list."""
    return delays[0] if len(set(delays)) == 1 else delays


def as_records(data: Record | Sequence[Record]) -> tuple[Record, ...]:
    """One or more records of the same channels and period."""
    records = tuple(data) if isinstance(data, list | tuple) else (data,)
    checked = tuple(record for record in records if isinstance(record, Record))
    if not checked or len(checked) != len(records):
        raise InputError("fit takes Record(u=..., y=..., dt=...), or a list of records")
    forms = [
        (record.u.shape[1], record.y.shape[1], float(f"{record.dt:.9g}")) for record in checked
    ]
    if len(set(forms)) > 1:
        raise InputError(f"the records differ in (inputs, outputs, dt): {sorted(set(forms))}")
    return checked


def _refuse_huge(record: Record) -> None:
    for name, signal in (("u", record.u), ("y", record.y)):
        if (huge := np.abs(signal) >= _LARGEST).any():
            raise EstimationError(
                f"{name} is {signal[huge][0]:.3g} at sample {np.nonzero(huge)[0][0]}, which is too "
                "large to square; if that marks a bad reading, put NaN in its place"
            )


def refuse_missing(record: Record, label: str) -> None:
    """Raise `UnusableRecordError` if u or y has a gap."""
    for name, signal in (("u", record.u), ("y", record.y)):
        if np.isnan(signal).any():
            gaps = np.flatnonzero(np.isnan(signal).any(axis=1))
            raise UnusableRecordError(
                f"{label} cannot use missing samples, and {name} has {len(gaps)} (the first is "
                f"sample {gaps[0]}); pass the complete stretches as a list of records"
            )


ESTIMATORS: Registry[Estimator[Estimate]] = Registry("estimator", Estimator, __package__)

#: A setting that holds an estimator, given as an instance or as a table with a kind.
AnyEstimator: TypeAlias = Annotated[Estimator[Any], ESTIMATORS.field]
