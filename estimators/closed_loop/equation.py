"""The plant's equation A y = B u + offset + disturbance, which every method here estimates."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from typing import TypeAlias

import numpy as np

from ...core.arrays import Array
from ...core.maths.filtering import ONE, filtered
from ...core.maths.polynomials import monic, stabilise
from ...core.maths.regression import inverse_gram, joined, lagged, least_squares

#: One experiment's input and output, each of shape (samples,).
Pair: TypeAlias = tuple[Array, Array]

# A prefilter's poles stay this far inside the circle, so that it forgets how the record began.
_PREFILTER_RADIUS = 0.999


@dataclass(frozen=True)
class Equation:
    """The orders of A and B. Their free coefficients are θ = (a, b)."""

    na: int
    nb: int
    nk: int
    offset: bool

    @property
    def size(self) -> int:
        return self.na + self.nb

    @property
    def memory(self) -> int:
        """The first sample whose regressors all lie in the record."""
        return max(self.na, self.nk + self.nb - 1)

    def polynomials(self, theta: Array) -> tuple[Array, Array]:
        """A and B."""
        b = np.concatenate([np.zeros(self.nk), theta[self.na : self.size]])
        return monic(theta[: self.na]), b

    def rows(self, u: Array, y: Array) -> Array:
        """The regressors of θ, and below them y, from sample `memory` on."""
        terms = [(-y, range(1, self.na + 1)), (u, range(self.nk, self.nk + self.nb)), (y, [0])]
        return lagged(terms, self.memory)

    def errors(self, theta: Array, rows: Array) -> Array:
        """A y - B u."""
        errors: Array = rows[-1] - theta[: self.size] @ rows[:-1]
        return errors

    def stable_poles(self, theta: Array) -> Array:
        """A with its unstable roots mirrored, which changes its gain by a constant only."""
        return stabilise(monic(theta[: self.na]), _PREFILTER_RADIUS, reflect=True)

    def prefiltered(self, parts: Iterable[Array], num: Array, den: Array) -> Array:
        """Each experiment's rows through num/den, joined.

        What a constant and the filter's initial state could explain is taken out.
        """
        done = []
        for rows in parts:
            rows = filtered(ONE, den, filtered(num, ONE, rows)[:, len(num) - 1 :])
            nuisance = np.eye(len(den) - 1 + self.offset, rows.shape[1])
            nuisance[len(den) - 1 :] = 1
            if len(nuisance):
                nuisance = filtered(ONE, den, nuisance)
                rows -= rows @ nuisance.T @ inverse_gram(nuisance)[0] @ nuisance
            done.append(rows)
        return joined(done)

    def solution(self, parts: Iterable[Array], num: Array = ONE, den: Array = ONE) -> Array:
        """The θ with the least squared equation errors behind the prefilter num/den."""
        rows = self.prefiltered(parts, num, den)
        return least_squares(rows[:-1], rows[-1])

    def disturbance(self, theta: Array, parts: Iterable[Array]) -> Array:
        """y - B/A u, behind the all-pass filter that keeps it bounded for an unstable A."""
        errors = (self.errors(theta, rows)[None] for rows in parts)
        return np.asarray(self.prefiltered(errors, ONE, self.stable_poles(theta))[0])


def long_equation(equation: Equation, pairs: Sequence[Pair]) -> tuple[Array, Array]:
    """A and B of a high-order ARX fit, which is consistent under any feedback."""
    shortest = min(len(y) for _, y in pairs) - equation.memory
    extra = min(10, shortest // 8)
    long = Equation(equation.na + extra, equation.nb + extra, equation.nk, equation.offset)
    return long.polynomials(long.solution(long.rows(*pair) for pair in pairs))


def reduced(equation: Equation, long: tuple[Array, Array], pairs: Sequence[Pair]) -> Array:
    """The θ nearest to a long model on these inputs, by Steiglitz-McBride steps."""
    lost = len(max(long, key=len)) - 1
    parts = [equation.rows(*(filtered(each, ONE, u)[lost:] for each in long)) for u, _ in pairs]
    theta = equation.solution(parts)
    for _ in range(2 if equation.na else 0):
        theta = equation.solution(parts, ONE, equation.stable_poles(theta))
    return theta
