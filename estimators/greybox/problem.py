"""The unknowns of a grey-box fit, and the cost of one stage."""

import math
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from functools import cached_property

import numpy as np

from ...core.arrays import Array
from ...core.errors import InputError, unknown
from ...core.maths.scaling import Scaling
from ...core.models.greybox import Equations, Signals, Values, run_equations
from ...core.record import Record
from .declaration import Parameter, Stage
from .functionals import Functional, measured, named

# No output counts as known better than this share of its spread, so clean data stay weighable.
_FINEST = 1e-6


@dataclass(frozen=True)
class Problem:
    """Equations and prior knowledge, with the records that they are to explain.

    θ holds the shared parameters, and then those of each record.
    """

    records: Sequence[Record]
    equations: Equations
    shared: Mapping[str, Parameter]
    own: Sequence[Mapping[str, Parameter]]
    """For each record, its initial states and whatever else belongs to it alone."""
    constants: Values = field(default_factory=dict)
    derived: Callable[[Values], Values] | None = None
    functionals: Sequence[Functional] = ()
    noise_sd: Mapping[str, float] = field(default_factory=dict)

    def __post_init__(self) -> None:
        for own in self.own:
            names = [*self.constants, *self.shared, *own]
            if twice := [name for name in own.keys() | self.shared if names.count(name) > 1]:
                raise InputError(f'"{min(twice)}" is declared twice')

    @cached_property
    def unknowns(self) -> list[tuple[str, Parameter]]:
        return [entry for table in (self.shared, *self.own) for entry in table.items()]

    @cached_property
    def labels(self) -> list[str]:
        """The names, with ``[2]`` after those of the second record, and so on."""
        marks = ["", "", *(f"[{number + 1}]" for number in range(1, len(self.own)))]
        tables = zip((self.shared, *self.own), marks, strict=True)
        return [name + mark for table, mark in tables for name in table]

    @cached_property
    def start(self) -> Array:
        return np.array([each.start for _, each in self.unknowns], dtype=float)

    @cached_property
    def bounds(self) -> Array:
        """Shape (2, unknowns)."""
        return np.array([each.bounds for _, each in self.unknowns], dtype=float).T

    def scales(self, theta: Array) -> Array:
        """How far each unknown could plausibly have been from its start."""
        return np.array(
            [
                each.scale or max(abs(each.start), 0.0 if each.prior else abs(value))
                for (_, each), value in zip(self.unknowns, theta, strict=True)
            ]
        )

    def select(self, names: Iterable[str]) -> Array:
        """The places in θ of some parameters and blocks."""
        chosen = np.zeros(len(self.unknowns), dtype=bool)
        for wanted in names:
            found = [wanted in (name, each.block) for name, each in self.unknowns]
            if not any(found):
                known = {key for name, each in self.unknowns for key in (name, each.block) if key}
                raise InputError(f"stages: {unknown(wanted, known, 'parameter or block')}")
            chosen |= found
        return np.flatnonzero(chosen)

    def moved_by(self, stage: Stage) -> tuple[Array, Array]:
        """The places that a stage frees, and those that it searches step by step."""
        searched = self.select(stage.search)
        for name, each in (self.unknowns[place] for place in searched):
            if each.step is None:
                raise InputError(f'stages: "{name}" cannot be searched, for it has no step')
        free = np.arange(len(self.start)) if stage.free is None else self.select(stage.free)
        return np.setdiff1d(free, searched), searched

    def values(self, theta: Array) -> list[dict[str, float]]:
        """What the equations get for each record."""
        numbers = iter(theta.tolist())
        shared = {**self.constants, **dict(zip(self.shared, numbers, strict=False))}
        if self.derived is not None:
            further = self.derived(shared)
            if not shared.keys().isdisjoint(further):
                raise InputError(f'"{min(shared.keys() & further)}" is both declared and derived')
            shared |= further
        return [shared | dict(zip(own, numbers, strict=False)) for own in self.own]


class Cost:
    """The residuals of a stage: output errors over their noise level, functionals, and priors."""

    def __init__(self, problem: Problem, stage: Stage) -> None:
        self.problem, self.stage = problem, stage
        self.equations = stage.equations or problem.equations
        self.functionals = problem.functionals if stage.functionals is None else stage.functionals
        self.series: list[tuple[int, str, int, Array | slice]] = []
        """Record, output, channel and the samples that are not missing."""
        self._floors: list[tuple[str, float]] = []
        targets, levels = [], []
        for name in stage.outputs:
            signals = [measured(record, name) for record in problem.records]
            for channel, spread in enumerate(Scaling.of(signals, centred=True).spread):
                for number, signal in enumerate(signals):
                    present = ~np.isnan(signal[:, channel])
                    self.series.append(
                        (number, name, channel, slice(None) if present.all() else present)
                    )
                    targets.append(signal[present, channel])
                    levels.append(np.full(len(targets[-1]), len(self._floors)))
                self._floors.append((name, _FINEST * spread))
        self.target, self._level = np.concatenate(targets), np.concatenate(levels)
        self.edges = np.cumsum([len(target) for target in targets])[:-1]
        self.noise_sd = np.ones(len(self._floors))
        """For each channel of each output."""
        self._weights = np.ones(len(self.target))
        self._held = np.flatnonzero([each.prior for _, each in problem.unknowns])
        self._widths = problem.scales(problem.start)[self._held]

    def simulate(self, values: Sequence[Values]) -> list[dict[str, Array]]:
        pairs = zip(values, self.problem.records, strict=True)
        return [run_equations(self.equations, *pair) for pair in pairs]

    def check_outputs(self, theta: Array) -> None:
        """Raise `InputError` unless the equations return what the stage compares."""
        signals, record = self.simulate(self.problem.values(theta))[0], self.problem.records[0]
        for name in self.stage.outputs:
            found, wanted = named(signals, name, "simulated signal"), measured(record, name)
            if found.shape != wanted.shape:
                shapes = f"shape {found.shape}, and the record's is {wanted.shape}"
                raise InputError(f"the equations returned {name} with {shapes}")

    def outputs(self, signals: Sequence[Signals]) -> Array:
        """The simulated counterpart of `target`, over the noise level."""
        parts = [signals[n][name][kept, channel] for n, name, channel, kept in self.series]
        scaled: Array = np.concatenate(parts) * self._weights
        return scaled

    def reweigh(self, theta: Array) -> float:
        """Take the noise levels from the errors at θ. Returns the largest factor of change."""
        simulated = self.outputs(self.simulate(self.problem.values(theta))) / self._weights
        counts = np.maximum(np.bincount(self._level, minlength=len(self._floors)), 1)
        squares = np.bincount(self._level, (simulated - self.target) ** 2, len(counts))
        found = zip(np.sqrt(squares / counts), self._floors, strict=True)
        given = self.problem.noise_sd
        levels = np.array([given.get(name) or max(sd, floor) for sd, (name, floor) in found])
        change = np.abs(np.log(levels / self.noise_sd)).max()
        self.noise_sd, self._weights = levels, 1 / levels[self._level]
        return math.exp(min(change, 100.0))

    def penalties(self, values: Sequence[Values], signals: Sequence[Signals]) -> list[list[float]]:
        """The weighted residuals of each functional."""
        cases = list(zip(values, signals, self.problem.records, strict=True))
        return [
            [
                math.sqrt(functional.weight) * residual
                for case in (cases if functional.of_signals else cases[:1])
                for residual in functional.residuals(*case)
            ]
            for functional in self.functionals
        ]

    def __call__(self, theta: Array) -> Array:
        values = self.problem.values(theta)
        signals = self.simulate(values)
        errors = self.outputs(signals) - self.target * self._weights
        priors = (theta - self.problem.start)[self._held] / self._widths
        return np.concatenate([errors, *self.penalties(values, signals), priors])


def differences(
    function: Callable[[Array], Array],
    problem: Problem,
    theta: Array,
    places: Array,
    centre: Array | None = None,
    stepped: Iterable[int] = (),
) -> Array:
    """Derivatives by θ[places], one a row: forward from the value `centre`, else central.

    Those in `stepped` are taken over a whole step, since they may act only in jumps.
    """
    scales, (low, high) = problem.scales(theta), problem.bounds
    steps = np.clip(np.abs(theta), 1e-2 * scales, scales) * (1e-4 if centre is None else 1e-6)
    for place in stepped:
        steps[place] = problem.unknowns[place][1].step

    def at(place: int, value: float) -> Array:
        moved = theta.copy()
        moved[place] = value
        return function(moved)

    rows = []
    for place in places:
        here, step = theta[place], steps[place]
        below, above = max(here - step, low[place]), min(here + step, high[place])
        if centre is None:
            rows.append((at(place, above) - at(place, below)) / (above - below))
        else:
            there = above if here + step <= high[place] or below == here else below
            rows.append((at(place, there) - centre) / (there - here))
    return np.array(rows)
