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


#: The constant of most models.
OFFSET = Terms("offset", "offset", role="level")


def matrix(field: str, letter: str) -> Terms:
    """With names such as ``A[1,2]``."""
    return Terms(field, lambda row, column: f"{letter}[{row + 1},{column + 1}]")


def named(estimate: Estimate, terms: Iterable[Terms]) -> dict[str, float]:
    # Searches with constraints call this at every step, hence the short ways.
    found = {}
    for each in terms:
        value, name = each.of(estimate), each.name if callable(each.name) else each.name.format
        if isinstance(value, np.ndarray) and value.ndim == 1:
            for lag in range(each.first, len(value)):
                found[name(lag)] = value.item(lag)
        elif isinstance(value, np.ndarray) and value.ndim:
            for index in product(range(each.first, len(value)), *map(range, value.shape[1:])):
                found[name(*index)] = value.item(index)
        elif value is not None:
            found[name()] = float(value)
    return found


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
        return {name: each.role for each in self._terms() for name in named(self, [each])}

    def with_values(self, values: Array) -> Self:
        changes: dict[str, Any] = {}
        values = np.asarray(values, dtype=float)
        for each in self._terms():
            new = old = each.of(self)
            if isinstance(old, np.ndarray) and old.ndim:
                if len(old) <= each.first:
                    continue
                new = old.astype(float)
                free = new[each.first :]
                free[:], values = values[: free.size].reshape(free.shape), values[free.size :]
            elif old is not None:
                new, values = values.item(0), values[1:]
                # A band or a search may step a dead time below zero.
                new = max(new, 0.0) if each.role == "delay" else new
            if each.item is None:
                changes[each.field] = new
            else:
                changes.setdefault(each.field, list(getattr(self, each.field)))[each.item] = new
        return replace(self, **changes)
