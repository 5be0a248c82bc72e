"""Prior knowledge as terms of the cost, after section III-A of Vinsonneau et al.

Each functional is measured from its minimum and returned as a signed square root, so that the
whole cost stays a sum of squares. A weight of 1 makes a unit of it count like one residual of one
standard deviation. Outside its domain a functional goes on rising, which leads a search back.
"""

import math
from abc import abstractmethod
from collections.abc import Callable, Mapping, Sequence
from typing import ClassVar, TypeVar

import numpy as np

from ...core.arrays import Array
from ...core.errors import InputError, unknown
from ...core.models.greybox import Signals, Values
from ...core.record import Record
from ...core.settings import Count, Interval, Positive, PositiveShare, Settings

T = TypeVar("T")


def named(table: Mapping[str, T], name: str, what: str) -> T:
    """An entry, or an error that lists the others."""
    if name not in table:
        raise InputError(unknown(name, table, what))
    return table[name]


def measured(record: Record, name: str) -> Array:
    """``y``, ``u`` or a further channel, shape (samples, channels)."""
    signal = named({"y": record.y, "u": record.u, **record.channels}, name, "measured signal")
    return signal.reshape(len(record), -1)


def _continued(root: Callable[[float], float], x: float, low: float, high: float) -> float:
    """`root` between low and high, and its tangent beyond."""
    edge = min(max(x, low), high)
    if edge == x:
        return root(x)
    inward = math.copysign(1e-9, edge - x)
    return root(edge) + (x - edge) * (root(edge + inward) - root(edge)) / inward


def barrier(x: float) -> float:
    """Equation 3, -ln(x)/x - ln(1-x)/(1-x), less its minimum at 1/2; x must lie in (0, 1)."""
    return max(-math.log(x) / x - math.log1p(-x) / (1 - x) - 4 * math.log(2), 0.0)


def _barrier_root(x: float) -> float:
    return _continued(lambda x: math.copysign(math.sqrt(barrier(x)), x - 0.5), x, 1e-6, 1 - 1e-6)


class Functional(Settings):
    """A term of the cost. Subclass it for knowledge of your own."""

    of_signals: ClassVar[bool] = False
    """Whether it looks at signals, and so counts once for each record."""

    of: str
    """The parameter, derived quantity or simulated signal that it is about."""
    weight: Positive = 1.0
    """Its factor in the cost."""

    @abstractmethod
    def residuals(self, values: Values, signals: Signals, record: Record) -> Sequence[float]:
        """Numbers whose squares add up to the functional, before its weight.

        Parameters
        ----------
        values : mapping of name to float
            The constants, the present estimates and what is derived from them.
        signals : mapping of name to array of shape (samples, channels)
            What the equations gave for the record.
        record : Record
            The measured signals.
        """


class Barrier(Functional):
    """Keeps a quantity inside an interval, and draws it to the middle (equation 3).

    It is steep near the ends: 1060 at 0.005 of the width. A value that belongs there needs a
    small weight.
    """

    interval: Interval = (0.0, 1.0)
    """[low, high]."""

    def residuals(self, values: Values, signals: Signals, record: Record) -> Sequence[float]:
        low, high = self.interval
        return [_barrier_root((named(values, self.of, "quantity") - low) / (high - low))]


class Kullback(Functional):
    """Keeps a quantity x on the side of zero of m, and near it: (x ln(x/m) - x + m)/m.

    This is equation 4 divided by m, which frees the weight of units. Near m it acts like a
    Gaussian prior with a relative deviation of sqrt(2 / weight).
    """

    expected: float
    """m."""

    def check(self) -> None:
        if self.expected == 0:
            raise InputError("expected: the Kullback distance needs a value other than 0")

    def residuals(self, values: Values, signals: Signals, record: Record) -> Sequence[float]:
        def root(x: float) -> float:
            return math.copysign(math.sqrt(max(x * math.log(x) - (x - 1), 0.0)), x - 1)

        ratio = named(values, self.of, "quantity") / self.expected
        # The distance itself is only 1 at zero, so the wall there has to be built.
        return [root(max(ratio, 1e-6)) + 1e3 * min(ratio - 1e-6, 0.0)]


class _Comparison(Functional):
    of_signals = True

    like: str = "y"
    """The measured signal that it is compared with."""

    def pair(self, signals: Signals, record: Record) -> tuple[Array, Array]:
        """The simulated and the measured signal.

        Parameters
        ----------
        signals : mapping of name to array of shape (samples, channels)
            What the equations gave for the record.
        record : Record
            The measured signals.
        """
        simulated, other = named(signals, self.of, "simulated signal"), measured(record, self.like)
        if simulated.shape[1] != 1 or other.shape[1] != 1:
            raise InputError(f"{type(self).__name__} compares single signals, unlike {self.of}")
        return simulated[:, 0], other[:, 0]


class _Moment(_Comparison):
    outside: str | None = None
    """A simulated signal; the samples at which it is not zero are left out."""

    def pair(self, signals: Signals, record: Record) -> tuple[Array, Array]:
        simulated, other = super().pair(signals, record)
        kept = ~np.isnan(other)
        if self.outside is not None:
            kept &= named(signals, self.outside, "simulated signal")[:, 0] == 0
        return simulated[kept], other[kept]


class EqualMeans(_Moment):
    """The squared difference of a simulated and a measured signal's means (equation 6).

    The weight is one over the square of the difference that is plausible.
    """

    def residuals(self, values: Values, signals: Signals, record: Record) -> Sequence[float]:
        simulated, other = self.pair(signals, record)
        return [float((simulated - other).sum()) / max(len(other), 1)]


class LowerVariance(_Moment):
    """Keeps a simulated signal's variance below a share of a measured one's.

    -ln(1 - var(simulated) / (ratio var(measured))): equation 6 with its sign mended.
    """

    ratio: PositiveShare = 1.0
    """That share."""

    def residuals(self, values: Values, signals: Signals, record: Record) -> Sequence[float]:
        simulated, other = self.pair(signals, record)
        limit = self.ratio * _squares(other)
        if not limit:
            return [0.0]
        used = math.sqrt(_squares(simulated) / limit)
        return [_continued(lambda x: math.sqrt(-math.log1p(-x * x)), used, 0.0, 0.99)]


def _squares(signal: Array) -> float:
    centred = signal - signal.sum() / max(len(signal), 1)
    return float(centred @ centred)


class InitialCondition(_Comparison):
    """Keeps the first samples of a simulated signal near the measured ones (equations 7 and 8).

    It is the barrier of the error over (-tolerance, tolerance).
    """

    tolerance: Positive
    """The largest error allowed."""
    samples: Count = 1
    """How many samples it looks at."""

    def residuals(self, values: Values, signals: Signals, record: Record) -> Sequence[float]:
        simulated, other = self.pair(signals, record)
        errors = (simulated[: self.samples] - other[: self.samples]).tolist()
        return [0.0 if e != e else _barrier_root(0.5 + e / (2 * self.tolerance)) for e in errors]
