"""Identifying the controller of a loop by over-parametrisation.

See Hadid et al., "Soft Sensor Design for Power Measurement and Diagnosis in Electrical Furnace".
"""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from ..core.arrays import Array
from ..core.errors import EstimationError, ShortRecordError
from ..core.findings import warn
from ..core.maths.filtering import filtered
from ..core.maths.polynomials import root_radius
from ..core.maths.regression import inverse_gram, joined, lagged, least_squares
from ..core.maths.scaling import Scaling
from ..core.models.controller import ControllerModel, GeneralControllerModel
from ..core.record import Record
from ..core.settings import Count, Interval, Order, Positive
from .base import Estimator
from .numerics.fitting import with_covariance
from .numerics.search import central_differences, minimise

#: A scaled residual below this is the rounding of the arithmetic.
_EXACT = 1e-9
#: Where the signals are logged rounded, r explains a little of the rounding, but not this much.
_MUCH_BETTER = 0.7


class ControllerIdentification(Estimator[ControllerModel]):
    """Fits S u = R (r - y) + control_offset, at the order where its discrete moments settle.

    The controller computes u from the logged y, so noise on y adds no error. Samples at a limit,
    and those that look back on one, are left out. Where the set point has weights of its own, the
    law is S u = T r - R y + control_offset.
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
    """[low, high] of u; by default those extremes at which it stays against its own law."""
    instruments: bool = True
    """Whether to use instrumental variables. Least squares is biased where u is logged rounded."""
    offset: bool = True
    """Whether to fit control_offset."""
    set_point_weights: bool | None = None
    """Whether r has a numerator T of its own; by default where that fits much better."""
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
        data = self._log([record.loop(self.loop or 1) for record in records])
        if self.order is not None:
            return data.model(self.order)
        models, deviations = data.nested(self.max_order + 1)
        integrates = models[-1].integrates
        moments = np.array([model.moments(integrates) for model in models])
        # Moments can agree by chance, so the order must also fit about as well as the highest.
        fitting = np.flatnonzero(deviations[:-1] <= 2 * deviations[-1] + _EXACT).tolist()
        changes = {
            order: 0.0 if deviations[order] < _EXACT else _change(*moments[order : order + 2])
            for order in fitting
        }
        order = next((order for order in fitting if changes[order] <= self.tolerance), None)
        if order is None:
            order = min(changes, key=changes.__getitem__, default=self.max_order)
            warn(
                "limit",
                f"the controller's moments do not settle up to order {self.max_order}, and "
                f"{order} was taken",
                "raise max_order, or set the order if u is logged coarsely",
                setting="max_order",
            )
        model = data.model(order)
        table = {degree: row for degree, row in enumerate(moments) if np.isfinite(row).all()}
        return model.with_details(moments=table)

    def _log(self, records: Sequence[Record]) -> "_Log":
        if self.set_point_weights is not None:
            return _Log(records, self, self.set_point_weights)
        plain = _Log(records, self, False)
        order = self.max_order if self.order is None else self.order
        rows, free = plain.equations(order)
        if free.sum() <= 4 * len(rows) or (misfit := plain.misfit(order)) < _EXACT:
            return plain
        weighted = _Log(records, self, True)
        return weighted if weighted.misfit(order) < _MUCH_BETTER * misfit else plain


def _change(lower: Array, higher: Array) -> float:
    """Mn is in samples^n and may be 0, so its scale is M0 times the response's span^n."""
    if not (np.isfinite([lower, higher]).all() and higher[0]):
        return np.inf
    span = max(1.0, abs(higher[1] / higher[0]), abs(higher[2] / higher[0]) ** 0.5)
    return float((np.abs(lower - higher) / abs(higher[0]) / span ** np.arange(3)).max())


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


def _whole_spells(u: Array, limits: tuple[float, float] | None, order: int) -> Array:
    """A mask of the samples at a limit, from `order` on, but for a spell at either end."""
    free = free_samples(u, limits, order)[order:]
    inner = np.maximum.accumulate(free) & np.maximum.accumulate(free[::-1])[::-1]
    return np.asarray(inner & ~free_samples(u, limits, 0)[order:])


class _Log:
    """The scaled signals of one loop. e is the error, and below it r if that is `weighted`."""

    def __init__(
        self, records: Sequence[Record], method: ControllerIdentification, weighted: bool
    ) -> None:
        errors = [
            np.hstack([record.r - record.y, *[record.r] * weighted])
            for record in records
            if record.r is not None
        ]
        self.width = 2 + weighted
        """The regressors of one lag."""
        if any(np.isnan(each).any() for each in errors):
            raise EstimationError("r has missing samples; pass the complete stretches as a list")
        inputs = [record.u[:, 0] for record in records]
        self.offset, self.instruments = method.offset, method.instruments
        self.raw, self.given = inputs, method.limits
        self.limits = self.given or _resting_limits(joined(inputs), np.concatenate(errors)[:, 0])
        self.input = Scaling.of([record.u for record in records], self.offset)
        self.error = Scaling.of(errors, self.offset)
        self.u = [self.input.apply(each) for each in inputs]
        self.e = [self.error.apply(each).T for each in errors]

    def equations(self, order: int) -> tuple[Array, Array]:
        """Rows 1, e[k], u[k-1], e[k-1], ..., and last u[k]; and the mask of free samples."""
        parts = []
        for u, e in zip(self.u, self.e, strict=True):
            terms = [(signal, [lag]) for lag in range(1, order + 1) for signal in (u, *e)]
            constant = [(np.ones(len(u)), [0])] * self.offset
            parts.append(lagged([*constant, *((x, [0]) for x in e), *terms, (u, [0])], order))
        rows = joined(parts)
        free = joined([free_samples(u, self.limits, order)[order:] for u in self.raw])
        if free.sum() <= 2 * len(rows):
            raise ShortRecordError(
                f"the record is too short: {free.sum()} samples are clear of the limits, "
                f"and order {order} needs {2 * len(rows) + 1}"
            )
        return rows, free

    def misfit(self, order: int) -> float:
        """The least rms of the scaled residuals."""
        rows, free = self.equations(order)
        regressors, target = rows[:-1, free], rows[-1, free]
        return float(np.std(target - least_squares(regressors, target) @ regressors))

    def _basis(self, order: int, free: Array) -> Array:
        """Orthonormal instruments, a column each. Rounding in the last `order` u is not in them."""
        longer = 2 * order + 1
        parts = [
            lagged(
                [*((x, range(longer)) for x in e), (u, range(order + 1, longer))],
                order,
                self.offset,
            )
            for u, e in zip(self.u, self.e, strict=True)
        ]
        return np.asarray(np.linalg.qr(joined(parts)[:, free].T)[0])

    def nested(self, highest: int) -> tuple[list[ControllerModel], Array]:
        """The fit of every order on the same samples, and the least rms of its scaled residuals."""
        rows, free = self.equations(highest)
        sizes = [self.offset + self.width * (order + 1) - 1 for order in range(highest + 1)]
        data = np.asarray(np.linalg.qr(rows[:, free].T, mode="r")).T
        thetas = [least_squares(data[:size], data[-1]) for size in sizes]
        misfits = np.array([data[-1] - theta @ data[: len(theta)] for theta in thetas])
        deviations = np.linalg.norm(misfits, axis=1) / np.sqrt(free.sum())
        if self.instruments and deviations[-1] > _EXACT:
            data = rows[:, free] @ self._basis(highest, free)
            thetas = [least_squares(data[:size], data[-1]) for size in sizes]
        return [self._in_record_units(theta)[0] for theta in thetas], deviations

    def model(self, order: int) -> ControllerModel:
        rows, free = self.equations(order)
        used = rows[:, free]
        theta = least_squares(used[:-1], used[-1])
        if self.instruments and np.std(used[-1] - theta @ used[:-1]) > _EXACT:
            basis = self._basis(order, free)
            explained = used @ basis @ basis.T
            refined = least_squares(explained[:-1], explained[-1])
            # Instruments leave a spare common factor anywhere, and an unstable one cannot be run.
            radii = [root_radius(self._in_record_units(each)[0].den) for each in (refined, theta)]
            if radii[0] <= max(radii[1], 1) + 0.01:
                used, theta = explained, refined
        residuals = rows[-1] - theta @ rows[:-1]
        variance = residuals[free] @ residuals[free] / (free.sum() - len(theta))
        model, jacobian = self._in_record_units(theta)
        # Rounding of the logged u reaches the residuals through S.
        inverse, undetermined = inverse_gram(used[:-1])
        weights = np.zeros((len(theta), len(free)))
        weights[:, free] = jacobian @ inverse @ used[:-1]
        weights = filtered(model.den / np.linalg.norm(model.den), np.ones(1), weights[:, ::-1])
        noise = np.sqrt(variance) + _EXACT
        limits = self.limits if self.given else self._confirmed(order, residuals, noise)
        clipped = joined([_whole_spells(u, limits, order) for u in self.raw])
        observer = _fitted_observer(residuals, clipped, model.den, noise)
        if observer is not None and len(observer) > 1:
            model = replace(GeneralControllerModel(**vars(model)), observer=observer)
        details = {"order": order, "samples": int(free.sum())}
        model = replace(model, limits=limits, anti_windup=observer is not None, details=details)
        return with_covariance(model, variance * weights @ weights.T, jacobian, undetermined)

    def _confirmed(self, order: int, residuals: Array, noise: float) -> tuple[float, float] | None:
        """The limits that held u back. A rounded u also rests on its extremes, but by the law."""
        u = joined([each[order:] for each in self.raw])
        low, high = (
            limit if (side * residuals[u == limit] < -5 * noise).any() else side * np.inf
            for side, limit in zip((-1, 1), self.limits or (-np.inf, np.inf), strict=True)
        )
        return (low, high) if np.isfinite([low, high]).any() else None

    def _in_record_units(self, theta: Array) -> tuple[ControllerModel, Array]:
        """The controller, and the derivatives of its parameters by θ."""
        unit, spread = np.eye(len(theta)), self.input.spread[0]
        on_e = [
            unit[self.offset + place :: self.width] * spread / each
            for place, each in enumerate(self.error.spread)
        ]
        r, s = on_e[0], -unit[self.offset + self.width - 1 :: self.width]
        rows, bias = [r, s], None
        if self.offset:
            centre = self.input.centre[0]
            through = self.error.centre @ np.sum(on_e, axis=1)
            rows.append(spread * unit[:1] + centre * s.sum(0) - through)
            bias = float(centre + rows[-1][0] @ theta)
        model = ControllerModel(
            num=r @ theta, den=np.concatenate([[1], s @ theta]), control_offset=bias
        )
        if len(on_e) > 1:
            rows.append(r + on_e[1])
            model = GeneralControllerModel(**vars(model), reference_num=rows[-1] @ theta)
        return model, np.vstack(rows)


def _resting_limits(u: Array, errors: Array) -> tuple[float, float] | None:
    """The extremes of u that it takes three times or more, at different errors."""
    low, high = (
        float(extreme) if (at := u == extreme).sum() > 2 and np.ptp(errors[at]) else beyond
        for extreme, beyond in ((u.min(), -np.inf), (u.max(), np.inf))
    )
    return (low, high) if low < high and np.isfinite([low, high]).any() else None


def _fitted_observer(misfit: Array, clipped: Array, den: Array, noise: float) -> Array | None:
    """The `ControlLaw.observer` O that explains the samples just after a limit, if any does.

    The misfit of the linear law is O w, where w is what the limits cut off. O = 1 is the
    anti-windup that forgets w at once, and O = `den` is none.
    """
    order = len(den) - 1
    recent = np.convolve(clipped, np.ones(order + 1))[: len(clipped)] > 0
    released = recent & ~clipped
    if not released.any():
        return None

    def left(tail: Array) -> Array:
        cut, rest = np.zeros(len(misfit) + order), misfit.copy()
        for k in np.flatnonzero(recent):
            rest[k] -= tail[::-1] @ cut[k : k + order]
            cut[k + order] = rest[k] * clipped[k]
        return np.asarray(rest[released])

    def explains(errors: Array) -> bool:
        return bool(np.mean(errors**2) <= (3 * noise) ** 2)

    if explains(misfit[released]):
        return np.ones(1)
    if released.sum() <= 2 * order or explains(left(den[1:])):
        return None
    found = minimise(
        lambda tail: (left(tail), lambda: central_differences(left, tail, 1.0).T),
        np.zeros(order),
        max_iterations=30,
    )
    return np.append(1.0, found.theta) if explains(found.residuals) else None
