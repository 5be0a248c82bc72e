"""The orders of a polynomial model, and where each polynomial sits in the parameter vector."""

from dataclasses import dataclass
from itertools import accumulate, pairwise

from ....core.arrays import Array
from ....core.maths.polynomials import monic, stabilise

#: The predictor's poles stay within this radius.
RADIUS = 1 - 1e-6


@dataclass(unsafe_hash=True)
class Structure:
    """θ = (a, each b, each f, c, d, offset)."""

    nb: tuple[int, ...]
    nk: tuple[int, ...]
    nf: tuple[int, ...]
    na: int = 0
    nc: int = 0
    nd: int = 0
    offset: bool = True

    def __post_init__(self) -> None:
        ends = accumulate([0, self.na, *self.nb, *self.nf, self.nc, self.nd, int(self.offset)])
        self.a, *paths, self.c, self.d, self.constant = (slice(*pair) for pair in pairwise(ends))
        self.b, self.f = paths[: len(self.nb)], paths[len(self.nb) :]
        self.size: int = self.constant.stop
        """The number of the model's own parameters."""
        self.input_lags = [range(nk, nk + nb) for nk, nb in zip(self.nk, self.nb, strict=True)]
        self.memory = max([self.na, *(lags[-1] for lags in self.input_lags if lags)])
        """The first sample whose regressors all lie in the record."""
        self.is_linear = not (self.nc or self.nd or any(self.nf))
        """Whether the prediction error is linear in θ."""

    def stable(self, theta: Array, reflect: bool = False, radius: float = RADIUS) -> Array:
        """θ with the roots of C and of each F inside the unit circle."""
        allowed = theta.copy()
        for place in (self.c, *self.f):
            if place.stop > place.start:
                allowed[place] = stabilise(monic(theta[place]), radius, reflect)[1:]
        return allowed
