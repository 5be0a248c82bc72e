"""Working a fact of a record out once, for all the models that are set against it."""

from collections.abc import Callable, Hashable
from functools import wraps
from typing import Any, TypeVar, cast
from weakref import WeakKeyDictionary

from ..core.record import Record

F = TypeVar("F", bound=Callable[..., Any])


def once(fact: F) -> F:
    """For a function of a record. Its result must not hold the record, which would never go."""
    known: WeakKeyDictionary[Record, dict[Hashable, Any]] = WeakKeyDictionary()

    @wraps(fact)
    def remembered(record: Record, *options: Hashable) -> Any:
        found = known.setdefault(record, {})
        if options not in found:
            found[options] = fact(record, *options)
        return found[options]

    return cast(F, remembered)
