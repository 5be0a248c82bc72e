"""Users' own code, named as ``FILE.py:NAME``."""

import hashlib
import importlib.util
import inspect
import sys
from collections.abc import Mapping, Sequence
from pathlib import Path
from types import ModuleType
from typing import Any, Self, get_args

from ..core.errors import InputError, SettingError, unknown
from ..core.models.base import Estimate
from ..core.models.foreign import as_estimate
from ..core.record import Record
from ..estimators.base import Estimator, Need

_PREFIX = "plantbench_user_"


def is_reference(kind: object) -> bool:
    """Whether a kind points into a user's file."""
    return isinstance(kind, str) and (".py:" in kind or kind.endswith(".py"))


def load_file(path: Path) -> ModuleType:
    """Import a user's file once. Its neighbours can be imported from it."""
    path = path.resolve()
    name = _PREFIX + hashlib.sha256(str(path).encode()).hexdigest()[:16]
    if not path.is_file():
        raise InputError(f"{path}: no such file")
    source = path.read_bytes()
    if name in sys.modules and vars(sys.modules[name]).get("__source__") == source:
        return sys.modules[name]
    spec = importlib.util.spec_from_file_location(name, path)
    if spec is None:
        raise InputError(f"{path}: not a Python file")
    module = sys.modules[name] = importlib.util.module_from_spec(spec)
    if str(path.parent) not in sys.path:
        sys.path.append(str(path.parent))
    try:
        # From the source itself: cached byte code misses an edit made within the same second.
        exec(compile(source, str(path), "exec"), vars(module))
    except (Exception, SystemExit) as error:
        del sys.modules[name]
        cause = " ".join(f"{type(error).__name__}: {error}".split())
        raise InputError(f"{path}: failed to load: {cause}") from error
    vars(module)["__source__"] = source
    return module


def loaded_files(pickled: bytes) -> list[str]:
    """The users' files that a pickle refers to."""
    return [
        str(module.__file__)
        for name, module in list(sys.modules.items())
        if name.startswith(_PREFIX) and name.encode() in pickled
    ]


def load_object(reference: str, folder: Path) -> Any:
    """What ``FILE.py:NAME`` names, with FILE relative to `folder`."""
    file, _, name = reference.rpartition(":")
    if not file.endswith(".py") or not name:
        raise InputError(f'expected FILE.py:NAME, found "{reference}"')
    members = vars(load_file(folder / Path(file).expanduser()))
    if name not in members:
        public = [key for key, value in members.items() if key[0] != "_" and callable(value)]
        raise InputError(f"{file}: {unknown(name, public, 'name')}")
    return members[name]


class UserEstimator(Estimator[Estimate]):
    """A function of the record, or a class or object with ``fit(record)``.

    `options` are passed by keyword to the function or to the class. It may have the attributes
    `needs` and `estimates` of a built-in estimator.
    """

    takes_missing = True

    method: Any
    source: str
    """Where it came from."""
    options: dict[str, Any]

    def check(self) -> None:
        if not callable(self.method) and not hasattr(self.method, "fit"):
            raise SettingError("kind", f"{self.source} is no function and has no fit(record)")
        is_class = inspect.isclass(self.method)
        if is_class and not hasattr(self.method, "fit"):
            raise SettingError("kind", f"the class {self.source} has no fit(record)")
        for need in self.requirements:
            if need not in get_args(Need):
                raise SettingError(
                    "kind", f"{self.source}: {unknown(need, get_args(Need), 'need')}"
                )
        try:
            signature = inspect.signature(self._callable())
        except ValueError:  # compiled code need not have one
            return
        try:
            signature.bind(*([] if is_class else ["record"]), **self.options)
        except TypeError as error:
            raise SettingError("", f"{self.source}{signature} cannot be called: {error}") from None

    def _callable(self) -> Any:
        if inspect.isclass(self.method):
            return self.method
        return getattr(self.method, "fit", self.method)

    @property
    def target(self) -> Any:
        return getattr(self.method, "estimates", "plant")

    @property
    def requirements(self) -> Any:
        return tuple(getattr(self.method, "needs", ()))

    def table(self) -> dict[str, Any]:
        return {"kind": self.source, "name": self.label, **self.options}

    def setting(self, key: str) -> Any:
        return self.table().get(key)

    def updated(self, values: Mapping[str, Any]) -> Self:
        options = {**self.options, **values}
        return super().updated({"name": options.pop("name", self.name), "options": options})

    def _fit(self, records: Sequence[Record]) -> Estimate:
        # Copies and a fresh instance, so that no trial can leave a trace for the next.
        copies = [record.replace() for record in records]
        data = copies[0] if len(copies) == 1 else copies
        call = self._callable()
        if inspect.isclass(self.method):
            result = call(**self.options).fit(data)
        else:
            result = call(data, **self.options)
        return as_estimate(result, records[0].dt)


def as_estimator(
    method: Any, folder: Path = Path(), options: Mapping[str, Any] | None = None
) -> Estimator[Estimate]:
    """An estimator from a ``FILE.py:NAME``, a function, a class or an instance."""
    options = dict(options or {})
    source = (
        method if isinstance(method, str) else getattr(method, "__name__", type(method).__name__)
    )
    if isinstance(method, str):
        try:
            method = load_object(method, folder)
        except InputError as error:
            raise SettingError("kind", str(error)) from error
        options.setdefault("name", source.rpartition(":")[2])
    if isinstance(method, Estimator):
        return method.changed(options if method.kind or method.name else {"name": source} | options)
    if inspect.isclass(method) and issubclass(method, Estimator):
        built: Estimator[Estimate] = method(**{"name": method.kind or source} | options)
        return built
    name = options.pop("name", source)
    return UserEstimator(method=method, source=source, name=name, options=options)
