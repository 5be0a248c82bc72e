"""Faults of the process itself."""

from typing import Any, Literal

from ...core.errors import SettingError
from ..base import Emulator
from ..loop import Loop
from ..streams import Streams
from .base import Fault, Switch


class ParameterStep(Fault):
    """Changes one of the plant's settings at once, and keeps its state."""

    kind = "parameter-step"

    where: Literal["loop"] = "loop"
    """The plant itself changes."""
    parameter: str
    """The setting, such as ``b``, ``b[1]`` or ``noise_sd``."""
    value: float | tuple[Any, ...] | None = None
    """Its new value."""
    factor: float | None = None
    """Or what it is multiplied by."""

    def check(self) -> None:
        super().check()
        if (self.value is None) == (self.factor is None):
            raise SettingError("value", "give either value or factor")

    def _change(self, plant: Emulator) -> dict[str, Any]:
        if self.factor is None:
            return {self.parameter: self.value}
        return {self.parameter: _scaled(plant.at(self.parameter), self.factor)}

    def arm(self, loop: Loop, streams: Streams) -> Switch:
        plant = loop.plant.nominal
        try:
            changed = plant.changed(self._change(plant))
        except SettingError as error:
            raise SettingError("parameter", str(error.within("plant"))) from None
        if (changed.dt, changed.shape, changed.order) != (plant.dt, plant.shape, plant.order):
            raise SettingError("parameter", "a fault cannot change dt, the channels or the order")
        if changed.feedthrough and not plant.feedthrough:
            raise SettingError("parameter", "a fault cannot give the plant direct feedthrough")
        owner = object()
        return lambda on: loop.plant.change(owner, self._change if on else None)


def _scaled(value: Any, factor: float) -> Any:
    if isinstance(value, tuple):
        return tuple(_scaled(item, factor) for item in value)
    if isinstance(value, bool) or not isinstance(value, int | float):
        raise SettingError("", f"only numbers take a factor, found {value!r}")
    return value * factor
