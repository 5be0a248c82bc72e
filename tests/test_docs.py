"""The examples in the docs and in the docstrings run."""

import doctest
import importlib
import pkgutil
import re
import runpy
import shlex
from pathlib import Path

import pytest

import plantbench

ROOT = Path(__file__).parents[1]
BLOCK = re.compile(r"^```(python|toml|console|csv)\n(.*?)^```", re.MULTILINE | re.DOTALL)
PAGES = [*sorted(ROOT.glob("*.md")), *sorted((ROOT / "docs").rglob("*.md"))]
LAYERS = [
    "core",
    "assessment",
    "plants",
    "estimators",
    "design",
    "reading",
    "scenarios",
    "harness",
    "papers",
    "reports",
]


def name(page):
    return str(page.relative_to(ROOT))


@pytest.mark.parametrize("page", [p for p in PAGES if BLOCK.search(p.read_text("utf-8"))], ids=name)
def test_examples(page, tmp_path, monkeypatch, cli):
    """A block that starts with "# NAME.py" or "# NAME.toml" is a file. Others are run in order."""
    monkeypatch.chdir(tmp_path)
    namespace = {}
    for language, text in BLOCK.findall(page.read_text("utf-8")):
        if file := re.match(r"# (\S+\.(?:py|toml|csv))\n", text):
            Path(file[1]).write_text(text[file.end() :], "utf-8")
        elif language == "python":
            exec(compile(text, name(page), "exec"), namespace)
        elif language == "console":
            for line in re.findall(r"^\$ plantbench (.*)", text, re.MULTILINE):
                done = cli(*shlex.split(line, comments=True))
                assert done.returncode == (1 if "# exits with 1" in line else 0), done.stderr


@pytest.mark.parametrize("page", PAGES, ids=name)
def test_links(page):
    links = re.findall(r"\]\((?!http)([^)#\s]+)[^)]*\)", BLOCK.sub("", page.read_text("utf-8")))
    assert not [link for link in links if not (page.parent / link).exists()]


REFERENCE = runpy.run_path(str(ROOT / "docs" / "write_reference.py"))["reference_pages"]()


@pytest.mark.parametrize(("file", "text"), REFERENCE.items(), ids=REFERENCE)
def test_the_reference_is_current(file, text):
    stored = (ROOT / "docs" / "reference" / file).read_text("utf-8")
    assert stored == text, "run python docs/write_reference.py"


@pytest.mark.parametrize("layer", LAYERS)
def test_docstrings(layer):
    package = importlib.import_module(f"{plantbench.__name__}.{layer}")
    for found in pkgutil.walk_packages(package.__path__, f"{package.__name__}."):
        assert not doctest.testmod(importlib.import_module(found.name)).failed, found.name
