"""State-variable filters, which turn the differential equation into a linear regression."""

from collections.abc import Sequence
from functools import cached_property

import numpy as np

from ...core.arrays import Array
from ...core.maths.conversions import zero_order_hold
from ...core.maths.recursions import run_states
from ...core.maths.regression import joined, least_squares
from .problem import Problem


class FilterBank:
    """p^n/A, ..., p/A, 1/A from rest, with the sampling period as the unit of time."""

    def __init__(self, den: Array) -> None:
        order = len(den) - 1
        joint = np.eye(order + 1, k=-1)  # the input is one more state, whose slope is held
        joint[0], joint[order] = [*-den[1:], 1], 0
        transition, ramp = zero_order_hold(joint, np.eye(order + 1)[:, -1:], 1.0)
        self._den, self._a = den, transition[:order, :order]
        self._gains = np.array([transition[:order, order], ramp[:order, 0]])

    def __call__(self, signal: Array, held: bool) -> Array:
        """A row for each filter. Between samples the signal is held, or else a straight line."""
        drive = signal[:-1] * self._gains[0][:, None]
        if not held:
            drive += np.diff(signal) * self._gains[1][:, None]
        rows = np.empty((len(self._den), len(signal)))
        rows[1:] = run_states(self._a, np.zeros(len(self._a)), drive.T).T
        rows[0] = signal - self._den[1:] @ rows[1:]
        return rows


class FilteredEquation:
    """target = θ regressors: the model's equation, filtered by the stable 1/A of a given θ.

    At that θ, if it is stable, the equation's error is the output error.
    """

    def __init__(self, problem: Problem, theta: Array) -> None:
        self.problem, self._given = problem, theta[: problem.b.stop]
        den = problem.stable_denominator(theta)
        if problem.stable and np.roots(problem.denominator(theta)).real.max() > 0:
            self._given = den[1:]  # B has to suit the new poles
        self._bank = FilterBank(den)
        parts, targets = [], []
        for run, state in zip(problem.runs, problem.states, strict=True):
            rows = np.zeros((problem.size, len(run.output)))
            y = self._bank(run.output, held=False)
            step = self._bank(np.ones(len(run.output)), held=True)
            rows[problem.a], rows[problem.b] = -y[1:], self._input_rows(run.delayed(run.u))
            rows[problem.c], rows[state] = step[-1], step[:-1]
            parts.append(rows)
            targets.append(y[0])
        self.regressors, self.target = joined(parts), joined(targets)

    def _input_rows(self, u: Array) -> Array:
        return self._bank(u, held=True)[self.problem.b.start - self.problem.b.stop :]

    @cached_property
    def theta(self) -> Array:
        """The given A and B, with the constant and the initial states that suit them best."""
        known = len(self._given)
        rest = self.target - self._given @ self.regressors[:known]
        return np.concatenate([self._given, least_squares(self.regressors[known:], rest)])

    @cached_property
    def errors(self) -> Array:
        errors: Array = self.target - self.theta @ self.regressors
        return errors

    @property
    def loss(self) -> float:
        return float(self.errors @ self.errors)

    def simulated(self) -> list[Array]:
        """Each record's output from its input alone; the mirrored model's if θ is unstable."""
        driven = self.regressors[self.problem.a.stop :]
        output = self.theta[self.problem.a.stop :] @ driven
        return self.problem.split(output)

    def instruments(self, outputs: Sequence[Array], inputs: Sequence[Array] = ()) -> Array:
        """The regressors with noise-free signals in place of the outputs, and of any inputs."""
        rows = self.regressors.copy()
        rows[self.problem.a] = joined([-self._bank(y, held=False)[1:] for y in outputs])
        if inputs:
            rows[self.problem.b] = joined([self._input_rows(u) for u in inputs])
        return rows
