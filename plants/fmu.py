"""A Functional Mock-up Unit as a plant."""

from collections.abc import Iterator
from functools import cached_property
from typing import Annotated, Any, Self, TypeAlias

import numpy as np
from pydantic import AfterValidator, Field

from ..core.errors import SettingError
from ..core.settings import ONE_OR_MORE, Count, NonNegative, by_path, steps_of
from .base import Emulator
from .engine.cosimulation import Description, Variable, described, instance
from .engine.loop import Loop
from .engine.stages import Phase, copy_rows

_Names: TypeAlias = Annotated[tuple[str, ...], ONE_OR_MORE]


def _nested(table: dict[str, Any]) -> dict[str, Any]:
    """With "tank.area" as a table in a table, so that faults, sweeps and draws reach it by path."""
    nested: dict[str, Any] = {}
    for name, value in by_path(table):
        if not isinstance(value, int | float) or not np.isfinite(value):
            raise SettingError(name, f"should be a number, true or false, found {value!r}")
        *outer, last = steps_of(name) or [name]
        inner = nested
        for step in outer:
            if not isinstance(inner := inner.setdefault(step, {}), dict):
                raise SettingError(name, f'"{step}" has a value already')
        inner[last] = value
    return nested


class FMU(Emulator):
    """A co-simulation FMU (FMI 2 or 3) from Modelica, Simulink or the like; needs the extra `fmu`.

    An FMU is a program, and simulating it runs that program with your rights. Its outputs are read
    at each sample, and its inputs are then held for a period.
    """

    kind = "fmu"

    file: str
    """The path, relative to the scenario file."""
    inputs: _Names = ()
    """The names of its variables; all of its inputs if left out."""
    outputs: _Names = ()
    """The names of its variables; all of its outputs if left out."""
    parameters: Annotated[dict[str, Any], AfterValidator(_nested)] = Field(default_factory=dict)
    """Values by name, also of start values and unused inputs. A fault can change tunable ones."""
    substeps: Count = 1
    """The communication steps in each period, for an FMU whose solver takes one step in each."""
    noise_sd: NonNegative = 0.0
    """Of white Gaussian noise on the outputs."""

    def check(self) -> None:
        for place, names in (("inputs", self.input_names), ("outputs", self.output_names)):
            if not names or len(set(names)) < len(names):
                raise SettingError(place, f"needs one or more different names, found {list(names)}")
        for variable in self._inputs:
            if variable.causality != "input":
                raise SettingError("inputs", f'"{variable.name}" is no input of the FMU')
        for variable in self._values:
            if not variable.has_start:
                raise SettingError("parameters", f'"{variable.name}" is computed by the FMU')

    @cached_property
    def _description(self) -> Description:
        return described(self.file)

    @property
    def _inputs(self) -> list[Variable]:
        return self._description.chosen(self.inputs, "input")

    @property
    def _outputs(self) -> list[Variable]:
        return self._description.chosen(self.outputs, "output")

    @property
    def _values(self) -> dict[Variable, float]:
        find = self._description.find
        return {find(name, "parameters"): value for name, value in by_path(self.parameters)}

    @property
    def input_names(self) -> tuple[str, ...]:  # type: ignore[override]
        return tuple(variable.name for variable in self._inputs)

    @property
    def output_names(self) -> tuple[str, ...]:  # type: ignore[override]
        return tuple(variable.name for variable in self._outputs)

    @property
    def units(self) -> dict[str, str]:  # type: ignore[override]
        return {each.name: each.unit for each in self._inputs + self._outputs if each.unit}

    @property
    def shape(self) -> tuple[int, int]:
        return len(self._outputs), len(self._inputs)

    def true_parameters(self) -> dict[str, float]:
        variables = self._description.variables.values()
        own = {each: each.start for each in variables if each.causality == "parameter"}
        return {each.name: float(value) for each, value in (own | self._values).items()}

    def check_change(self, changed: Self) -> None:
        for key in ("file", "inputs", "outputs", "substeps"):
            if getattr(changed, key) != getattr(self, key):
                raise SettingError("parameter", f"a fault cannot change {key}")
        for variable, _ in changed._values.items() - self._values.items():
            if not variable.is_tunable:
                cause = f'the FMU does not declare "{variable.name}" tunable, so it cannot change'
                raise SettingError("parameter", cause)

    def attach(self, loop: Loop) -> None:
        inputs, outputs, values = self._inputs, self._outputs, self._values
        streams = ["noise"] if len(outputs) == 1 else [f"noise {each.name}" for each in outputs]
        unit_noise = [loop.noise(name, 1.0) for name in streams]
        noise, noisy = loop.rows(len(outputs)), loop.rows(len(outputs))
        loop.hidden |= {"noise": noise, "output": noisy}
        loop.add(Phase.MEASURE, copy_rows, noisy + loop.y)
        loop.past_input[:] = [values.get(each, each.start) for each in inputs]
        changes: list[tuple[int, FMU]] = []
        loop.plant.listeners.append(lambda plant: changes.append((loop.now, plant)))

        def ticks() -> Iterator[Any]:
            current = self
            with instance(self.file, values) as unit:
                for k in range(loop.samples):
                    loop.bus[noise, k] = loop.plant.current.noise_sd * loop.bus[unit_noise, k]
                    loop.bus[noisy, k] = unit.read(outputs) + loop.bus[noise, k]
                    if k + 1 == loop.samples:
                        return
                    yield loop.calendar.timeout(1)
                    # A fault of the tick that is now due must wait until this period has passed.
                    while changes and changes[0][0] <= k:
                        changed = changes.pop(0)[1]
                        undone = {each: each.start for each in current._values}
                        wanted = undone | changed._values
                        unit.write(dict(wanted.items() - current._values.items()))
                        current = changed
                    unit.write(dict(zip(inputs, loop.bus[loop.applied, k], strict=True)))
                    unit.advance(self.dt / self.substeps, self.substeps)

        loop.calendar.process(ticks())  # type: ignore[arg-type]
