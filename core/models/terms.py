"""Parameters that are declared once: their names, values and roles, and the way back."""

from abc import abstractmethod
from collections.abc import Callable, Iterable, Iterator
from dataclasses import replace
from itertools import product
from typing import Any, NamedTuple, Self

import numpy as np

from ..arrays import Array
from .base import Estimate, Role


class Terms(NamedTuple):
    """The parameters in one field, which is a number or an array. None holds no parameter."""

    field: str
    name: str | Callable[..., str]
    """A format, or a function, that makes an entry's name from its index."""
    first: int = 0
    """The entries before this one are structure, as the 1 of a monic polynomial is."""
    item: int | None = None
    """Which one, where the field has a number or an array for each input."""
    role: Role = "response"

    def of(self, estimate: Estimate) -> Any:
        value = getattr(estimate, self.field)
        return value if self.item is None else value[self.item]

    def named(self, estimate: Estimate) -> dict[str, float]:
        if (value := self.of(estimate)) is None:
            return {}
        name = self.name if callable(self.name) else self.name.format
        array = np.asarray(value, dtype=float)
        if not array.ndim:
            return {name(): float(array)}
        indices = product(range(self.first, len(array)), *map(range, array.shape[1:]))
        return {name(*index): array.item(index) for index in indices}


#: The constant of most models.
OFFSET = Terms("offset", "offset", role="level")


def matrix(field: str, letter: str) -> Terms:
    """With names such as ``A[1,2]``."""
    return Terms(field, lambda row, column: f"{letter}[{row + 1},{column + 1}]")


def named(estimate: Estimate, terms: Iterable[Terms]) -> dict[str, float]:
    return {name: value for each in terms for name, value in each.named(estimate).items()}


class Declared(Estimate):
    """An estimate whose parameters are entries of its fields."""

    @abstractmethod
    def _terms(self) -> Iterator[Terms]:
        """In the order of the parameters."""

    @property
    def parameters(self) -> dict[str, float]:
        return named(self, self._terms())

    @property
    def roles(self) -> dict[str, Role]:
        return {name: each.role for each in self._terms() for name in each.named(self)}

    def with_values(self, values: Array) -> Self:
        changes: dict[str, Any] = {}
        for each in self._terms():
            if (old := each.of(self)) is None:
                continue
            array = np.array(old, dtype=float)
            free = array[each.first :] if array.ndim else array
            free[...], values = values[: free.size].reshape(free.shape), values[free.size :]
            if each.role == "delay":  # a band or a search may step below zero
                np.maximum(free, 0.0, out=free)
            new = array if array.ndim else float(array)
            if each.item is None:
                changes[each.field] = new
            else:
                changes.setdefault(each.field, list(getattr(self, each.field)))[each.item] = new
        return replace(self, **changes)
