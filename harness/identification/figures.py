"""Gain, time constants and dead time, in the signals' own names."""

import math
from dataclasses import dataclass
from typing import ClassVar, NamedTuple, cast

import numpy as np

from ...core.arrays import Array
from ...core.maths.criteria import Z95
from ...core.models.base import Model
from ...core.models.polynomial import input_suffix
from ...core.models.process import ProcessModel
from .responses import step_responses
from .results import Findings

# An interval takes two runs for each parameter.
_MOST_PARAMETERS = 150
_SLOWEST_SHOWN = 2


class Figure(NamedTuple):
    value: float
    half: float = math.nan
    """Of the width of its 95% interval."""

    def __str__(self) -> str:
        return f"{self.value:.4g}" + f" ± {self.half:.2g}" * (not math.isnan(self.half))


@dataclass(frozen=True)
class PathFigures:
    """From one input to one output. Times are in seconds."""

    HEADER: ClassVar = ("output", "input", "gain", "time constants", "dead time")

    output: str
    input: str
    gain: Figure
    """Per second where the path `integrates`."""
    time_constants: tuple[Figure, ...]
    dead_time: Figure | None
    damping: Figure | None = None
    """Where the time constant is the inverse natural frequency of a pair of poles."""
    integrates: bool = False

    def cells(self, found: Findings) -> list[str]:
        units, second = found.record.units, "s" if found.reading.timed else "samples"
        ratio = [units[name] for name in (self.output, self.input) if name in units]
        gain = f"{self.gain} {'/'.join(ratio) if len(ratio) == 2 else ''}".strip()
        lags = ", ".join(f"{each} {second}" for each in self.time_constants)
        return [
            self.output,
            self.input,
            gain + f" per {second.rstrip('s') or 'second'}" * self.integrates,
            lags + f", damping {self.damping}" * (self.damping is not None),
            "" if self.dead_time is None else f"{self.dead_time} {second}",
        ]


def _steady_gains(found: Findings) -> Array:
    """A nonlinear model's are those of small steps about the mean input."""
    if linear := found.model.linear:
        return linear.dc_gain()
    steps = step_responses(found.model, found, share=0.1)
    drift = np.abs(steps[-1] - steps[len(steps) * 3 // 4])
    return np.where(drift <= 0.02 * np.abs(steps).max(axis=0), steps[-1], np.nan)


def gains(found: Findings) -> Array:
    asked = found.reading.record.input_names
    table = np.full((found.record.y.shape[1], len(asked)), np.nan)
    if found.best.name != "mean":
        table[:, [asked.index(name) for name in found.record.input_names]] = _steady_gains(found)
    return np.where(np.isfinite(table), table, np.nan)


def figures(found: Findings) -> list[PathFigures]:
    """Those of the process model if it stands for the chosen one, and else what that one shows."""
    outputs, inputs = found.record.output_names, found.record.input_names
    if found.best.name == "mean":
        return []
    if found.process is not None:
        parts = cast("tuple[ProcessModel, ...]", found.process.by_output)
        return [
            _of_process(part, index, output, name)
            for part, output in zip(parts, outputs, strict=True)
            for index, name in enumerate(inputs)
        ]
    values = _steady_gains(found)
    halves, lags = _halves(found.model, values), _slowest(found.model)
    return [
        PathFigures(
            output=outputs[row],
            input=inputs[column],
            gain=Figure(float(value), float(halves[row, column])),
            time_constants=lags,
            dead_time=Figure(max(found.delays[outputs[row]][column] - 1, 0) * found.record.dt),
        )
        for (row, column), value in np.ndenumerate(values)
    ]


def _of_process(model: ProcessModel, index: int, output: str, name: str) -> PathFigures:
    suffix, errors = input_suffix(index, model.shape[1]), model.standard_errors
    own = {
        key.removesuffix(suffix): Figure(value, Z95 * errors.get(key, math.nan))
        for key, value in model.parameters.items()
        if key.endswith(suffix)
    }
    if own.get("zeta1", Figure(0)).value > 1:  # the pair does not oscillate, and is two lags

        def lags(each: ProcessModel) -> Array:
            return np.sort(-1 / np.roots(each.den[index]).real)

        halves = Z95 * model.deviation(lags) if errors else np.full(2, math.nan)
        own = {key: each for key, each in own.items() if key not in ("tw1", "zeta1")}
        own |= dict(zip(("tp1", "tp2"), map(Figure, lags(model), halves), strict=True))
    return PathFigures(
        output=output,
        input=name,
        gain=own["gain"],
        time_constants=tuple(each for key, each in own.items() if key.startswith(("tp", "tw"))),
        dead_time=own.get("dead_time"),
        damping=own.get("zeta1"),
        integrates=bool(model.integrators[index]),
    )


def _halves(model: Model, values: Array) -> Array:
    has_band = model.covariance is not None and len(model.parameters) <= _MOST_PARAMETERS
    if has_band and model.linear:
        return np.asarray(model.linear.dc_gain_band().upper - values)
    return np.full(values.shape, np.nan)


def _slowest(model: Model) -> tuple[Figure, ...]:
    """Of a linear model's modes, whichever path they belong to."""
    if not (model.linear and model.pole_radius):
        return ()
    poles = np.linalg.eigvals(model.linear.without_noise().a)
    radii = np.sort(np.abs(poles[(poles.imag >= 0) & (np.abs(poles) > 0.1) & (np.abs(poles) < 1)]))
    return tuple(Figure(-model.dt / math.log(each)) for each in radii[::-1][:_SLOWEST_SHOWN])
