"""Identifying the controller of a loop by over-parametrisation.

See Hadid et al., "Soft Sensor Design for Power Measurement and Diagnosis in Electrical Furnace".
"""

import warnings
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from ..core.arrays import Array
from ..core.errors import ConvergenceWarning, EstimationError
from ..core.models.controller import ControllerModel
from ..core.record import Record
from ..core.settings import Count, Interval, Order, Positive
from .base import Estimator
from .regression import inverse_gram, joined, lagged, least_squares, mark_undetermined
from .scaling import Scaling


class ControllerIdentification(Estimator[ControllerModel]):
    """Fits S u = R (r - y) + bias by least squares, at the order where its moments settle.

    The controller computes u from the logged y, so noise on y adds no error. Samples at a limit,
    and those that look back on one, are left out.
    """

    kind = "controller"
    estimates = "controller"
    needs = ("reference",)

    order: Order | None = None
    """The degree of R and S; by default the lowest whose discrete moments the next one repeats."""
    max_order: Count = 5
    """The highest degree that is tried."""
    tolerance: Positive = 0.05
    """The relative change up to which the moments count as settled."""
    limits: Interval | None = None
    """[low, high] of u; by default its extremes, where it rests on them while r - y moves."""
    offset: bool = True
    """Whether to fit the bias."""
    loop: Count | None = None
    """Which of several loops, counted from 1."""

    def objection(self, record: Record) -> str | None:
        loops = record.y.shape[1]
        if reason := super().objection(record) or open_loop(record):
            return reason
        if self.loop is None and loops > 1:
            return f"needs the setting loop, since the record has {loops} loops"
        if self.loop is not None and self.loop > loops:
            return f"is set to loop {self.loop}, and the record has {loops}"
        return None

    def _fit(self, records: Sequence[Record]) -> ControllerModel:
        data = _Log([record.loop(self.loop or 1) for record in records], self.limits, self.offset)
        if self.order is not None:
            return data.model(self.order)
        models, deviations = data.nested(self.max_order + 1)
        integrates = models[-1].integrates
        moments = np.array([model.moments(integrates) for model in models])
        # Moments can agree by chance, so the order must also fit about as well as the highest.
        fits = deviations <= 2 * deviations[-1] + 1e-9
        settled = (
            order
            for order in range(self.max_order + 1)
            if fits[order]
            and (deviations[order] < 1e-9 or self._agree(*moments[order : order + 2]))
        )
        order = next(settled, None)
        if order is None:
            order = self.max_order
            warnings.warn(
                f"the controller's moments do not settle up to order {order}; raise max_order, "
                "or set the order if u is logged coarsely",
                ConvergenceWarning,
                stacklevel=2,
            )
        model = data.model(order)
        table = {degree: row for degree, row in enumerate(moments) if np.isfinite(row).all()}
        return replace(model, details={**model.details, "moments": table})

    def _agree(self, lower: Array, higher: Array) -> bool:
        """Mn is in samples^n and may be 0, so its scale is M0 times the response's span^n."""
        if not (np.isfinite([lower, higher]).all() and higher[0]):
            return False
        span = max(1.0, abs(higher[1] / higher[0]), abs(higher[2] / higher[0]) ** 0.5)
        scale = abs(higher[0]) * span ** np.arange(3)
        return bool((np.abs(lower - higher) <= self.tolerance * scale).all())


def open_loop(record: Record) -> str | None:
    """The objection to a record whose inputs are not set by one controller each."""
    if record.r is not None and np.array_equal(record.r, record.u, equal_nan=True):
        return "needs a closed loop, and here u is the reference"
    loops = record.y.shape[1]
    if record.u.shape[1] != loops or (record.r is not None and record.r.shape[1] not in (1, loops)):
        return "needs an input and a set point for each output"
    return None


def free_samples(u: Array, limits: tuple[float, float] | None, memory: int) -> Array:
    """A mask of the samples that are inside the limits, as are the `memory` before them."""
    low, high = limits or (-np.inf, np.inf)
    clipped = (u <= low) | (u >= high)
    return np.asarray(np.convolve(clipped, np.ones(memory + 1))[: len(u)] == 0)


class _Log:
    """The scaled errors and control signals of one loop."""

    def __init__(
        self, records: Sequence[Record], limits: tuple[float, float] | None, offset: bool
    ) -> None:
        errors = [record.r - record.y for record in records if record.r is not None]
        if any(np.isnan(each).any() for each in errors):
            raise EstimationError("r has missing samples; pass the complete stretches as a list")
        inputs = [record.u[:, 0] for record in records]
        self.offset, self.raw = offset, inputs
        self.limits = limits or _resting_limits(joined(inputs), np.concatenate(errors)[:, 0])
        self.input, self.error = (
            Scaling.of([r.u for r in records], offset),
            Scaling.of(errors, offset),
        )
        self.u = [self.input.apply(each) for each in inputs]
        self.e = [self.error.apply(each)[:, 0] for each in errors]

    def equations(self, order: int) -> tuple[Array, Array]:
        """Rows 1, e[k], u[k-1], e[k-1], ..., and last u[k]; and the mask of free samples."""
        parts = []
        for u, e in zip(self.u, self.e, strict=True):
            terms = [(signal, [lag]) for lag in range(1, order + 1) for signal in (u, e)]
            constant = [(np.ones(len(u)), [0])] * self.offset
            parts.append(lagged([*constant, (e, [0]), *terms, (u, [0])], order))
        rows = joined(parts)
        free = joined([free_samples(u, self.limits, order)[order:] for u in self.raw])
        if free.sum() <= 2 * len(rows):
            raise EstimationError(
                f"the record is too short: {free.sum()} samples are clear of the limits, "
                f"and order {order} needs {2 * len(rows) + 1}"
            )
        return rows, free

    def nested(self, highest: int) -> tuple[list[ControllerModel], Array]:
        """The fit of every order on the same samples, and the rms of its scaled residuals."""
        rows, free = self.equations(highest)
        triangle = np.asarray(np.linalg.qr(rows[:, free].T, mode="r")).T
        models, deviations = [], []
        for order in range(highest + 1):
            regressors = triangle[: self.offset + 2 * order + 1]
            theta = least_squares(regressors, triangle[-1])
            models.append(self._in_record_units(theta)[0])
            deviations.append(np.linalg.norm(triangle[-1] - theta @ regressors))
        return models, np.array(deviations) / np.sqrt(free.sum())

    def model(self, order: int) -> ControllerModel:
        rows, free = self.equations(order)
        used = rows[:, free]
        theta = least_squares(used[:-1], used[-1])
        residuals = rows[-1] - theta @ rows[:-1]
        variance = residuals[free] @ residuals[free] / (free.sum() - len(theta))
        inverse, undetermined = inverse_gram(used[:-1])
        model, jacobian = self._in_record_units(theta)
        lost = np.abs(jacobian) @ undetermined > 0
        # Just off a limit, the equation in the logged u holds only with anti-windup.
        released = joined([free_samples(u, self.limits, 0)[order:] for u in self.raw]) & ~free
        held = released.any() and np.mean(residuals[released] ** 2) <= 9 * variance + 1e-16
        return replace(
            model,
            limits=self.limits,
            anti_windup=bool(held),
            covariance=mark_undetermined(
                variance * jacobian @ inverse @ jacobian.T, lost, model.parameters
            ),
            details={"order": order, "samples": int(free.sum())},
        )

    def _in_record_units(self, theta: Array) -> tuple[ControllerModel, Array]:
        """The controller, and the derivatives of its parameters by θ."""
        unit, spread = np.eye(len(theta)), self.input.spread[0]
        r = unit[int(self.offset) :: 2] * spread / self.error.spread[0]
        s = -unit[self.offset + 1 :: 2]
        rows, bias = [r, s], None
        if self.offset:
            centre = self.input.centre[0]
            rows.append(spread * unit[:1] + centre * s.sum(0) - self.error.centre[0] * r.sum(0))
            bias = float(centre + rows[-1][0] @ theta)
        model = ControllerModel(num=r @ theta, den=np.concatenate([[1], s @ theta]), bias=bias)
        return model, np.vstack(rows)


def _resting_limits(u: Array, errors: Array) -> tuple[float, float] | None:
    """The extremes of u that it takes three times or more, at different errors."""
    low, high = (
        float(extreme) if (at := u == extreme).sum() > 2 and np.ptp(errors[at]) else beyond
        for extreme, beyond in ((u.min(), -np.inf), (u.max(), np.inf))
    )
    return (low, high) if low < high and np.isfinite([low, high]).any() else None
