"""The search for a process model: over its start values, and over what preceded the record."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import TypeAlias

import numpy as np

from ...core.arrays import Array
from ..numerics.search import Minimum, minimise
from .problem import Problem
from .start import handicap, neighbours, start_values

# The steps and the tolerance of the search from each start value. Only the best goes further.
_ROUGH = 12, 1e-4
_STEPS = 100
# Several inputs multiply the start values. Beyond this many, two steps from each pick among them.
_MOST_STARTS = 8
# The most moves from a minimum to a better one beside it.
_HOPS = 4


@dataclass(frozen=True)
class Fit:
    """A minimum. Under the user's constraints, its θ is followed by the linear parameters."""

    problem: Problem
    best: Minimum

    @property
    def theta(self) -> Array:
        return self.best.theta[: self.problem.searched]

    @property
    def merit(self) -> float:
        floor, delay = 1e-16 * self.problem.samples, sum(self.problem.delays(self.theta))
        return max(self.best.loss, floor) * float(handicap(self.problem, delay))

    def in_full(self) -> Minimum:
        """The minimum in θ and the linear parameters."""
        if len(self.best.theta) > self.problem.searched:
            return self.best
        point = np.append(self.theta, self.problem.solve(self.theta).linear)
        return replace(self.best, theta=point, sensitivities=self.problem.in_full(point)[1]())

    def is_refuted_by(self, freer: "Fit") -> bool:
        """Whether a fit with more unknowns or fewer samples is better by more than chance."""
        spare = freer.problem.samples - freer.problem.size
        given = self.problem.samples - self.problem.size - spare
        floor = 1e-16 * self.problem.samples
        return bool(self.best.loss > freer.best.loss * (1 + (2 * given + 10) / spare) + floor)


#: Imposes the user's constraints on a fit.
Finish: TypeAlias = Callable[[Fit], Fit]


@dataclass(frozen=True)
class Search:
    finish: Finish
    may_be_instant: bool
    """Whether an output may answer in the same row; not under feedback, where u answers y."""

    def __call__(self, problem: Problem) -> Fit:
        """The input before the record is taken for its first value, unless the data refute that.

        Then it gets a level of its own, and failing that the first dead time is left out.
        """
        freer = replace(problem, free_past=True)
        if problem.form.at_rest or not problem.form.longest_delay or freer.samples <= freer.size:
            fit = self._global(problem)
        else:
            free = self._global(freer)
            held = self._from(problem, free.theta)
            if held.is_refuted_by(free):  # but a step before the record can mimic one within it
                held = min(held, self._global(problem), key=lambda each: each.merit)
            fit = self._without_the_start(free if held.is_refuted_by(free) else held)
        return self._with_instant_paths(fit) if self.may_be_instant else fit

    def near(self, problem: Problem, theta: Array) -> Fit:
        """The minimum that this start leads to, or a better one beside it."""
        return self._hopped(self._from(problem, theta))

    def _from(self, problem: Problem, theta: Array, rough: bool = False) -> Fit:
        steps, tolerance = _ROUGH if rough else (_STEPS, 0.001 / problem.samples)
        return self.finish(
            Fit(problem, minimise(problem, theta, problem.allowed, steps, tolerance))
        )

    def _roughly(self, problem: Problem, starts: list[Array]) -> list[Fit]:
        if problem.inputs > 1 and len(starts) > _MOST_STARTS:
            begun = [Fit(problem, minimise(problem, x, problem.allowed, 2)) for x in starts]
            starts = [fit.theta for fit in sorted(begun, key=lambda fit: fit.merit)]
            starts = starts[: _MOST_STARTS // 2]
        return [self._from(problem, start, rough=True) for start in starts]

    def _global(self, problem: Problem) -> Fit:
        fits = self._roughly(problem, start_values(problem))
        return self.near(problem, min(fits, key=lambda each: each.merit).theta)

    def _hopped(self, fit: Fit) -> Fit:
        problem = fit.problem
        for _ in range(_HOPS):
            others = self._roughly(problem, [*neighbours(problem, fit.theta)])
            other = min([fit, *others], key=lambda each: each.merit)
            if other.merit >= fit.merit * (1 - 0.1 / problem.samples):
                break
            fit = self._from(problem, other.theta)
        return fit

    def _without_the_start(self, fit: Fit) -> Fit:
        problem, skip = fit.problem, int(max(fit.problem.delays(fit.theta))) + 2
        later = replace(problem, skip=skip, free_past=False)
        if skip >= max(len(y) for _, y in problem.signals) / 2 or later.samples <= later.size:
            return fit
        found = self._from(later, fit.theta)
        if not fit.is_refuted_by(found):
            return fit
        if fit.best.loss < 2 * found.best.loss:
            return self._hopped(found)
        # The unknown past ruled the loss, and so may have hidden the best minimum.
        return min(found, self._global(later), key=lambda each: each.merit)

    def _with_instant_paths(self, fit: Fit) -> Fit:
        for index in range(fit.problem.inputs):
            problem = replace(fit.problem, instant=(*fit.problem.instant, index))
            residuals = problem.solve(fit.theta).residuals
            if residuals @ residuals < fit.best.loss * (1 - 10 / problem.samples):
                fit = self._from(problem, fit.theta)
        return fit
