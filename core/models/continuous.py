"""Continuous-time transfer functions with dead time."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import islice
from typing import Any, Self

import numpy as np
from numpy.typing import ArrayLike

from ..arrays import Array, frozen
from ..errors import InputError
from ..maths.conversions import (
    Matrices,
    continuous_form,
    delayed_hold,
    observable_form,
    side_by_side,
)
from ..maths.polynomials import as_text, pad
from ..maths.realisation import Realisation
from .base import Model
from .linear import SHORT_DELAY, LinearModel, StateSpaceModel
from .polynomial import input_suffix, per_input


@dataclass(frozen=True, eq=False, kw_only=True)
class ContinuousModel(LinearModel):
    """y = sum of num(s)/den(s) exp(-dead_time s) u over the inputs + offset.

    `num` and `den` hold a polynomial for each input, in descending powers of s, and `den` is made
    monic. The parameter ``den1`` is the coefficient of s^1. The model runs at `dt` with its
    inputs held, exactly, also where a dead time is no whole number of samples. ``details["d"]``,
    where a method gives it, is the D of a sampled disturbance e/D on the output.
    """

    tag = "continuous"

    num: Sequence[Array]
    den: Sequence[Array]
    dead_time: Sequence[float] = ()
    """Seconds for each input; empty where the structure has none."""
    offset: float | None = None
    """None where the structure has no offset."""

    def __post_init__(self) -> None:
        nums, dens = per_input(self.num, "num"), per_input(self.den, "den")
        dead_time = tuple(frozen(self.dead_time, "dead_time").tolist())
        if len(nums) != len(dens) or len(dead_time) not in (0, len(nums)):
            raise InputError("num, den and dead_time must cover the same number of inputs")
        if min(dead_time, default=0) < 0:
            raise InputError(f"dead_time: cannot be negative, found {min(dead_time):g}")
        for num, den in zip(nums, dens, strict=True):
            if den[0] == 0:
                raise InputError("den: the first coefficient is 0 (descending powers of s)")
            if len(num) > len(den):
                raise InputError(f"improper: num has degree {len(num) - 1}, den {len(den) - 1}")
        vars(self).update(
            num=tuple(frozen(num / den[0]) for num, den in zip(nums, dens, strict=True)),
            den=tuple(frozen(den / den[0]) for den in dens),
            dead_time=dead_time,
        )

    @property
    def shape(self) -> tuple[int, int]:
        return 1, len(self.num)

    @property
    def delay(self) -> tuple[int, ...] | None:
        if not self.dead_time:
            return None
        return tuple(
            int(
                np.ceil(late / self.dt - 1e-9)
                if len(num) == len(den)
                else late / self.dt + 1 + 1e-9
            )
            for num, den, late in self._paths()
        )

    @property
    def parameters(self) -> dict[str, float]:
        return self._coefficients()

    def _coefficients(self) -> dict[str, float]:
        named = {}
        for index, (num, den, late) in enumerate(self._paths()):
            suffix = input_suffix(index, len(self.num))
            for stem, values in (("den", den[1:]), ("num", num)):
                for place, value in enumerate(values.tolist(), 1):
                    named[f"{stem}{len(values) - place}{suffix}"] = value
            if self.dead_time:
                named[f"dead_time{suffix}"] = late
        return named if self.offset is None else named | {"offset": float(self.offset)}

    def _paths(self) -> list[tuple[Array, Array, float]]:
        return list(zip(self.num, self.den, self.dead_time or [0.0] * len(self.num), strict=True))

    def with_values(self, values: Array) -> Self:
        rest = iter(values.tolist())
        nums, dens, dead_time = [], [], []
        for num, den, _ in self._paths():
            dens.append(np.array([1.0, *islice(rest, len(den) - 1)]))
            nums.append(np.array([*islice(rest, len(num))]))
            dead_time += [max(next(rest), 0.0)] if self.dead_time else []
        return replace(self, num=nums, den=dens, dead_time=dead_time, offset=next(rest, None))

    def at_period(self, dt: float) -> Self:
        # A model of the noise holds at its own period alone.
        kept = {key: value for key, value in self.details.items() if key != "d" or dt == self.dt}
        return replace(super().at_period(dt), details=kept)

    def realisation(self) -> Realisation:
        if all(np.array_equal(den, self.den[0]) for den in self.den):  # these poles count once
            a, b, c, d = _scaled_form(self.num, self.den[0])
        else:
            a, b, c, d = side_by_side([_scaled_form([num], den) for num, den, _ in self._paths()])
        return Realisation(a, b, c, d, 0.0, np.array([[late for *_, late in self._paths()]]))

    def frequency_response(self, omega: ArrayLike) -> Array:
        s = 1j * frozen(omega, "omega")
        paths = [
            np.polyval(num, s) / np.polyval(den, s) * np.exp(-late * s)
            for num, den, late in self._paths()
        ]
        return np.stack(paths, axis=1)[:, None, :]

    def sampled_response(self, omega: ArrayLike) -> Array:
        # Path by path, which keeps the states of a long delay out of the linear solve.
        frequencies = frozen(omega, "omega")
        z = np.exp(1j * frequencies * self.dt)
        paths = []
        for num, den, late in self._paths():
            a, b, c, d = continuous_form(num, den)
            a, early, later, lag = delayed_hold(a, b, self.dt, late)
            both = StateSpaceModel(a=a, b=np.hstack([early, later]), c=c, dt=self.dt)
            response = both.frequency_response(frequencies)[:, 0]
            paths.append((response[:, 0] * z + response[:, 1] + d[0, 0]) * z**-lag)
        return np.stack(paths, axis=1)[:, None, :]

    @property
    def pole_radius(self) -> float:
        # Not from the sampled model, which has a state for each sample of dead time.
        rates = np.concatenate([np.roots(den).real for _, den, _ in self._paths()])
        with np.errstate(over="ignore"):
            return float(np.exp(rates * self.dt).max(initial=0.0))

    def without_long_delay(self) -> tuple[Self, int]:
        late = sum(self.dead_time)
        lag = int(late / self.dt) - 1
        if len(self.num) > 1 or lag <= SHORT_DELAY:
            return self, 0
        rest = max(late - lag * self.dt, self.dt)
        return replace(self, dead_time=[rest]), lag

    def state_space(self) -> StateSpaceModel:
        return self._state_space

    @cached_property
    def _state_space(self) -> StateSpaceModel:
        plant, colour = self.without_noise(), np.asarray(self.details.get("d", [1.0]))
        if len(colour) == 1:
            return plant
        noise = observable_form([np.ones(1)], colour)
        a, b, c, _ = side_by_side([(plant.a, plant.b, plant.c, plant.d), noise])
        return replace(plant, a=a, b=b[:, :-1], c=c, k=b[:, -1:], drift=pad(plant.drift, len(a)))

    def without_noise(self) -> StateSpaceModel:
        return self._held

    @cached_property
    def _held(self) -> StateSpaceModel:
        a, b, c, d = side_by_side([_sampled(*path, self.dt) for path in self._paths()])
        return StateSpaceModel(
            a=a, b=b, c=c, d=d, offset=np.array([self.offset or 0.0]), dt=self.dt,
            operating_input=self.operating_input, noise_variance=self.noise_variance,
        )  # fmt: skip

    def _control_system(self) -> Any:
        """A continuous system; with dead time, which python-control lacks, the sampled one."""
        import control

        if any(self.dead_time):
            return self.without_noise()._control_system()
        return control.tf([list(self.num)], [list(self.den)])

    def counterparts(self, system: Model | None, known: Mapping[str, float]) -> dict[str, float]:
        if not isinstance(system, ContinuousModel) or system.shape != self.shape:
            return {}
        for (num, den, _), true in zip(self._paths(), system._paths(), strict=True):
            if len(den) != len(true[1]) or len(num) < len(true[0]):
                return {}
        # A coefficient or dead time that the true structure lacks is zero.
        values = dict.fromkeys(self._coefficients(), 0.0)
        values |= {**system._coefficients(), **known}
        return {name: values[name] for name in self.parameters if name in values}

    def _heading(self) -> str:
        paths = (
            f"G{input_suffix(index, len(self.num))}(s) = "
            f"({as_text(num, 's^', True)}) / ({as_text(den, 's^', True)})"
            + (f" exp(-{late:.5g} s)" if late else "")
            for index, (num, den, late) in enumerate(self._paths())
        )
        return "\n".join(paths).replace("s^1 ", "s ").replace("s^1)", "s)")


def _scaled_form(nums: Sequence[Array], den: Array) -> Matrices:
    """The observable form, with states whose sizes do not depend on the unit of time."""
    a, b, c, d = observable_form([np.pad(num, (len(den) - len(num), 0)) for num in nums], den)
    moving = np.trim_zeros(den, "b")
    scale = abs(moving[-1]) ** (np.arange(len(a)) / max(len(moving) - 1, 1))
    return a * scale / scale[:, None], b / scale[:, None], c * scale, d


def _sampled(num: Array, den: Array, dead_time: float, dt: float) -> Matrices:
    """One path in discrete time. Its state ends with u[k-lag], ..., u[k-1]."""
    a, b, c, d = continuous_form(num, den)
    a, early, later, lag = delayed_hold(a, b, dt, dead_time)
    if lag == 0:
        return a, later, c, d
    order = len(a)
    joint = np.eye(order + lag, order + lag + 1, k=1)  # the last column takes u[k]
    joint[:order] = 0
    joint[:order, : order + 2] = np.hstack([a, later, early])
    return joint[:, :-1], joint[:, -1:], np.hstack([c, d, np.zeros((1, lag - 1))]), np.zeros((1, 1))
