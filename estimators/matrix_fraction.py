"""Left matrix fractions for any number of inputs and outputs.

See Nail, Kouzou, Hafaifa and Chaibet, "Parametric identification and stabilization of
turbo-compressor plant based on matrix fraction description using experimental data".
"""

import warnings
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import cached_property, partial
from typing import Any

import numpy as np

from ..assessment.evidence import Evidence
from ..core.arrays import Array
from ..core.errors import EstimationError, PlantbenchWarning, SettingError
from ..core.findings import warn
from ..core.maths.block_forms import latent_roots
from ..core.maths.regression import inverse_gram, joined, lagged, least_squares
from ..core.maths.scaling import Scaling
from ..core.models.fractions import LeftFractionModel
from ..core.models.free_run import prediction_errors
from ..core.record import Record
from ..core.settings import Count, Order
from .base import Assessed, Lags, LinearEstimator, Table
from .numerics.bias import ITERATIONS, bias_found, is_white, widened
from .numerics.constraints import Constrained
from .numerics.fitting import check_length, scalings, with_covariance
from .numerics.matrix_noise import FilteredRegression, divide
from .numerics.search import minimise
from .structure.adapting import without_gaps

_RADIUS = 1 - 1e-6
# With more parameters, the search does without the sensitivities, unless it has constraints.
_MANY = 150
# A transient is over after so many time constants.
_SETTLED = 3


class MatrixARX(LinearEstimator[LeftFractionModel]):
    """A y = B u + offset + e with matrix polynomials A and B, by linear least squares.

    With p outputs the model has order p max(na, nb + nk - 1). It is biased unless the equation
    error is white.
    """

    kind = "matrix-arx"

    na: Order = 2
    """The degree of A."""
    nb: Count = 2
    """The number of matrices in B."""
    nk: Order = 1
    """The lag of B's first matrix (0 is direct feedthrough)."""

    def settings_for(self, order: int, delays: Lags, record: Record) -> Table:
        degree = -(-order // record.y.shape[1])
        first, last = min(delays, default=1), max(delays, default=1)
        table = {"na": degree, "nb": degree + last - first, "nk": first}
        return table | ({"nc": degree + 1} if hasattr(self, "nc") else {})

    def _fit(self, records: Sequence[Record]) -> LeftFractionModel:
        problem = self._problem(records, 0)
        regressors, target = joined(problem.known), joined(problem.targets)
        theta = _solve(regressors, target)
        variance = problem.variance(target - theta @ regressors)
        inverse, undetermined = inverse_gram(regressors)
        uncertainty = np.kron(variance, inverse), np.tile(undetermined, len(theta))
        return problem.model(theta, variance, uncertainty)

    def _problem(self, records: Sequence[Record], nc: int) -> "_Problem":
        u, y = scalings(records, self.offset)
        return _Problem(records, self.na, self.nb, self.nk, nc, self.offset, u, y)

    def _assess(self, evidence: Evidence) -> Assessed:
        model, found = super()._assess(evidence)
        model = self._allowing_for_bias(model, evidence.profile.records)
        return model, bias_found(model, evidence, found)

    def _allowing_for_bias(self, model: Any, records: Sequence[Record]) -> Any:
        """Coloured errors widen the covariance by the bias that they cause, as for `ARX`."""
        records = without_gaps(records)
        longest = max(records, key=len)
        pairs = zip(prediction_errors(model, longest).T, longest.y.T, strict=True)
        if len(model.parameters) > _MANY / 2 or all(is_white(*pair) for pair in pairs):
            return model
        shared = {key: getattr(self, key) for key in ("na", "nb", "nk", "offset")}
        richer = MatrixARMAX(**shared, nc=self.na + 1, max_iterations=ITERATIONS, review=False)
        try:
            with warnings.catch_warnings(action="ignore", category=PlantbenchWarning):
                return widened(model, richer._fit(records), len(longest))
        except EstimationError:  # too few samples for a model of the noise
            return model


class MatrixARMAX(MatrixARX, Constrained):
    """A y = B u + offset + C e with matrix polynomials, by extended least squares.

    Residuals stand in for the past noise, and the regression is repeated. That settles only where
    C is near the identity, so by default a prediction-error search takes over.
    """

    kind = "matrix-armax"

    nc: Count = 1
    """The degree of C."""
    refine: bool = True
    """Whether to finish with the search. Without it there is no covariance."""
    max_iterations: Count = 200
    """The most regressions, or steps of the search."""

    def _allowing_for_bias(self, model: Any, records: Sequence[Record]) -> Any:
        return model

    def check(self) -> None:
        if (self.fixed or self.bounds) and not self.refine:
            raise SettingError("refine", "must be true for fixed and bounds, which need the search")

    def _fit(self, records: Sequence[Record]) -> LeftFractionModel:
        problem = self._problem(records, self.nc)
        theta = problem.regress(problem.long_residuals())
        if self.refine:
            return self._search(problem, theta)
        for _ in range(self.max_iterations):
            change = problem.regress(problem.residuals(theta)) - theta
            theta = problem.stable(theta + change / 2)  # whole steps tend to oscillate
            if np.abs(change).max() < 1e-6:
                break
        else:
            warn(
                "convergence",
                f"extended least squares did not settle in {self.max_iterations} regressions",
                "set refine = true or lower the orders",
                setting="max_iterations",
            )
        return problem.model(theta, problem.variance(joined(problem.residuals(theta))))

    def _search(self, problem: "_Problem", theta: Array) -> LeftFractionModel:
        outputs, is_large = len(theta), theta.size > _MANY and not (self.fixed or self.bounds)

        def stable(flat: Array) -> Array:
            return problem.stable(flat.reshape(outputs, -1)).ravel()

        def naming(flat: Array) -> dict[str, float]:
            return problem.model(flat.reshape(outputs, -1), np.eye(outputs)).parameters

        for _ in range(2):  # weighting by the residuals' own covariance gives the likelihood
            variance = problem.variance(joined(problem.residuals(theta))) + 1e-14 * np.eye(outputs)
            weight = np.linalg.inv(np.linalg.cholesky(variance))
            objective = problem.objective(weight)
            normal = partial(problem.normal_equations, weight) if is_large else None
            best = minimise(objective, theta.ravel(), stable, self.max_iterations, normal=normal)
            best = self.constrain(best, objective, naming, stable, self.max_iterations)
            theta = best.theta.reshape(outputs, -1)
        best.warn_if_unfinished()
        if problem.noise_radius(theta) > _RADIUS - 1e-6:
            warn("convergence", "the search ended on the stability bound of C", "lower the orders")
        residuals = problem.residuals(theta)
        regression = problem.linearised(weight, theta, residuals)
        if is_large:
            best = replace(best, sensitivities=regression.gram_root())
        inverse, undetermined = inverse_gram(best.sensitivities, best.directions)
        bias = inverse @ regression.gradient(problem.start_up(theta, residuals))
        covariance = inverse * best.loss / (len(best.residuals) - theta.size) + np.outer(bias, bias)
        variance = problem.variance(joined(residuals))
        return problem.model(theta, variance, (covariance, undetermined))


def _solve(regressors: Array, targets: Array) -> Array:
    return np.array([least_squares(regressors, target) for target in targets])


@dataclass(frozen=True)
class _Problem:
    """The regression on scaled signals. Θ = [A1 ... B... offset C1 ...], a row for each output."""

    records: Sequence[Record]
    na: int
    nb: int
    nk: int
    nc: int
    offset: bool
    u: Scaling
    y: Scaling

    def __post_init__(self) -> None:
        check_length(self.records, self.memory, self.size + self.outputs - 1)

    @property
    def outputs(self) -> int:
        return int(self.records[0].y.shape[1])

    @property
    def size(self) -> int:
        """The number of regressors."""
        inputs = int(self.records[0].u.shape[1])
        return (self.na + self.nc) * self.outputs + self.nb * inputs + self.offset

    @property
    def memory(self) -> int:
        return max(self.na, self.nk + self.nb - 1)

    @cached_property
    def targets(self) -> list[Array]:
        return [self.y.apply(record.y[self.memory :]).T for record in self.records]

    @cached_property
    def known(self) -> list[Array]:
        """Each experiment's regressors, but for the noise."""
        parts = []
        for record in self.records:
            y, u = -self.y.apply(record.y).T, self.u.apply(record.u).T
            terms = _terms(y, range(1, self.na + 1)) + _terms(u, range(self.nk, self.nk + self.nb))
            parts.append(lagged([(y[0], ()), *terms], self.memory, self.offset))
        return parts

    def regressors(self, residuals: Sequence[Array]) -> list[Array]:
        noise = (lagged(_terms(each, range(1, self.nc + 1)), 0) for each in residuals)
        return [np.vstack(pair) for pair in zip(self.known, noise, strict=True)]

    def regress(self, residuals: Sequence[Array]) -> Array:
        theta = _solve(joined(self.regressors(residuals)), joined(self.targets))
        return self.stable(theta, 0.999)

    def long_residuals(self) -> list[Array]:
        """Those of a long ARX model, which are close to the innovations."""
        lengths = [target.shape[1] for target in self.targets]
        channels = self.outputs + len(self.u.spread)
        extra = min(
            4 + 4 * self.nc, (sum(lengths) - self.size) // (5 * channels), min(lengths) // 2
        )
        long = replace(self, na=self.na + extra, nb=self.nb + extra, nc=0)
        theta = _solve(joined(long.known), joined(long.targets))
        return [np.pad(each, ((0, 0), (extra, 0))) for each in long.residuals(theta)]

    def residuals(self, theta: Array) -> list[Array]:
        split, parts = self.size - self.nc * self.outputs, []
        for known, target in zip(self.known, self.targets, strict=True):
            errors = np.ascontiguousarray((target - theta[:, :split] @ known).T)
            if self.nc:
                divide(theta[:, split:].copy(), errors.reshape(1, -1))
            parts.append(errors.T)
        return parts

    def objective(self, weight: Array) -> Callable[[Array], tuple[Array, Callable[[], Array]]]:
        """The weighted errors. In those units the noise filter is W C W^-1."""
        outputs, unweight = self.outputs, np.kron(np.eye(self.nc), np.linalg.inv(weight))

        def errors(flat: Array) -> tuple[Array, Callable[[], Array]]:
            theta = flat.reshape(outputs, -1)
            residuals = self.residuals(theta)

            def sensitivities() -> Array:
                parts = [np.kron(each, -weight.T[:, None]) for each in self.regressors(residuals)]
                rows = [part.reshape(len(flat), -1) for part in parts]
                for each in rows:
                    divide(weight @ theta[:, -self.nc * outputs :] @ unweight, each)
                return joined(rows)

            return (weight @ joined(residuals)).T.ravel(), sensitivities

        return errors

    def linearised(self, weight: Array, theta: Array, residuals: list[Array]) -> FilteredRegression:
        c = theta[:, -self.nc * self.outputs :]
        return FilteredRegression(self.regressors(residuals), c, weight)

    def normal_equations(self, weight: Array, flat: Array) -> tuple[Array, Array]:
        theta = flat.reshape(self.outputs, -1)
        residuals = self.residuals(theta)
        regression = self.linearised(weight, theta, residuals)
        return regression.approximate_gram(), regression.gradient(residuals)

    def noise_radius(self, theta: Array) -> float:
        c = _blocks(theta[:, -self.nc * self.outputs :], self.nc, [np.eye(self.outputs)])
        return float(np.abs(latent_roots(c)).max())

    def start_up(self, theta: Array, residuals: list[Array]) -> list[Array]:
        """Only the residuals that still show that the noise before a record is taken as zero."""
        lasting = _SETTLED / max(1 - self.noise_radius(theta), 1e-9)
        return [e * (np.arange(e.shape[1]) < min(lasting, e.shape[1] / 2)) for e in residuals]

    def stable(self, theta: Array, radius: float = _RADIUS) -> Array:
        """Θ with the roots of det C drawn inside `radius`."""
        excess, allowed = self.noise_radius(theta) / radius, theta.copy()
        if excess > 1:
            lags = np.repeat(np.arange(1, self.nc + 1), self.outputs)
            allowed[:, -len(lags) :] /= excess**lags
        return allowed

    def variance(self, residuals: Array) -> Array:
        return np.asarray(residuals @ residuals.T / (residuals.shape[1] - self.size))

    def model(
        self, theta: Array, variance: Array, uncertainty: tuple[Array, Array] | None = None
    ) -> LeftFractionModel:
        """In the record's units. `uncertainty` is Θ's covariance and its undetermined entries."""
        u, y = self.u, self.y
        spreads = [*[y.spread] * self.na, *[u.spread] * self.nb, np.ones(self.offset + 0)]
        unscale = np.diag(1 / np.concatenate([*spreads, *[y.spread] * self.nc]))
        level = np.zeros_like(theta)
        if self.offset:
            centres = np.concatenate([*[y.centre] * self.na, *[-u.centre] * self.nb])
            unscale[: len(centres), len(centres)] = centres * np.diag(unscale)[: len(centres)]
            level[:, len(centres)] = y.centre
        model = self._arranged(y.spread[:, None] * theta @ unscale + level)
        if uncertainty is not None:
            places = self._arranged(np.arange(theta.size).reshape(theta.shape)).parameters
            jacobian = np.kron(np.diag(y.spread), unscale.T)[[int(at) for at in places.values()]]
            covariance = jacobian @ uncertainty[0] @ jacobian.T
            model = with_covariance(model, covariance, jacobian, uncertainty[1])
        return replace(
            model, dt=self.records[0].dt, operating_input=u.centre,
            noise_variance=variance * np.outer(y.spread, y.spread),
            details={"samples": sum(target.shape[1] for target in self.targets)},
        )  # fmt: skip

    def _arranged(self, theta: Array) -> LeftFractionModel:
        outputs, inputs = self.outputs, len(self.u.spread)
        ends = np.cumsum([self.na * outputs, self.nb * inputs, self.offset])
        a, b, offset, c = np.hsplit(theta, ends)
        return LeftFractionModel(
            a=_blocks(a, self.na, [np.eye(outputs)]),
            b=_blocks(b, self.nb, [np.zeros((outputs, inputs))] * self.nk),
            c=_blocks(c, self.nc, [np.eye(outputs)]),
            nk=self.nk,
            offset=offset[:, 0] if self.offset else None,
        )


def _terms(signals: Array, lags: range) -> list[tuple[Array, tuple[int, ...]]]:
    return [(signal, (lag,)) for lag in lags for signal in signals]


def _blocks(row: Array, count: int, leading: list[Array]) -> Array:
    return np.array([*leading, *(np.hsplit(row, count) if count else [])])
