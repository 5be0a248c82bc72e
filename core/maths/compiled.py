"""Numba kernels that cost nothing until they are first used."""

import inspect
import logging
import zlib
from collections.abc import Callable
from contextlib import suppress
from functools import cached_property, lru_cache, update_wrapper
from pathlib import Path
from typing import Any, Generic, ParamSpec, TypeVar, get_type_hints

P = ParamSpec("P")
R = TypeVar("R")


class Kernel(Generic[P, R]):
    """Decorates a function that is compiled once, for the types that its annotations name.

    Arguments are `int`, `float`, `bool` or the array types of `core.arrays`.
    """

    def __init__(self, function: Callable[P, R]) -> None:
        self.python = function
        update_wrapper(self, function)

    def __call__(self, *args: P.args, **kwargs: P.kwargs) -> R:
        result: R = self.machine(*args, **kwargs)
        return result

    @cached_property
    def machine(self) -> Any:
        """The compiled function."""
        import numba

        hints = get_type_hints(self.python, include_extras=True)
        types = tuple(_machine_type(hint) for name, hint in hints.items() if name != "return")
        # Numba's cache notices a change in the kernel's own file alone, and goes by this name.
        if others := sorted(self._files() - {inspect.getfile(self.python)}):
            digest = zlib.crc32(b"".join(Path(each).read_bytes() for each in others))
            self.python.__qualname__ += f"_{digest:x}"
        try:
            cached = numba.njit(cache=True)(self.python)
        except RuntimeError:  # no cache folder is writable, or the function has no file
            return self._compile(types, cache=False)
        with suppress(Exception):
            return self._compile(types, cache=True)
        try:
            cached.recompile()  # this only empties the kernel's cache, which may be damaged
            return self._compile(types, cache=True)
        except Exception as error:  # noqa: BLE001 - a fault in the kernel itself is raised again
            compiled = self._compile(types, cache=False)
            _report(str(getattr(error, "strerror", None) or error))
            return compiled

    def _files(self) -> set[str]:
        """Its own, and those of the kernels that it calls, and of their callees."""
        named = map(self.python.__globals__.get, self.python.__code__.co_names)
        callees = (each for each in named if isinstance(each, Kernel) and each is not self)
        return {inspect.getfile(self.python)}.union(*(each._files() for each in callees))

    def _compile(self, types: tuple[Any, ...], cache: bool) -> Any:
        import numba

        return numba.njit(types, cache=cache, error_model="numpy")(self.python)

    @property
    def _numba_type_(self) -> Any:
        """Lets one kernel call another."""
        return self.machine._numba_type_


@lru_cache
def _report(cause: str) -> None:
    """Once for all kernels."""
    logging.getLogger("plantbench").warning(
        "Compiled kernels cannot be cached (%s); NUMBA_CACHE_DIR names another folder.", cause
    )


def _machine_type(hint: Any) -> Any:
    from numba import types

    scalars = {int: types.int64, float: types.float64, bool: types.boolean}
    if hint in scalars:
        return scalars[hint]
    element, dimensions, readonly = hint.__metadata__[0]
    return types.Array(getattr(types, element), dimensions, "C", readonly=readonly)
