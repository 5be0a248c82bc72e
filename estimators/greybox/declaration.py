"""How a grey-box fit is declared: its parameters and its stages."""

import math
from collections.abc import Callable
from typing import Annotated, Any

from pydantic import Field

from ...core.errors import SettingError
from ...core.settings import ONE_OR_MORE, Interval, Positive, Settings
from .functionals import Functional

_Names = Annotated[tuple[str, ...], ONE_OR_MORE]


class Parameter(Settings):
    """One unknown of a grey-box model."""

    start: float
    """Where the search begins, and the centre of its prior."""
    scale: Positive | None = None
    """How far from `start` it may plausibly lie; its own size if left out."""
    prior: bool = False
    """Whether ((value - start) / scale)² is added to the cost."""
    bounds: Interval = (-math.inf, math.inf)
    """[low, high]."""
    block: str | None = None
    """A name under which stages can free it together with others."""
    step: Positive | None = None
    """The grid on which a stage may search it, such as one sample for an instant."""

    def check(self) -> None:
        if not self.bounds[0] <= self.start <= self.bounds[1]:
            raise SettingError("start", f"{self.start:g} is outside bounds = {list(self.bounds)}")
        if self.scale is None and self.start == 0:
            raise SettingError("scale", "is required where start is 0, which tells no size")


class Stage(Settings):
    """One search, from where the stage before ended. What it does not free is held."""

    name: str = ""
    """Its label in the model's details."""
    free: _Names | None = None
    """The parameters and blocks that Levenberg-Marquardt moves; all but `search` if left out."""
    search: _Names = ()
    """Those that are moved by their `step`, in turn with the others, for as long as it helps."""
    outputs: Annotated[_Names, Field(min_length=1)] = ("y",)
    """The simulated signals that are held against the record: y, u or further channels."""
    equations: Callable[..., Any] | None = None
    """Other equations for this stage, such as one part of the model, or the closed loop."""
    functionals: tuple[Functional, ...] | None = None
    """Other functionals for this stage."""
    noisy_equations: Callable[..., Any] | None = None
    """(values, record, generator) -> the outputs with noise. Where the noise passes through the
    model, as in a closed loop, the last stage needs it for the standard errors."""
