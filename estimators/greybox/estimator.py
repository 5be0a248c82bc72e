"""The grey-box estimator for a model of the user's own."""

from collections.abc import Callable, Mapping, Sequence
from typing import Annotated, Any

import numpy as np
from pydantic import BeforeValidator, Field

from ...core.errors import EstimationError, InputError, SettingError
from ...core.models.greybox import GreyBoxModel
from ...core.record import Record
from ...core.settings import Count, Positive
from ..base import Estimator
from .conclusion import model_fields
from .declaration import Parameter, Stage
from .functionals import Functional
from .identifiability import assess
from .problem import Problem
from .stages import run_stages


def _as_parameter(value: object) -> object:
    if isinstance(value, int | float) and not isinstance(value, bool):
        return Parameter(start=value)
    return value


_Table = dict[str, Annotated[Parameter, BeforeValidator(_as_parameter)]]


class GreyBox(Estimator[GreyBoxModel]):
    """Minimises Σ ((y - ŷ(θ)) / σ)² + Σ weight × functional(θ) + priors, for any equations ŷ(θ).

    The framework is that of Vinsonneau, Goodall, Brie and Burnham, "Combined a priori knowledge
    and structural model closed-loop identification of high temperature industrial furnaces".
    Missing samples of an output are left out.

    Examples
    --------
    >>> from plantbench.core import Record
    >>> record = Record(u=[1, 2, 3, 4], y=[3, 12, 27, 48])
    >>> power_law = lambda p, record: p["k"] * record.u ** p["n"]
    >>> model = GreyBox(equations=power_law, parameters={"k": 1, "n": 1}).fit(record)
    >>> {name: round(value, 6) for name, value in model.parameters.items()}
    {'k': 3.0, 'n': 2.0}
    """

    takes_missing = True

    equations: Callable[..., Any]
    """(values by name, record) -> the simulated y, or a dict of signals with "y" among them."""
    parameters: Annotated[_Table, Field(min_length=1)]
    """The unknowns that all records share; a number stands for `Parameter(start=number)`."""
    initial_states: _Table | Callable[..., Any] = Field(default_factory=dict)
    """The unknowns that each record has for itself, or a function from the record to them."""
    constants: dict[str, float] = Field(default_factory=dict)
    """Known values."""
    derived: Callable[..., Any] | None = None
    """Values -> further quantities by name, which get standard errors and can have functionals."""
    functionals: tuple[Functional, ...] = ()
    """Prior knowledge beyond the parameters' own priors and bounds."""
    stages: Annotated[tuple[Stage, ...], Field(min_length=1)] = (Stage(),)
    """The searches, in order. The standard errors are those of the last one's outputs."""
    noise_sd: dict[str, Positive] = Field(default_factory=dict)
    """σ by output name; estimated from the errors of each channel where left out."""
    max_iterations: Count = 200
    """The most Levenberg-Marquardt steps of one stage."""

    def check(self) -> None:
        outputs = {name for stage in self.stages for name in stage.outputs}
        for name in sorted(self.noise_sd.keys() - outputs):
            raise SettingError("noise_sd", f'no stage has the output "{name}"')

    @property
    def label(self) -> str:
        return self.name or "grey-box"

    def __hash__(self) -> int:
        return hash((self.equations, *self.parameters))

    def table(self) -> dict[str, Any]:
        table: dict[str, Any] = _described(super().table())
        return table

    def _own(self, record: Record) -> Mapping[str, Parameter]:
        if not callable(self.initial_states):
            return self.initial_states
        states = self.initial_states(record)
        if not isinstance(states, dict):
            raise InputError(f"initial_states must return a dict, found {states!r:.80}")
        checked: Any = self.updated({"initial_states": states}).initial_states
        return dict(checked)

    def _fit(self, records: Sequence[Record]) -> GreyBoxModel:
        if any(np.isnan(record.u).any() for record in records):
            raise EstimationError(f"{self.label} cannot simulate across missing samples of u")
        own = [self._own(record) for record in records]
        problem = Problem(
            records, self.equations, self.parameters, own, self.constants, self.derived,
            self.functionals, self.noise_sd,
        )  # fmt: skip
        moves = zip(*map(problem.moved_by, self.stages), strict=True)
        free, searched = (np.concatenate(places) for places in moves)
        results = run_stages(problem, self.stages, self.max_iterations)
        last, moved = results[-1], np.union1d(free, searched)
        assessment = assess(last.cost, last.theta, moved, np.setdiff1d(searched, free))
        fields = model_fields(results, assessment, assessment.names)
        return GreyBoxModel(**fields, states=tuple(own[0]), function=self.equations)


def _described(value: Any) -> Any:
    """With functions by their names and infinite bounds as text, for a stored run."""
    if isinstance(value, dict):
        return {key: _described(item) for key, item in value.items()}
    if isinstance(value, list):
        return [_described(item) for item in value]
    if isinstance(value, float) and not np.isfinite(value):
        return str(value)
    return getattr(value, "__qualname__", type(value).__name__) if callable(value) else value
