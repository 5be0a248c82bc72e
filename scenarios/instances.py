"""From a scenario with draws to the experiment of one seed."""

from collections import Counter
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any, TypeVar

from ..core.errors import DivergedError, SettingError
from ..core.settings import steps_of
from ..plants.base import Emulator, Plant
from ..plants.controllers.base import Controller
from ..plants.engine.streams import Streams
from ..plants.experiment import Experiment
from ..plants.faults.base import Fault
from ..plants.validation import validation_of
from .draws import Draw, canonical, found_in, with_middles

T = TypeVar("T")
# Where one draw in ten is valid, this many all fail once in a billion seeds.
_ATTEMPTS = 200


@dataclass(frozen=True)
class Instance:
    """What one seed drew."""

    experiment: Experiment
    validation: Experiment
    """With the reference of the validation experiment."""
    values: Mapping[str, Any]
    streams: Streams
    """Those from which the plant drew itself."""
    redraws: int = 0
    """The draws before it that gave no valid loop."""


def is_fixed(plant: Plant, controllers: Sequence[Controller]) -> bool:
    """Whether none of them is drawn, calibrated or tuned, so that all seeds share an instance."""
    return (
        isinstance(plant, Emulator)
        and (type(plant).drawn, type(plant).calibrated) == (Emulator.drawn, Emulator.calibrated)
        and all(type(c).tuned is Controller.tuned for c in controllers or plant.own_controller())
    )


def built_with_middles(
    build: Callable[[dict[str, Any], dict[str, Draw]], T],
    values: Mapping[str, Any],
    keys: Sequence[str],
) -> T:
    """`build(values, draws)`, with the draws under `keys` taken out and their middles put in.

    Only a setting itself knows whether it wants a whole number, so it is offered a float first.
    """
    draws = {path: draw for key in keys for path, draw in found_in(values[key], key)}
    whole: set[str] = set()
    while True:
        middles = {key: with_middles(values[key], key, whole) for key in keys if draws}
        try:
            return build({**values, **middles}, draws)
        except SettingError as error:
            path = canonical(error.place)
            if path not in draws or path in whole or not error.rule.startswith("int_"):
                raise
            whole.add(path)


def stream_names(paths: Sequence[str], faults: Sequence[Fault]) -> Iterator[str]:
    """A fault's draws go by what it is, so that adding another fault changes none of them."""
    seen: Counter[str] = Counter()
    names = []
    for fault in faults:
        name = f"{fault.name or fault.kind} {fault.where} {getattr(fault, 'signal', '')}"
        seen[name] += 1
        names.append(f"{name} {seen[name]}")
    for path in paths:
        first, *rest = steps_of(path)
        yield ".".join([first, names[int(rest[0])], *rest[1:]]) if first == "faults" else path


def first_valid(draw: Callable[[Streams], Instance], streams: Streams) -> Instance:
    """Draw until the record's experiment and the validation both run."""
    for attempt in range(_ATTEMPTS):
        try:
            found = draw(streams.below(f"draw {attempt}" if attempt else "draw"))
            ended = found.experiment.run(streams)[1].plant
            validation_of(found.validation, ended).experiment.run(streams.below("validation"))
            return replace(found, redraws=attempt)
        except (DivergedError, SettingError) as error:
            last = error
    place, cause = (last.place, last.cause) if isinstance(last, SettingError) else ("draws", last)
    raise SettingError(place, f"none of {_ATTEMPTS} draws gives a valid loop; the last: {cause}")
