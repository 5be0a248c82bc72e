"""Refined instrumental variables in closed loop."""

from collections.abc import Sequence

import numpy as np

from ...core.arrays import Array
from ...core.findings import warn
from ...core.maths.filtering import filtered
from ...core.maths.polynomials import monic, stabilise
from ...core.maths.regression import inverse_gram, lagged, least_squares, sandwich
from ...core.record import Record
from ...core.settings import Count, Order
from .base import LoopEstimator, Signals, Solution
from .equation import long_equation, reduced

_TOLERANCE = 1e-8


class ClosedLoopIV(LoopEstimator):
    """A y = B u + offset + A/D e, with instruments from r through the model in the nominal loop.

    Instruments and prefilter D/A are refined in turn. A wrong noise order or a wrong controller,
    such as one that saturates, costs precision but causes no bias. See Gilson, Garnier, Young and
    Van den Hof, "Optimal instrumental variable method for closed-loop identification".
    """

    kind = "closed-loop-iv"
    needs = ("one input", "one output", "reference", "controller")

    nd: Order = 4
    """The order of D."""
    max_iterations: Count = 200
    """The most refinements."""

    def _spare_samples(self, records: Sequence[Record]) -> int:
        return 2 * self.nd

    def _solve(self, signals: Signals) -> Solution:
        equation, references = self.equation, signals.references()
        parts = [equation.rows(*pair) for pair in signals.pairs]
        theta = reduced(equation, long_equation(equation, signals.pairs), signals.pairs)
        stride, previous = 1.0, np.zeros_like(theta)
        for iteration in range(1, self.max_iterations + 1):  # noqa: B007
            v = equation.disturbance(theta, parts)
            d = monic(least_squares(lagged([(-v, range(1, self.nd + 1))], self.nd), v[self.nd :]))
            poles = equation.stable_poles(theta)
            rows = equation.prefiltered(parts, d, poles)
            simulated = self._simulated(theta, signals, references)
            instruments = equation.prefiltered(simulated, d, poles)[:-1]
            inverse, undetermined = inverse_gram(instruments)
            weights = inverse @ instruments
            influence = np.linalg.pinv(weights @ rows[:-1].T, rcond=1e-10) @ weights
            step = influence @ equation.errors(theta, rows)
            if np.abs(step).max() <= _TOLERANCE * np.abs(theta).max():
                break
            if step @ previous < -0.5 * previous @ previous:  # it swings about the solution
                stride /= 2
            theta, previous = theta + stride * step, step
        else:
            warn(
                "convergence",
                f"the instruments did not settle in {iteration} iterations",
                "raise max_iterations or lower the orders",
                setting="max_iterations",
            )
        covariance = sandwich(influence, equation.errors(theta, rows))
        return Solution(theta, covariance, undetermined, {"d": d, "iterations": iteration})

    def _simulated(
        self, theta: Array, signals: Signals, references: Sequence[Array]
    ) -> list[Array]:
        """The regressors that each reference would cause in the noise-free nominal loop."""
        a, b = self.equation.polynomials(theta)
        parts = []
        for record, r in zip(signals.records, references, strict=True):
            law = record.controller[0].in_units(y_gain=1 / signals.gain)
            loop = law.characteristic(b, a)
            # Any filter of r is a valid instrument, so an unstable loop may be mirrored.
            common = filtered(law.on_reference, stabilise(loop / loop[0], 0.9999, reflect=True), r)
            u, y = (filtered(each, np.ones(1), common) for each in (a, b))
            parts.append(self.equation.rows(u, y))
        return parts
