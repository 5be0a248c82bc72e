"""The contract of a controller."""

from abc import abstractmethod
from collections.abc import Callable, Sequence
from functools import lru_cache
from typing import Any

from ...core.control_law import ControlLaw
from ...core.record import Record
from ...core.settings import Settings
from ..engine.loop import Loop


class Controller(Settings):
    """Sets the inputs from the reference and the measured outputs."""

    @abstractmethod
    def attach(self, loop: Loop, channels: Sequence[int]) -> None:
        """Add the stages that write `loop.u` for these channels.

        Parameters
        ----------
        loop : Loop
            The experiment's signals, stages and calendar, before its first tick.
        channels : sequence of int
            The loops that it controls, counted from 0.
        """

    def tuned(self, plant: Any, pilot: Callable[["Controller"], Record]) -> "Controller":
        """The controller for one seed's plant.

        Parameters
        ----------
        plant : Emulator
            As this seed drew it.
        pilot : callable
            Takes a controller, and gives the `Record` of a noise-free run under it.
        """
        return self

    def law(self, dt: float) -> ControlLaw | None:
        """The linear law of each loop, where there is one; it goes into the record.

        Parameters
        ----------
        dt : float
            The sampling period in seconds.
        """
        return None

    def true_parameters(self) -> dict[str, float]:
        """The values that estimates of the same name are scored against."""
        return {}


@lru_cache(maxsize=16)
def nominal_law(controller: Controller, dt: float) -> ControlLaw | None:
    """`controller.law`, made once for all seeds."""
    return controller.law(dt)
