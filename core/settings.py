"""Immutable, strictly checked settings: the one declaration behind TOML, `list` and the docs."""

import re
from collections.abc import Container, Iterator, Mapping, Sequence
from functools import lru_cache
from typing import Annotated, Any, ClassVar, Self, TypeAlias

import numpy as np
from pydantic import AfterValidator, BaseModel, BeforeValidator, ConfigDict, Field, ValidationError

from .errors import SettingError, unknown


def _one_or_more(value: object) -> object:
    return value if isinstance(value, tuple) else (value,)


def _monic(polynomial: tuple[float, ...]) -> tuple[float, ...]:
    if polynomial[0] != 1:
        raise ValueError(
            f"the first coefficient must be 1, found {polynomial[0]:g} (ascending powers of q^-1)"
        )
    return polynomial


def _rectangular(rows: tuple[tuple[float, ...], ...]) -> tuple[tuple[float, ...], ...]:
    if len({len(row) for row in rows}) > 1:
        raise ValueError(f"the rows differ in length: {[len(row) for row in rows]}")
    return rows


def _ordered(pair: tuple[float, float]) -> tuple[float, float]:
    if not pair[0] < pair[1]:
        raise ValueError(f"expected [low, high] with low < high, found {list(pair)}")
    return pair


#: Lets a tuple setting be written as a single value.
ONE_OR_MORE = BeforeValidator(_one_or_more)

Count: TypeAlias = Annotated[int, Field(ge=1)]
Order: TypeAlias = Annotated[int, Field(ge=0, le=10_000)]
Positive: TypeAlias = Annotated[float, Field(gt=0)]
NonNegative: TypeAlias = Annotated[float, Field(ge=0)]
Share: TypeAlias = Annotated[float, Field(ge=0, le=1)]
PositiveShare: TypeAlias = Annotated[float, Field(gt=0, le=1)]
Coefficients: TypeAlias = Annotated[tuple[float, ...], Field(min_length=1, max_length=2_000)]
Monic: TypeAlias = Annotated[Coefficients, AfterValidator(_monic)]
Rows: TypeAlias = Annotated[
    tuple[Coefficients, ...], Field(min_length=1), AfterValidator(_rectangular)
]
_Bound: TypeAlias = Annotated[float, Field(allow_inf_nan=True)]
Interval: TypeAlias = Annotated[tuple[_Bound, _Bound], AfterValidator(_ordered)]
#: One order for every channel, or one each.
Orders: TypeAlias = Order | tuple[Order, ...]


class Settings(BaseModel):
    """Base of every plant, controller, signal, fault, estimator and metric.

    A string under a field is its documentation. A class that sets `kind` can be named in a
    scenario file.
    """

    model_config = ConfigDict(
        frozen=True, extra="forbid", strict=True, allow_inf_nan=False, defer_build=True
    )
    kind: ClassVar[str] = ""

    def __init__(self, /, *unnamed: Any, **values: Any) -> None:
        fields = type(self).model_fields
        if unnamed:
            names = ", ".join(sorted(fields))
            raise TypeError(f"{type(self).__name__} takes its settings by name: {names}")
        for key in values:
            if key not in fields:
                raise SettingError(key, unknown(key, fields, "key"))
        try:
            super().__init__(**{key: _plain(value) for key, value in values.items()})
        except ValidationError as error:
            raise _explain(error, values) from None
        self.check()

    def __eq__(self, other: object) -> bool:
        # By the fields alone: pydantic would also compare cached arrays.
        return self is other or (
            type(other) is type(self)
            and all(getattr(self, key) == getattr(other, key) for key in type(self).model_fields)
        )

    def __hash__(self) -> int:
        # A table may hold anything, so it stays out.
        values = [getattr(self, key) for key in _keys(type(self))]
        return hash((type(self), *[value for value in values if not isinstance(value, dict)]))

    def __str__(self) -> str:
        return repr(self)

    def check(self) -> None:
        """Raise `SettingError` where settings that are each valid do not go together."""

    def table(self) -> dict[str, Any]:
        """The settings as a scenario file would hold them, defaults included."""
        values = {key: getattr(self, key) for key in type(self).model_fields}
        table = {key: _untyped(value) for key, value in values.items() if value is not None}
        return {"kind": self.kind, **table} if self.kind else table

    def changed(self, changes: Mapping[str, Any]) -> Self:
        """A checked copy with new values at paths such as ``plant.b[1]``.

        Parameters
        ----------
        changes : mapping of path to value
            Each value is as a scenario file would hold it.
        """
        changed: Self = _changed(self, [(steps_of(path), new) for path, new in changes.items()])
        return changed

    def setting(self, key: str) -> Any:
        """One step of `at`.

        Parameters
        ----------
        key : str
            The name of one of its own settings.
        """
        if key not in type(self).model_fields:
            raise SettingError("", unknown(key, type(self).model_fields, "key"))
        return getattr(self, key)

    def updated(self, values: Mapping[str, Any]) -> Self:
        """One step of `changed`.

        Parameters
        ----------
        values : mapping of name to value
            New values of its own settings.
        """
        return type(self)(**{key: getattr(self, key) for key in self.model_fields_set} | {**values})

    def at(self, path: str) -> Any:
        """The value at a path such as ``plant.b[1]``.

        Parameters
        ----------
        path : str
            Names joined by dots, with positions from 0 in brackets.
        """
        value: Any = self
        try:
            for step in steps_of(path):
                value = _child(value, step)
        except SettingError as error:
            raise SettingError(path, error.cause, error.rule) from None
        return value


@lru_cache(maxsize=256)
def _keys(settings: type[Settings]) -> tuple[str, ...]:
    return tuple(settings.model_fields)


def _plain(value: Any) -> Any:
    """Lists and NumPy values as the tuples and numbers that strict checking accepts."""
    if isinstance(value, np.ndarray | np.generic):
        value = value.tolist()
    if isinstance(value, list | tuple | range):
        return tuple(_plain(item) for item in value)
    if isinstance(value, dict):
        return {key: _plain(item) for key, item in value.items()}
    return value


def _untyped(value: Any) -> Any:
    if isinstance(value, Settings):
        return value.table()
    if isinstance(value, tuple):
        return [_untyped(item) for item in value]
    if isinstance(value, dict):
        return {key: _untyped(item) for key, item in value.items()}
    return value


def steps_of(path: str) -> list[str]:
    """``plant.b[1]`` or ``plant.b.1`` as ["plant", "b", "1"]."""
    return re.findall(r"[^.\[\]]+", path)


def by_path(
    table: Mapping[str, Any], whole: Container[str] = (), above: str = ""
) -> Iterator[tuple[str, Any]]:
    """The values of nested tables, with their dotted paths. The tables at `whole` count as values.

    TOML nests a dotted key that has no quotes; both spellings mean the same path.
    """
    for key, value in table.items():
        if isinstance(value, Mapping) and above + key not in whole:
            yield from by_path(value, whole, f"{above}{key}.")
        else:
            yield above + key, value


def _child(value: Any, step: str) -> Any:
    if isinstance(value, Settings):
        return value.setting(step)
    if isinstance(value, dict):
        return value.get(step)
    if isinstance(value, tuple):
        if step.isdigit() and int(step) < len(value):
            return value[int(step)]
        raise SettingError("", f'"{step}" is no position in a list of {len(value)} (first is 0)')
    raise SettingError("", f'there is no table or list here to hold "{step}"')


def _changed(value: Any, changes: Sequence[tuple[list[str], Any]]) -> Any:
    """Rebuild along the changed paths only, checking each table once."""
    for steps, new in changes:
        if not steps:
            value = _plain(new)
    changes = [(steps, new) for steps, new in changes if steps]
    if not changes:
        return value
    if isinstance(value, tuple) and len(value) == 1 and not changes[0][0][0].isdigit():
        return (_changed(value[0], changes),)  # a single table that stands for a list of them
    updates = {}
    for step in dict.fromkeys(steps[0] for steps, _ in changes):
        inner = [(steps[1:], new) for steps, new in changes if steps[0] == step]
        try:
            updates[step] = _changed(_child(value, step), inner)
        except SettingError as error:
            raise error.within(f"[{step}]" if step.isdigit() else step) from None
    if isinstance(value, tuple):
        return tuple(updates.get(str(index), item) for index, item in enumerate(value))
    if isinstance(value, dict):
        return value | updates
    return value.updated(updates)


def _explain(error: ValidationError, values: Mapping[str, Any]) -> SettingError:
    """One line from pydantic's list. Of a union's branches, the one that got furthest speaks."""
    problems = error.errors()
    rivals = [problem for problem in problems if problem["loc"][:1] == problems[0]["loc"][:1]]
    problem = max(rivals, key=lambda rival: not rival["type"].endswith("_type"))
    place, value = "", values
    for step in problem["loc"]:
        if isinstance(step, int) and isinstance(value, list | tuple) and step < len(value):
            place, value = f"{place}[{step}]", value[step]
        elif isinstance(value, Mapping) and (step in value or not place):
            place, value = f"{place}.{step}" if place else str(step), value.get(str(step), {})
    cause = problem.get("ctx", {}).get("error")
    if isinstance(cause, SettingError):
        return cause.within(place)
    if cause is not None:
        return SettingError(place, str(cause))
    if problem["type"] == "missing":
        short = isinstance(problem["loc"][-1], int)
        return SettingError(place, f"{_untyped(value)!r} is too short" if short else "is required")
    if problem["type"] == "tuple_type" and isinstance(problem["input"], dict):
        return SettingError(place, f"should be a list of tables; in TOML, write [[{place}]]")
    wanted = re.sub(r"^(Input|Value) should", "should", problem["msg"])
    wanted = re.sub(r"dictionary( or instance of \w+)?", "table", wanted)
    wanted = re.sub(r"valid | after validation", "", wanted).replace("a integer", "an integer")
    wanted = re.sub("[Tt]uple", "list", wanted)
    return SettingError(
        place, f"{wanted}, found {_untyped(problem['input'])!r:.80}", problem["type"]
    )
