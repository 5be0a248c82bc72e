"""Every kind and its settings, read from their declarations."""

import ast
import inspect
import json
from dataclasses import dataclass
from functools import cache
from itertools import pairwise
from typing import Any, Literal, get_args, get_origin

from ..core.registry import Registry
from ..core.settings import Settings
from ..estimators.base import ESTIMATORS
from ..scenarios.kinds import CONTROLLERS, FAULTS, PLANTS, SIGNALS
from .metrics.base import METRICS

REGISTRIES: dict[str, Registry[Any]] = {
    "plants": PLANTS,
    "controllers": CONTROLLERS,
    "signals": SIGNALS,
    "faults": FAULTS,
    "estimators": ESTIMATORS,
    "metrics": METRICS,
}


@dataclass(frozen=True)
class Setting:
    name: str
    default: str
    """As TOML would spell it; "required", or empty where leaving it out has its own meaning."""
    meaning: str


def description(declared: type[Settings]) -> str:
    """The class's docstring, without its Python examples."""
    return inspect.cleandoc(declared.__doc__ or "").partition("\nExamples\n---")[0].strip()


def settings(declared: type[Settings]) -> list[Setting]:
    """A class's own settings first, then those it inherits."""
    meanings: dict[str, str] = {}
    for base in declared.__mro__:
        if issubclass(base, Settings):
            for name, meaning in _field_docs(base).items():
                meanings.setdefault(name, meaning)
    fields = declared.model_fields
    found = []
    for name in filter(fields.__contains__, dict.fromkeys([*meanings, *fields])):
        default = fields[name].default
        if isinstance(default, Settings) and not default.kind:  # a table of further settings
            found.append(Setting(name, "", meanings.get(name, "")))
            for inner in settings(type(default)):
                own = _toml(default.table()[inner.name]) if inner.default else ""
                found.append(Setting(f"{name}.{inner.name}", own, inner.meaning))
        else:
            meaning, words = meanings.get(name, ""), _words(fields[name].annotation)
            if len(words) > 1 and not all(word in meaning for word in words):
                meaning += f" One of {', '.join(map(_toml, words))}."
            found.append(Setting(name, _spelt(fields[name]), meaning))
    return found


def _words(annotation: Any) -> list[str]:
    """Those that a setting may take."""
    if get_origin(annotation) is Literal:
        return [each for each in get_args(annotation) if isinstance(each, str)]
    return [word for inner in get_args(annotation) for word in _words(inner)]


def _spelt(field: Any) -> str:
    if field.is_required():
        return "required"
    value = field.get_default(call_default_factory=True)
    if value is None or value == ():
        return ""
    if isinstance(value, Settings) and not value.model_fields_set:
        return f"{{ kind = {_toml(value.kind)} }}"
    return _toml(value)


def _toml(value: Any) -> str:
    return json.dumps(value, default=lambda inner: inner.table(), ensure_ascii=False)


@cache
def _module_tree(module: Any) -> ast.Module:
    return ast.parse(inspect.getsource(module))


def _field_docs(declared: type) -> dict[str, str]:
    docs = {}
    for node in _module_tree(inspect.getmodule(declared)).body:
        if isinstance(node, ast.ClassDef) and node.name == declared.__name__:
            for pair in pairwise(node.body):
                match pair:
                    case (ast.AnnAssign(ast.Name(name)), ast.Expr(ast.Constant(str(text)))):
                        docs[name] = " ".join(text.split())
    return docs
