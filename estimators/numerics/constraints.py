"""Holding named parameters at values or within bounds, in any least-squares search.

The search runs in scaled units, and a named parameter is some function of its θ. Each one that is
held takes an entry of θ out of the search; Newton's method sets that entry from the others.
"""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace
from typing import Annotated, TypeAlias, TypeVar

import numpy as np
import scipy
from pydantic import BeforeValidator, Field

from ...core.arrays import Array
from ...core.errors import EstimationError, InputError, SettingError, unknown
from ...core.models.base import Estimate
from ...core.settings import Interval, Settings
from .search import Minimum, Objective, Projection, forward_differences, minimise

E = TypeVar("E", bound=Estimate)
#: θ -> the model's parameters, in the record's units.
Naming: TypeAlias = Callable[[Array], Mapping[str, float]]

# A value is approached in these shares of the way, so that the other parameters can follow.
_APPROACH = (0.25, 0.5, 0.75, 1.0)
_NEWTON_STEPS = 40


def _open_ends(pair: object) -> object:
    if not (isinstance(pair, tuple) and len(pair) == 2):
        return pair
    return tuple(
        side * np.inf if end is None else end for side, end in zip((-1, 1), pair, strict=True)
    )


class Constrained(Settings):
    """The settings of an estimator whose search can hold its parameters."""

    fixed: dict[str, float] = Field(default_factory=dict)
    """Known values, by the names of the model's parameters."""
    bounds: dict[str, Annotated[Interval, BeforeValidator(_open_ends)]] = Field(
        default_factory=dict
    )
    """[low, high] by name; an open end is inf, or None in Python."""

    def limits(self, name: str) -> tuple[float, float]:
        """The lowest and the highest value that a parameter may take.

        Parameters
        ----------
        name : str
            As in the model's `parameters`, whose units the limits have.
        """
        if name in self.fixed:
            return self.fixed[name], self.fixed[name]
        return self.bounds.get(name, (-np.inf, np.inf))

    def constrain(
        self,
        free: Minimum,
        objective: Objective,
        naming: Naming,
        project: Projection = lambda theta: theta,
        max_iterations: int = 200,
    ) -> Minimum:
        """From the minimum without `fixed` and `bounds`, the nearest one with them.

        Parameters
        ----------
        free : Minimum
            Where the search without constraints ended.
        objective : callable
            From θ, shape (unknowns,), to the residuals and a function for their derivatives.
        naming : callable
            From θ to the model's parameters, in the record's units.
        project : callable
            From θ to the nearest one that is allowed.
        max_iterations : int
            The most steps of each search.
        """
        if not (self.fixed or self.bounds):
            return free
        self._check_names(naming(free.theta))
        hold = _Holder(objective, naming, project, max_iterations)
        best, reached = hold(free, self.fixed), dict[str, float]()
        while beyond := self._beyond(naming(best.theta), reached):
            reached |= [beyond]
            best = hold(best, self.fixed | reached)
        for name in list(reached)[:-1]:  # a later bound may have made an earlier one needless
            others = {key: value for key, value in reached.items() if key != name}
            freed = hold(best, self.fixed | others)
            if not self._beyond(naming(freed.theta), others):
                best, reached = freed, others
        return replace(best, on_bounds=tuple(reached))

    def exactly(self, model: E) -> E:
        """Without the rounding that the search leaves in the values that it held.

        Parameters
        ----------
        model : Estimate
            What the constrained search gave.
        """
        values = np.array(list(model.parameters.values()))
        low, high = np.array([self.limits(name) for name in model.parameters]).T
        model = model.with_values(np.clip(values, low, high))
        if model.covariance is None:
            return model
        known = low == high
        return replace(model, covariance=np.where(known | known[:, None], 0.0, model.covariance))

    def _check_names(self, parameters: Mapping[str, float]) -> None:
        for setting in ("fixed", "bounds"):
            for name in getattr(self, setting):
                if name not in parameters:
                    raise SettingError(setting, unknown(name, parameters, "parameter"))
        for name in self.fixed.keys() & self.bounds.keys():
            raise SettingError("bounds", f'"{name}" is fixed too; give one of the two')

    def _beyond(
        self, parameters: Mapping[str, float], reached: Mapping[str, float]
    ) -> tuple[str, float] | None:
        """A parameter outside its bounds, and the bound."""
        for name, (low, high) in self.bounds.items():
            if name not in reached and not low <= parameters[name] <= high:
                return name, low if parameters[name] < low else high
        return None


@dataclass(frozen=True)
class _Holder:
    """The search with some named parameters at given values."""

    objective: Objective
    naming: Naming
    project: Projection
    max_iterations: int

    def __call__(self, start: Minimum, targets: Mapping[str, float]) -> Minimum:
        if not targets:
            return start
        names, wanted = list(targets), np.array(list(targets.values()))
        found = self._values(start.theta, names)
        for share in _APPROACH if not np.allclose(found, wanted, atol=0) else (1.0,):
            start = self._search(start, names, wanted - (1 - share) * (wanted - found))
            if not np.isfinite(start.loss):
                held = ", ".join(f"{name} = {value:g}" for name, value in targets.items())
                raise EstimationError(f"the search finds no model of this structure with {held}")
        return start

    def _values(self, theta: Array, names: list[str]) -> Array:
        try:
            parameters = self.naming(theta)
        except InputError:  # no model, as with a negative dead time
            parameters = {}
        return np.array([parameters.get(name, np.nan) for name in names])

    def _search(self, start: Minimum, names: list[str], wanted: Array) -> Minimum:
        scale = 1 / np.maximum(np.linalg.norm(start.sensitivities, axis=1), 1)

        def slopes(theta: Array) -> Array:
            return forward_differences(lambda at: self._values(at, names), theta, scale)

        first = np.nan_to_num(slopes(start.theta)) * scale
        sizes = np.linalg.norm(first, axis=1)
        for name in np.compress(sizes == 0, names):
            raise SettingError("fixed", f'the search does not move "{name}", so it cannot hold it')
        order = scipy.linalg.qr(first / sizes[:, None], pivoting=True, mode="r")[1]
        held, free = order[: len(names)], np.sort(order[len(names) :])
        last = start.theta

        def completed(rest: Array) -> Array:
            def misses(own: Array) -> Array:
                theta[held] = own
                return np.asarray((self._values(theta, names) - wanted) / sizes)

            theta: Array = last.copy()
            theta[free] = rest
            theta[held] = _root(misses, last[held], scale[held])
            return theta

        def directions(theta: Array) -> Array:
            rows, here = np.eye(len(theta))[free], np.nan_to_num(slopes(theta)) / sizes[:, None]
            rows[:, held] = -np.linalg.lstsq(here[:, held], here[:, free])[0].T
            return np.asarray(rows)

        def reduced(rest: Array) -> tuple[Array, Callable[[], Array]]:
            theta = completed(rest)
            if np.isnan(theta).any():
                return np.full(len(start.residuals), np.inf), lambda: start.sensitivities[free]
            residuals, sensitivities = self.objective(theta)

            def chained() -> Array:  # asked for only where a step is taken
                nonlocal last
                last = theta
                return np.asarray(directions(theta) @ sensitivities())

            return residuals, chained

        def allowed(rest: Array) -> Array:
            theta = completed(rest)
            return rest if np.isnan(theta).any() else self.project(theta)[free]

        found = minimise(reduced, start.theta[free], allowed, self.max_iterations)
        if not np.isfinite(found.loss):
            return found
        theta = completed(found.theta)
        sensitivities = self.objective(theta)[1]()
        return replace(
            found, theta=theta, sensitivities=sensitivities, directions=directions(theta)
        )


def _root(function: Callable[[Array], Array], start: Array, scale: Array) -> Array:
    """Newton's method, with steps halved until they help; NaN if it fails."""
    here, misses = start, function(start)
    for _ in range(_NEWTON_STEPS):
        slopes = forward_differences(function, here, scale)
        if not np.isfinite(slopes).all():
            break
        step = np.linalg.lstsq(slopes, misses)[0]
        if (np.abs(step) <= 1e-9 * np.maximum(np.abs(here), scale)).all() and slopes.any(
            axis=1
        ).all():
            return np.asarray(here - step)
        for share in 0.5 ** np.arange(_NEWTON_STEPS):
            if np.linalg.norm(tried := function(here - share * step)) < np.linalg.norm(misses):
                break
        else:
            break
        here, misses = here - share * step, tried
    return np.full(len(start), np.nan)
