"""Every argument of a public function, method or class is documented."""

import ast
import dataclasses
import importlib
import inspect
import re
import textwrap
from functools import cache
from itertools import pairwise
from pathlib import Path

import pytest

ROOT = Path(__file__).parents[1]


def public_names():
    """Those in the ``__all__`` of a top-level folder, or of a module in one."""
    for marker in sorted(ROOT.glob("*/py.typed")):
        for file in sorted(marker.parent.rglob("*.py")):
            if re.search(r"^__all__\b", file.read_text("utf-8"), re.M):
                path = file.relative_to(ROOT).with_suffix("").parts
                name = ".".join(["plantbench", *path]).removesuffix(".__init__")
                module = importlib.import_module(name)
                yield from ((f"{name}.{each}", getattr(module, each)) for each in module.__all__)


def described(owner):
    """The names that a "Parameters" section lists with a description below them."""
    text = inspect.cleandoc(owner.__doc__ or "")
    section = re.search(r"^Parameters\n-+\n(.*?)(?=^\w[\w ]*\n-+$|\Z)", text, re.M | re.S)
    entries = re.findall(r"^([\w*, ]*\w)(?: :.*)?\n +\S", section[1] if section else "", re.M)
    return {name.strip(" *") for entry in entries for name in entry.split(",")}


@cache
def fields_with_a_string(cls):
    if "[" in cls.__name__:  # pydantic's stand-in for a generic class has no source
        return set()
    body = ast.parse(textwrap.dedent(inspect.getsource(cls))).body[0].body
    return {
        field.target.id
        for field, below in pairwise(body)
        if isinstance(field, ast.AnnAssign) and isinstance(below, ast.Expr)
    }


def arguments(function):
    return set(inspect.signature(function).parameters) - {"self", "cls"}


def undocumented(value, package="plantbench"):
    """``name(argument)`` for each. An override has its bases' docstrings too."""
    if not inspect.isclass(value):
        return {f"{value.__name__}({name})" for name in arguments(value) - described(value)}
    bases = [cls for cls in value.__mro__ if cls.__module__.startswith(package)]
    missing = set()
    for key in {key for cls in bases for key in vars(cls) if key == "__call__" or key[0] != "_"}:
        versions = [getattr(cls, key) for cls in bases if inspect.isroutine(vars(cls).get(key))]
        if versions and callable(versions[0]) and versions[0].__module__.startswith(package):
            names = arguments(versions[0]).difference(*map(described, versions))
            missing |= {f"{versions[-1].__qualname__}({name})" for name in names}
    if hasattr(value, "model_fields"):
        given = set(value.model_fields)
    elif dataclasses.is_dataclass(value) or any("__init__" in vars(cls) for cls in bases):
        given = arguments(value)
    else:
        given = set()
    given = given.difference(*map(described, bases), *map(fields_with_a_string, bases))
    return missing | {f"{value.__name__}({name})" for name in given}


PUBLIC = {name: value for name, value in public_names() if callable(value)}


@pytest.mark.parametrize("name", PUBLIC)
def test_every_argument_is_documented(name):
    assert sorted(undocumented(PUBLIC[name])) == []


@dataclasses.dataclass
class Base:
    told: int
    """Something."""
    untold: int

    def run(self, first, second, third):
        """Mentions `third` in passing.

        Parameters
        ----------
        first, second : int
            Something.
        third : int

        Returns
        -------
        fourth : int
            Something.
        """


class Override(Base):
    def run(self, first, second, third, fourth):
        pass


def test_the_check_finds_what_is_left_out():
    assert {"plantbench.core.Record", "plantbench.estimators.recursive.Recursion"} <= PUBLIC.keys()
    found = undocumented(Override, package=__name__)
    assert found == {"Base.run(third)", "Base.run(fourth)", "Override(untold)"}
