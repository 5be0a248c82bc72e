"""Work in the form that a worker takes, with the users' code that it needs."""

import hashlib
import platform
from dataclasses import replace
from functools import cache, cached_property
from pathlib import Path

from ...core.errors import InputError
from ...core.installation import version_of
from ...scenarios.sources import PREFIX, Reader, Snapshot
from .launch import search_path
from .pickling import Root, pickled
from .protocol import Parcel, Work
from .variables import captured

_LAYERS = (
    "core", "assessment", "plants", "estimators", "design", "reading", "scenarios", "harness"
)  # fmt: skip
_PACKAGES = ("plantbench", "numpy", "scipy", "numba", "simpy", "control", "pandas")


def versions() -> dict[str, str]:
    return {name: version_of(name) for name in _PACKAGES} | {"python": platform.python_version()}


def source_digest() -> str:
    """Of all of plantbench that can change a number; an edit need not change the version."""
    digest, package = hashlib.sha256(), Path(__file__).parents[2]
    for file in sorted(file for layer in _LAYERS for file in (package / layer).rglob("[!.]*.py")):
        digest.update(file.name.encode() + file.read_bytes().replace(b"\r\n", b"\n"))
    return digest.hexdigest()


class Packer:
    """Packs the work of one run. Users' modules stay as they were when it first met them."""

    def __init__(self) -> None:
        self._reader = Reader()
        self._snapshots: dict[frozenset[Root], Snapshot] = {}
        self._captured = cache(captured)

    @cached_property
    def plantbench(self) -> str:
        return source_digest()

    def pickled(self, value: object) -> tuple[bytes, Snapshot]:
        """A value's pickle, and the modules on which it rests."""
        try:
            content, roots = pickled(value)
        except Exception as error:  # users' objects may refuse in any way
            raise InputError(
                f"your code cannot be sent to a worker process ({error}); name a function or a "
                "class as FILE.py:NAME"
            ) from error
        if (key := frozenset(roots)) not in self._snapshots:
            self._snapshots[key] = self._snapshot(roots)
        return content, self._snapshots[key]

    def _snapshot(self, roots: set[Root]) -> Snapshot:
        """``FILE.py:NAME`` means the file; what the caller imported comes with its variables."""
        imported = {root for root in roots if not root[0].startswith(PREFIX)}
        variables: dict[str, bytes] = {}
        seen: set[Root] = set()
        while imported - seen:
            seen |= imported
            for name, source in self._reader.snapshot(seen).sources.items():
                values, named = self._captured(name, source)
                variables |= values
                imported |= named
        return replace(self._reader.snapshot(roots | imported), variables=variables)

    def parcel(self, work: Work) -> Parcel:
        content, code = self.pickled(work)
        return Parcel(content, work.timeout, search_path(), code, self.plantbench)
