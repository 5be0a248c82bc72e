"""The polynomial plant."""

from functools import cached_property
from typing import Any

import numpy as np

from ..core.arrays import Array, Indices, Matrix, Vector
from ..core.errors import SettingError
from ..core.maths.compiled import Kernel
from ..core.maths.polynomials import trim
from ..core.models.polynomial import PolynomialModel, per_input
from ..core.settings import Coefficients, Monic, NonNegative
from .base import SteppedEmulator
from .engine.loop import Loop
from .engine.stages import Phase, Step


class Polynomial(SteppedEmulator):
    """A y = B/F u + offset + C/D e, starting from rest.

    Polynomials are in ascending powers of q^-1, and e is white Gaussian noise.
    """

    kind = "polynomial"
    linear = True

    a: Monic = (1.0,)
    """The poles that input and noise share."""
    b: Coefficients | tuple[Coefficients, ...] = (1.0,)
    """With a leading zero for each sample of delay; a list of lists for several inputs."""
    c: Monic = (1.0,)
    """The zeros of the noise."""
    d: Monic = (1.0,)
    """The poles of the noise alone."""
    f: Monic | tuple[Monic, ...] = (1.0,)
    """The poles of the input alone; one for all inputs, or a list of lists."""
    offset: float = 0.0
    """A constant in the equation."""
    noise_sd: NonNegative = 0.0
    """The standard deviation of e."""

    def check(self) -> None:
        inputs, given = len(per_input(self.b, "b")), len(per_input(self.f, "f"))
        if not inputs:
            raise SettingError("b", "needs at least one coefficient")
        if given not in (1, inputs):
            raise SettingError("f", f"has {given} polynomials, but b has {inputs}")

    @cached_property
    def _paths(self) -> tuple[tuple[Array, ...], tuple[Array, ...]]:
        b, f = per_input(self.b, "b"), per_input(self.f, "f")
        return b, f * (len(b) // len(f))

    @property
    def shape(self) -> tuple[int, int]:
        return 1, len(self._paths[0])

    @property
    def feedthrough(self) -> bool:
        return any(b[0] != 0 for b in self._paths[0])

    def model(self) -> PolynomialModel:
        b, f = ([trim(each) for each in polynomials] for polynomials in self._paths)
        return PolynomialModel(
            a=trim(self.a), b=b, c=trim(self.c), d=trim(self.d), f=f, offset=self.offset,
            dt=self.dt, noise_variance=self.noise_sd**2,
        )  # fmt: skip

    def coefficients(self) -> Array:
        """Offset and noise level, the bounds of the polynomials in this vector, then these."""
        paths = [each for pair in zip(*self._paths, strict=True) for each in pair]
        polynomials: list[Any] = [self.a, self.c, self.d, *paths]
        bounds = np.cumsum([3 + len(polynomials), *map(len, polynomials)])
        return np.concatenate([[self.offset, self.noise_sd], bounds, *polynomials])

    def attach(self, loop: Loop) -> None:
        # Every past value stays on the bus, so the difference equations hold exactly across a
        # change of coefficients or orders.
        draws = loop.noise("noise", 1.0)
        noise, coloured, output = loop.rows(3)
        loop.hidden |= {"noise": [noise], "output": [output]}
        ports = [*loop.y, draws, noise, coloured, output]
        for applied in loop.applied:
            ports += [applied, loop.row(0.0)]
        self.add_steps(loop, {Phase.MEASURE: _measure}, ports)


@Kernel
def _lagged_sum(p: Vector, at: int, first: int, bus: Matrix, row: int, k: int) -> float:
    """Apply the polynomial whose start stands at `at` to a row, from lag `first` on."""
    total, start = 0.0, int(p[at])
    for lag in range(first, min(int(p[at + 1]) - start, k + 1)):
        # Unsigned indices are spared the test for counting from the end.
        total += p[np.uintp(start + lag)] * bus[np.uintp(row), np.uintp(k - lag)]
    return total


@Step
def _measure(k: int, ports: Indices, p: Vector, x: Vector, bus: Matrix) -> int:
    y, draws, noise, coloured, output = ports[0], ports[1], ports[2], ports[3], ports[4]
    a, c, d = 2, 3, 4
    bus[noise, k] = p[1] * bus[draws, k]
    total = _lagged_sum(p, c, 0, bus, noise, k) - _lagged_sum(p, d, 1, bus, coloured, k)
    bus[coloured, k] = total
    for b in range(5, len(ports), 2):  # each input has two ports, and two polynomials
        u, w, f = ports[b], ports[b + 1], b + 1
        bus[w, k] = _lagged_sum(p, b, 0, bus, u, k) - _lagged_sum(p, f, 1, bus, w, k)
        total += bus[w, k]
    bus[y, k] = bus[output, k] = total + p[0] - _lagged_sum(p, a, 1, bus, output, k)
    return 0
