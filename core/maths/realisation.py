"""Poles, zeros, gain and time responses of a state-space system, discrete or continuous."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
import scipy

from ..arrays import Array
from .conversions import Matrices, balance
from .recursions import run_states

# A singular value below this share of the largest is rounding: some hundred times the precision.
_ROUNDING = 1e-13
# What a mode passes on to an output is a product of computed vectors, and less exact.
_UNCOUPLED = 1e-10
# Enough for a smooth curve, and as many samples as are still quick to run through.
_POINTS = 500
_MOST_SAMPLES = 200_000


@dataclass(frozen=True, eq=False)
class Realisation:
    """x[k+1], or dx/dt where `dt` is 0, = a x + b u, and y = c x + d u."""

    a: Array
    b: Array
    c: Array
    d: Array
    dt: float
    dead_time: Array
    """Further seconds from each input to each output, shape (outputs, inputs)."""

    @classmethod
    def stack(cls, rows: Sequence["Realisation"]) -> "Realisation":
        """Systems on the same inputs, with their outputs one below the other."""
        a, c = (scipy.linalg.block_diag(*(getattr(row, x) for row in rows)) for x in "ac")
        b, d, late = (np.vstack([getattr(row, x) for row in rows]) for x in ("b", "d", "dead_time"))
        return cls(a, b, c, d, rows[0].dt, late)

    def channel(self, output: int, input: int) -> "Realisation":
        """From one input to one output."""
        row, column = [output], [input]
        d, late = self.d[row][:, column], self.dead_time[row][:, column]
        return Realisation(self.a, self.b[:, column], self.c[row], d, self.dt, late).connected()

    def connected(self) -> "Realisation":
        """Without the states that lie on no path from an input to an output."""
        links, driven, seen = self.a != 0, np.any(self.b, axis=1), np.any(self.c, axis=0)
        kept = _reached(links, np.asarray(driven)) & _reached(links.T, np.asarray(seen))
        return replace(self, a=self.a[kept][:, kept], b=self.b[kept], c=self.c[:, kept])

    def poles(self) -> Array:
        return np.sort_complex(np.linalg.eigvals(self.a))

    def zeros(self) -> Array:
        """The invariant zeros.

        See Emami-Naeini and Van Dooren, "Computation of zeros of linear multivariable systems".
        """
        a, b, c, d = self._balanced()
        speed = float(np.abs(a).max(initial=0.0)) or 1.0
        a, b = a / speed, b / speed
        for _ in range(2):  # to free inputs and outputs of their units
            size = _sizes(np.vstack([b, d]), axis=0)
            b, d = b / size, d / size
            size = _sizes(np.hstack([c, d]), axis=1)
            c, d = c / size, d / size
        a, b, c, d = _without_infinite_zeros(a, b, c, d)
        a, c, b, d = (each.T for each in _without_infinite_zeros(a.T, c.T, b.T, d.T))
        return np.sort_complex(speed * np.linalg.eigvals(a - b @ np.linalg.solve(d, c)))

    def gain(self) -> Array:
        """At frequency 0; infinite, with the sign of the ramp, for a path that integrates."""
        gains = [self.channel(*path)._gain() for path in np.ndindex(self.d.shape)]
        return np.reshape(gains, self.d.shape)

    def integrators(self) -> int:
        """The number of poles at frequency 0."""
        return len(_integrating_states(self._from_rest()[0]).T)

    def _rates(self) -> Array:
        """The poles in s, without those of integrators and delays."""
        poles = self.poles()
        poles = np.log(poles[np.abs(poles) > 1e-12]) / self.dt if self.dt else poles
        return poles[np.argsort(np.abs(poles))[self.integrators() :]]

    def settles(self) -> bool:
        """Whether every mode dies away."""
        return not self.integrators() and bool((self._rates().real < 0).all())

    def telling_times(self) -> Array:
        """Even times from 0 that show the delay and the slowest mode; samples, if it has them."""
        rates = self._rates()
        # Six time constants; but some periods of what hardly decays, and less of what grows.
        lives = np.where(rates.real < 0, 6, 3) / np.maximum(np.abs(rates.real), np.abs(rates) / 50)
        delay = self.dead_time.max(initial=0.0) + len(self.a) * self.dt
        span = max(delay + lives.max(initial=delay), 10 * self.dt) or 1.0
        if not self.dt:
            return np.linspace(0, span, _POINTS + 1)
        samples = min(math.ceil(span / self.dt), _MOST_SAMPLES)
        return np.arange(0, samples + 1, max(samples // _POINTS, 1)) * self.dt

    def _from_rest(self) -> Matrices:
        """The system with a replaced by what pulls the state back to rest, scaled to size 1."""
        a, b, c, d = self._balanced()
        size = float(np.abs(a).max(initial=self.dt > 0)) or 1.0
        return (np.eye(len(a)) - a if self.dt else -a) / size, b / size, c, d

    def _gain(self) -> Array:
        decay, b, c, d = self._from_rest()
        right = _integrating_states(decay)
        left = _integrating_states(decay.T) if right.size else right
        projector = right @ np.linalg.pinv(left.T @ right) @ left.T
        gain: Array = c @ np.linalg.solve(decay + projector, b - projector @ b) + d
        moved, terms = projector @ b, np.abs(projector) @ np.abs(b)
        for _ in right.T:  # the terms in 1/s, 1/s², ..., of which the last one wins
            if np.abs(c @ moved) > _UNCOUPLED * np.abs(c) @ terms:
                gain = np.copysign(np.inf, c @ moved)
            moved, terms = -decay @ moved, np.abs(decay) @ terms
        return gain

    def response(self, times: Array, impulse: bool) -> Array:
        """To a unit step, or to a pulse of unit area, at time 0. Shape (times, outputs, inputs)."""
        response = np.zeros((len(times), *self.d.shape))
        with np.errstate(over="ignore", invalid="ignore"):  # an unstable system may overflow
            for late in np.unique(self.dead_time):
                begun = times >= late
                respond = self._discrete if self.dt else self._continuous
                values = respond(times[begun] - late, impulse)
                response[begun] = np.where(self.dead_time == late, values, response[begun])
        return response

    def _discrete(self, times: Array, impulse: bool) -> Array:
        samples = np.floor(times / self.dt + 1e-9).astype(int)
        silence = np.broadcast_to(0.0, (samples.max(initial=0), len(self.a)))
        later = [run_states(self.a, column, silence)[:-1] @ self.c.T for column in self.b.T]
        pulse = np.concatenate([self.d[None], np.stack(later, axis=2)])
        return np.asarray((pulse / self.dt if impulse else pulse.cumsum(axis=0))[samples])

    def _continuous(self, times: Array, impulse: bool) -> Array:
        a, b, c, d = self._balanced()
        order, size = len(a), _sizes(b, axis=0) / (np.abs(a).max(initial=0.0) or 1.0)
        joint = np.pad(np.hstack([a, b / size]), ((0, b.shape[1]), (0, 0)))
        moved = scipy.linalg.expm(times[:, None, None] * joint)[:, :order]
        return np.asarray(
            c @ moved[..., :order] @ b if impulse else c @ moved[..., order:] * size + d
        )

    def _balanced(self) -> Matrices:
        """The same system, with states of like size."""
        if not self.a.size:
            return self.a, self.b, self.c, self.d
        a, scale = balance(self.a)
        return a, self.b / scale[:, None], self.c * scale, self.d


def _reached(links: Array, start: Array) -> Array:
    reached, pending = start.copy(), np.flatnonzero(start).tolist()
    while pending and not reached.all():
        found = np.flatnonzero(links[:, pending.pop()] > reached)
        reached[found] = True
        pending += found.tolist()
    return reached


def _sizes(matrix: Array, axis: int) -> Array:
    sizes = np.linalg.norm(matrix, axis=axis, keepdims=True)
    return np.where(sizes > 0, sizes, 1.0)


def _range_first(matrix: Array) -> tuple[Array, int]:
    """An orthonormal basis that starts with the range of a matrix of size about 1, and its rank."""
    basis, singular, _ = np.linalg.svd(matrix)
    return basis, int((singular > _ROUNDING).sum())


def _integrating_states(decay: Array) -> Array:
    """A basis of the states that some power of `decay` takes to zero."""
    found = decay[:, :0]
    while True:
        basis, rank = _range_first((decay - found @ found.T @ decay).T)
        if len(decay) - rank <= found.shape[1]:
            return found
        found = basis[:, rank:]


def _without_infinite_zeros(a: Array, b: Array, c: Array, d: Array) -> Matrices:
    """A smaller system with the same finite zeros, whose d has full row rank."""
    while True:
        basis, rank = _range_first(d)
        blind = basis[:, rank:].T @ c
        c, d = basis[:, :rank].T @ c, basis[:, :rank].T @ d
        # Where the output is zero, so are the states that it shows without the input's help.
        basis, rank = _range_first(blind.T)
        if not rank:
            return a, b, c, d
        shown, rest = basis[:, :rank], basis[:, rank:]
        c, d = np.vstack([shown.T @ a @ rest, c @ rest]), np.vstack([shown.T @ b, d])
        a, b = rest.T @ a @ rest, rest.T @ b
