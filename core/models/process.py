"""Continuous-time models in gains and time constants."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np

from ..arrays import Array, frozen
from ..errors import InputError
from ..maths.polynomials import multiply
from .base import Model
from .continuous import ContinuousModel
from .linear import StateSpaceModel, cached
from .polynomial import input_suffix, per_input
from .terms import OFFSET, Terms

_STEMS = ("tp", "tz", "tw", "zeta")


@dataclass(frozen=True, eq=False, kw_only=True)
class ProcessModel(ContinuousModel):
    """y = sum of G(s) exp(-dead_time s) u over the inputs + offset, with times in seconds and

        G = gain Π(1 + tz s) / (s^integrators Π(1 + tp s) Π(1 + 2 zeta tw s + tw² s²)).

    `gain` and `integrators` hold a number for each input, and the others a list for each; for one
    input, the number or the list itself will do. `num` and `den` follow from them. The parameters
    keep the order of the lists; true values are matched to them by size.

    Examples
    --------
    >>> model = ProcessModel(gain=[2], tp=[0.5, 4], tz=[1])
    >>> model.parameters
    {'gain': 2.0, 'tp1': 0.5, 'tp2': 4.0, 'tz1': 1.0}
    >>> model.den[0].tolist()
    [1.0, 2.25, 0.5]
    """

    tag = "process"

    gain: Sequence[float]
    """In units of the output for one of the input, and per second for each integrator."""
    tp: Sequence[Array] = ()
    """The time constants of the real poles; a negative one is unstable."""
    tz: Sequence[Array] = ()
    """Those of the zeros; a negative one gives an inverse response."""
    tw: Sequence[Array] = ()
    """The inverse natural frequency of each pair of poles."""
    zeta: Sequence[Array] = ()
    """The damping of each pair."""
    integrators: Sequence[int] = ()
    """The number of poles at s = 0; none if left out."""
    num: Sequence[Array] = ()
    den: Sequence[Array] = ()

    def __post_init__(self) -> None:
        gain = tuple(frozen(self.gain, "gain").tolist())
        lists: dict[str, Any] = {
            name: per_input(getattr(self, name), name) or (frozen([]),) * len(gain)
            for name in _STEMS
        }
        counts = frozen(self.integrators, "integrators").tolist() or [0] * len(gain)
        if any(count < 0 or count != int(count) for count in counts):
            raise InputError(f"integrators: expected whole numbers from 0, found {counts}")
        lists["integrators"] = tuple(map(int, counts))
        for name, values in lists.items():
            if len(values) != len(gain):
                raise InputError(f"{name} covers {len(values)} input(s), and gain {len(gain)}")
        nums, dens = [], []
        for static, tp, tz, tw, zeta, count in zip(gain, *lists.values(), strict=True):
            if len(tw) != len(zeta):
                raise InputError(f"tw has {len(tw)} value(s), and zeta {len(zeta)}")
            pairs = ([w * w, 2 * z * w, 1] for w, z in zip(tw, zeta, strict=True))
            # A time constant of 0 is a factor of 1, and lowers the degree.
            den = multiply(*([t, 1] for t in tp), *pairs, *[[1, 0]] * count)
            dens.append(np.trim_zeros(den, "f"))
            nums.append(static * np.trim_zeros(multiply(*([t, 1] for t in tz)), "f"))
        vars(self).update(lists, gain=gain, num=nums, den=dens)
        super().__post_init__()

    @classmethod
    def of(cls, model: ContinuousModel) -> "ProcessModel":
        """The same system with its time constants in rising order, and without the covariance.

        Raises `InputError` for a zero that is complex or at s = 0, which has no time constant.

        Parameters
        ----------
        model : ContinuousModel
            With any number of inputs.
        """
        found: dict[str, Any] = {name: [] for name in ("gain", "tp", "tz", "tw", "zeta")}
        found["integrators"] = []
        for num, whole in zip(model.num, model.den, strict=True):
            den = np.trim_zeros(whole, "b")
            (tz, complex_zeros), (tp, pairs) = _factors(num), _factors(den)
            if complex_zeros.size or (num.any() and not num[-1]):
                raise InputError("a zero that is complex or at s = 0 has no time constant")
            tw = 1 / np.abs(pairs)
            values = [num[-1] / den[-1], tp, tz, tw, -pairs.real * tw, len(whole) - len(den)]
            for each, value in zip(found.values(), values, strict=True):
                each.append(value)
        kept = ("dead_time", "offset", "dt", "operating_input", "noise_variance", "details")
        return cls(**found, **{name: getattr(model, name) for name in kept}).named_as(model)

    def _terms(self) -> Iterator[Terms]:
        """For each input: gain, tp1, ..., tz1, ..., tw1, ..., zeta1, ..., dead_time."""
        for index in range(len(self.gain)):
            suffix = input_suffix(index, len(self.gain))
            yield Terms("gain", f"gain{suffix}", item=index)
            for stem in _STEMS:
                yield Terms(stem, partial(_numbered, stem, suffix), item=index)
            if self.dead_time:
                yield Terms("dead_time", f"dead_time{suffix}", item=index, role="delay")
        yield OFFSET

    def counterparts(self, system: Model | None, known: Mapping[str, float]) -> dict[str, float]:
        if not isinstance(system, ContinuousModel) or system.shape != self.shape:
            return {}
        try:
            true = ProcessModel.of(system)
        except InputError:
            return {}
        if true.integrators != self.integrators:
            return {}
        values = {"offset": true.offset or 0.0}
        for index, gain in enumerate(true.gain):
            suffix = input_suffix(index, len(self.gain))
            values[f"gain{suffix}"] = gain
            if not self._same_factors(true, index):
                continue  # the gain alone means the same in any structure
            values[f"dead_time{suffix}"] = true.dead_time[index] if true.dead_time else 0.0
            for stem, sizes in (("tp", "tp"), ("tz", "tz"), ("tw", "tw"), ("zeta", "tw")):
                places = np.argsort(getattr(self, sizes)[index])
                for place, value in zip(places, getattr(true, stem)[index].tolist(), strict=True):
                    values[_numbered(stem, suffix, place)] = value
        return {name: values[name] for name in self.parameters if name in values}

    def _same_factors(self, other: "ProcessModel", index: int) -> bool:
        return all(
            len(getattr(self, stem)[index]) == len(getattr(other, stem)[index])
            for stem in ("tp", "tz", "tw")
        )

    def _heading(self) -> str:
        lines = []
        for index, (_, _, late) in enumerate(self.paths()):
            above, below = (
                [f"(1 {'-' if t < 0 else '+'} {abs(t):.5g} s)" for t in times[index]]
                for times in (self.tz, self.tp)
            )
            for w, z in zip(self.tw[index], self.zeta[index], strict=True):
                below.append(
                    f"(1 {'-' if z < 0 else '+'} {abs(2 * z * w):.5g} s + {w * w:.5g} s^2)"
                )
            below = ["s"] * self.integrators[index] + below
            text = " ".join([f"{self.gain[index]:.5g}", *above])
            if below:
                text += f" / ({' '.join(below)})" if len(below) > 1 else f" / {below[0]}"
            lines.append(
                f"G{input_suffix(index, len(self.gain))}(s) = {text}"
                + (f" exp(-{late:.5g} s)" if late else "")
            )
        return "\n".join(lines)


def _numbered(stem: str, suffix: str, place: int) -> str:
    return f"{stem}{place + 1}{suffix}"


def _factors(polynomial: Array) -> tuple[Array, Array]:
    """The time constants of the real roots, rising, and one root of each pair, fastest first."""
    roots = np.roots(np.trim_zeros(polynomial, "b"))
    # Rounding splits a triple root into a pair whose imaginary part is about 1e-5 of its size.
    real = np.abs(roots.imag) <= 1e-3 * np.abs(roots)
    pairs = roots[~real & (roots.imag > 0)]
    return np.sort(-1 / roots[real].real), pairs[np.argsort(-np.abs(pairs))]


@dataclass(frozen=True, eq=False, kw_only=True)
class IntegratingModel(ProcessModel):
    """A process model with an integrator, whose output also moves by `drift` each second.

    With one input, the output holds still at u = -drift / gain.

    Examples
    --------
    >>> tank = IntegratingModel(gain=[0.5], integrators=[1], drift=-20.0)
    >>> tank.simulate([40, 42, 40, 40])[:, 0].round(9).tolist()
    [0.0, 0.0, 1.0, 1.0]
    """

    tag = "integrating-process"

    drift: float = 0.0

    def _terms(self) -> Iterator[Terms]:
        yield from super()._terms()
        yield Terms("drift", "drift", role="level")

    @cached
    def without_noise(self) -> StateSpaceModel:
        # The direction in which the state can rest, scaled to raise the output by 1.
        system = super().without_noise()
        rest = np.vstack([system.a - np.eye(len(system.a)), system.c])
        level = np.linalg.lstsq(rest, np.eye(len(rest))[-1], rcond=1e-14)[0]
        return replace(system, drift=level * self.drift * self.dt)

    def _heading(self) -> str:
        return f"{super()._heading()},  drift {self.drift:.5g} per second"
