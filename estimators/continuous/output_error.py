"""The output error of a plant or of its loop, and the search for its minimum."""

from collections.abc import Callable, Sequence

import numpy as np
import scipy

from ...core.arrays import Array
from ...core.errors import EstimationError
from ...core.maths.conversions import zero_order_hold
from ...core.maths.regression import joined
from ..numerics.search import Minimum, minimise
from .filters import FilteredEquation
from .problem import FASTEST, Problem
from .simulation import Response, respond


class OutputError:
    """The objective for the coefficients of a continuous-time plant behind a hold."""

    def __init__(self, problem: Problem, control_weight: float = 0.0) -> None:
        self.problem, self.control_weight = problem, control_weight

    def __call__(self, theta: Array) -> tuple[Array, Callable[[], Array]]:
        runs, responses, weight = self.problem.runs, self.responses(theta), self.control_weight
        errors = [each.y - run.output for run, each in zip(runs, responses, strict=True)]
        if weight:
            pairs = zip(runs, responses, strict=True)
            errors += [weight * (each.u - run.u)[run.first :] for run, each in pairs]

        def sensitivities() -> Array:
            found = self.responses(theta, np.eye(len(theta)))
            return joined(
                [f.y_slopes for f in found] + [weight * f.u_slopes for f in found if weight]
            )

        return joined(errors), sensitivities

    def loss(self, theta: Array) -> float:
        with np.errstate(over="ignore", invalid="ignore"):
            errors = self(theta)[0]
            return float(np.nan_to_num(errors @ errors, nan=np.inf, posinf=np.inf))

    def responses(self, theta: Array, directions: Array | None = None) -> list[Response]:
        """Of each record, with the derivatives along each row of `directions`."""
        problem = self.problem
        stack = theta[None] if directions is None else np.vstack([theta, directions])
        system = self.sampled(self.equations(stack))
        pairs = zip(problem.runs, problem.states, strict=True)
        return [respond(run, system, stack[:, state]) for run, state in pairs]

    def equations(self, stack: Array) -> Array:
        """[F b c] of the observable form for the first θ, and its change along each other."""
        problem, order = self.problem, self.problem.poles
        system = np.zeros((len(stack), order, order + 2))
        system[0, :, :order] = np.eye(order, k=1)
        system[:, :, 0] = -stack[:, problem.a]
        system[:, problem.b.start - problem.b.stop :, order] = stack[:, problem.b]
        system[:, -1, -1] = stack[:, problem.c].sum(axis=1)
        return system

    def sampled(self, system: Array) -> Array:
        """The same stack over one sample. Van Loan's block matrix gives the exact derivatives."""
        order, width = system.shape[1:]
        joint = np.zeros((len(system), 2 * width, 2 * width))
        joint[:, :order, :width] = joint[:, width : width + order, width:] = system[0]
        joint[1:, :order, width:] = system[1:]
        used = np.flatnonzero([True, *(each.any() for each in system[1:])])
        joint[used] = scipy.linalg.expm(joint[used])
        joint[0, :order, width:] = joint[0, :order, :width]
        return joint[:, :order, width:]

    def allowed(self, theta: Array) -> Array:
        """In open loop a pole may be just unstable, as the estimate of an integrator is."""
        closed = self.problem.runs[0].law is not None
        return self.problem.bounded(theta, FASTEST if closed else 2 / self.problem.samples)

    def from_continuous(self, theta: Array) -> Array:
        return theta

    def to_continuous(self, theta: Array) -> Array:
        return theta

    def search(self, starts: Sequence[Array], max_iterations: int) -> Minimum:
        """Levenberg-Marquardt from the best start, and from the next ones if it ends badly."""
        best: Minimum | None = None
        for start in starts[:3]:
            found = minimise(self, self.from_continuous(start), self.allowed, max_iterations)
            if best is None or found.loss < best.loss:
                best = found
            on_bound = np.abs(np.roots(self.problem.denominator(best.theta))).max() > 0.99 * FASTEST
            if best.converged and not on_bound:
                break
        if best is None or not np.isfinite(best.loss):
            raise EstimationError("the simulation overflows from every start value")
        return best


class SampledOutputError(OutputError):
    """The objective for the coefficients of a discrete plant: the tailor-made form.

    The polynomials are in powers of q - 1. Their coefficients are linear in those of the usual
    powers of q, and far better conditioned when the sampling is fast.
    """

    def sampled(self, system: Array) -> Array:
        system[0, :, :-2] += np.eye(self.problem.poles)
        return system

    def allowed(self, theta: Array) -> Array:
        """A real pole at or below z = 0 has no continuous counterpart."""
        roots, least = np.roots(self.problem.denominator(theta)), np.exp(-FASTEST) - 1
        outside = (np.abs(roots.imag) < 1e-6) & (roots.real < least)
        if not outside.any():
            return theta
        moved = np.poly(np.where(outside, least, roots)).real
        return np.concatenate([moved[1:], theta[self.problem.a.stop :]])

    def from_continuous(self, theta: Array) -> Array:
        system = super().sampled(self.equations(theta[None]))[0]
        return self._observable(system - np.eye(*system.shape), theta)

    def to_continuous(self, theta: Array) -> Array:
        system, order = self.equations(theta[None])[0], self.problem.poles
        f = scipy.linalg.logm(np.eye(order) + system[:, :order]).real
        inputs = np.linalg.solve(zero_order_hold(f, np.eye(order), 1.0)[1], system[:, order:])
        return self._observable(np.hstack([f, inputs]), theta)

    def _observable(self, system: Array, theta: Array) -> Array:
        """The θ of any [F b c] whose output is its first state, with `theta`'s initial states."""
        problem, f = self.problem, system[:, :-2]
        a, rows = np.poly(f).real[1:], [np.eye(len(f))[0]]
        for coefficient in a[:-1]:
            rows.append(rows[-1] @ f + coefficient * rows[0])
        basis = np.array(rows)
        b, c = (basis @ system[:, -2:]).T
        shift = np.concatenate([[0], c[:-1]])  # leaves a constant in the last equation alone
        states = [basis @ theta[state] + shift for state in problem.states]
        return np.concatenate([a, b, c[-1:] if problem.offset else [], *states])


def ranked(objective: OutputError, candidates: Sequence[FilteredEquation]) -> list[Array]:
    """Start values by their loss. Where all lose the loop, less gain is tried too."""
    starts = [objective.allowed(each.theta) for each in candidates]
    losses = [objective.loss(start) for start in starts]
    problem = objective.problem
    if min(losses) > problem.samples:  # worse than the mean
        for factor in (1, 0.3, 0.1, 0.01):
            theta = candidates[0].theta.copy()
            theta[problem.a] = problem.stable_denominator(theta)[1:]
            theta[problem.b] *= factor
            starts.append(FilteredEquation(problem, theta).theta)
            losses.append(objective.loss(starts[-1]))
    return [starts[index] for index in np.argsort(losses, kind="stable")]
