"""Finding the classes that a scenario file can name."""

import importlib
import pkgutil
from collections.abc import Iterator
from functools import cached_property
from typing import Any, Generic, TypeVar

from pydantic import PlainValidator

from .errors import SettingError, unknown
from .settings import Settings

S = TypeVar("S", bound=Settings)


def classes_in(package: str, base: type) -> Iterator[Any]:
    """Every subclass of `base` that is defined in a package or below it."""
    root = importlib.import_module(package)
    below = pkgutil.walk_packages(getattr(root, "__path__", []), f"{package}.")
    for module in (root, *(importlib.import_module(found.name) for found in below)):
        for value in list(vars(module).values()):
            defined_here = isinstance(value, type) and value.__module__ == module.__name__
            if defined_here and issubclass(value, base):
                yield value


class Registry(Generic[S]):
    """The subclasses of `base` in some packages, by their `kind`.

    Defining such a class in one of the packages is all it takes to add a kind.
    """

    def __init__(self, role: str, base: type[Any], *packages: str) -> None:
        self.role, self.base, self._packages = role, base, packages
        self.plugins: Any = None
        """Builds the kinds that come from users' files and installed packages."""

    @cached_property
    def kinds(self) -> dict[str, type[S]]:
        kinds: dict[str, type[S]] = {}
        for package in self._packages:
            for found in classes_in(package, self.base):
                if vars(found).get("kind") and kinds.setdefault(found.kind, found) is not found:
                    raise TypeError(f'two {self.role} classes have the kind "{found.kind}"')
        return dict(sorted(kinds.items()))

    def build(self, table: object) -> S:
        """An instance from a table with a ``kind``; an instance passes through."""
        if isinstance(table, self.base):
            built: S = table
            return built
        if isinstance(table, tuple) and table and isinstance(table[0], dict):
            raise SettingError("", "should be one table, in single brackets; found a list of them")
        if not isinstance(table, dict):
            raise SettingError("", f"should be a table with a kind, found {table!r:.80}")
        settings = dict(table)
        kind = settings.pop("kind", None)
        if kind is None:
            raise SettingError("kind", f"is required; choose from {', '.join(self.kinds)}")
        if isinstance(kind, str) and kind in self.kinds:
            return self.kinds[kind](**settings)
        if not isinstance(kind, str) or self.plugins is None:
            raise SettingError("kind", unknown(kind, self.kinds))
        plugged: S = self.plugins.build(kind, settings)
        return plugged

    @property
    def field(self) -> PlainValidator:
        """Annotates a setting that holds one of these kinds."""
        return PlainValidator(self.build)
