"""A model whose equations are a Python function of named values."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Any, Self, TypeAlias

import numpy as np
import scipy
from numpy.typing import ArrayLike

from ..arrays import Array
from ..errors import InputError
from ..record import Record
from .base import Model

Values: TypeAlias = Mapping[str, float]
Signals: TypeAlias = Mapping[str, Array]
#: (values, record) -> the simulated y, or simulated signals by name with "y" among them.
Equations: TypeAlias = Callable[[Values, Record], Any]

#: A quantity is determined when the data give at least this share of what is known about it,
#: which is when its standard error is at most half its scale.
DETERMINED = 0.8


def run_equations(equations: Equations, values: Values, record: Record) -> dict[str, Array]:
    """The signals that the equations return, each of shape (samples, channels)."""
    result = equations(values, record)
    signals = {}
    for name, signal in result.items() if isinstance(result, dict) else [("y", result)]:
        array = np.asarray(signal, dtype=float)
        if array.ndim not in (1, 2) or len(array) != len(record):
            raise InputError(
                f"the equations returned {name} with shape {array.shape}; expected a row for each "
                f"of the record's {len(record)} samples"
            )
        signals[name] = array.reshape(len(array), -1)
    return signals


@dataclass(frozen=True, eq=False, kw_only=True)
class GreyBoxModel(Model):
    """Fitted values, with what the data alone say about each.

    The covariance is that of the data without the priors. JSON keeps everything but the equations,
    which `with_equations` puts back.
    """

    tag = "grey-box"

    values: Values
    """Constants, estimates and derived quantities; initial states are the first record's."""
    reported: Sequence[str]
    """Which of them are `parameters`."""
    states: Sequence[str] = ()
    """Which of them `simulate(initial_from=...)` fits anew."""
    shares: Values = field(default_factory=dict)
    """For each quantity, 1/(1 + (standard error / scale)²): 0 is all prior, 1 all data."""
    combinations: Sequence[Values] = ()
    """Joint changes of the parameters, in units of their scales, that the data cannot see."""
    signals: Signals = field(default_factory=dict)
    """What the equations gave for the first record, unmeasured signals included."""
    channels: tuple[int, int] = (1, 1)
    """(outputs, inputs)."""
    function: Equations | None = field(default=None, metadata={"stored": False})
    """The equations; None in a model that was loaded."""

    @property
    def shape(self) -> tuple[int, int]:
        return self.channels

    @property
    def parameters(self) -> dict[str, float]:
        return {name: self.values[name] for name in self.reported}

    @property
    def undetermined(self) -> tuple[str, ...]:
        """The quantities whose values owe more to the priors and start values than to the data."""
        return tuple(name for name, share in self.shares.items() if share < DETERMINED)

    @property
    def equations(self) -> Equations:
        if self.function is None:
            raise InputError("a saved grey-box model holds no code; call with_equations(function)")
        return self.function

    def with_equations(self, equations: Equations) -> Self:
        """A copy that simulates with this function."""
        return replace(self, function=equations)

    def changed(self, changes: Mapping[str, float]) -> Self:
        return replace(self, values={**self.values, **changes})

    def spoiled(self, share: float) -> Self:
        signals = {
            name: share * signal + (1 - share) * signal.mean(axis=0)
            for name, signal in self.signals.items()
        }
        found: Self = super().spoiled(share)
        return replace(found, signals=signals)

    def simulate(self, data: Record | ArrayLike, initial_from: int = 0) -> Array:
        u = self._inputs(data, initial_from)
        unmeasured = np.full((len(u), self.shape[0]), np.nan)
        record = data if isinstance(data, Record) else Record(u, unmeasured, self.dt)

        def run(states: Sequence[float], record: Record) -> Array:
            values = {**self.values, **dict(zip(self.states, states, strict=True))}
            return run_equations(self.equations, values, record)["y"]

        states = [self.values[name] for name in self.states]
        if initial_from and states:
            head = record[:initial_from]
            present = ~np.isnan(head.y)
            if present.any() and np.isfinite(run(states, head)).all():
                states = scipy.optimize.least_squares(
                    lambda x: (run(x, head) - head.y)[present], states, x_scale="jac", gtol=None
                ).x
        return run(states, record)

    def identifiability(self) -> str:
        """What the data do not determine, in words."""
        if not self.undetermined and not self.combinations:
            return "The data determine every parameter."
        lines = ["The data do not determine (share of the information that is theirs):"]
        lines += [f"  {name} ({self.shares[name]:.0%})" for name in self.undetermined]
        if self.combinations:
            lines.append("They cannot see these joint changes, in units of the scales:")
        for combination in self.combinations:
            lines.append("  " + " ".join(f"{c:+.2f} {name}" for name, c in combination.items()))
        return "\n".join(lines)

    def _text(self) -> str:
        return f"{super()._text()}\n{self.identifiability()}"

    def _heading(self) -> str:
        return f"Grey-box model, dt = {self.dt:g} s"
