"""MkDocs hooks: the README as the first page, a menu in its order, and the Python reference.

The pages link to each other as files of the repository, and stay readable there.
"""

import importlib
import posixpath
import re
import tomllib
from pathlib import Path

from mkdocs.structure.files import File

ROOT = Path(__file__).parents[1]
# The site's pages from outside docs/.
OUTSIDE = {
    "README.md": "index.md",
    "CONTRIBUTING.md": "contributing.md",
    "CHANGELOG.md": "changelog.md",
}
LINK = re.compile(r"(?<=\]\()(?![a-z]+:|/)[^)#\s]+(?=[)#])")
CODE = re.compile(r"(^```.*?^```|`[^`\n]*`)", re.M | re.S)
SECTIONS = {"api": "Python API"}


def on_files(files, config):
    def add(place, content):
        files.append(File.generated(config, place, content=content))

    for source, place in OUTSIDE.items():
        add(place, (ROOT / source).read_text("utf-8"))
    examples = sorted(file for file in (ROOT / "examples").glob("[!._]*") if file.is_file())
    for file in examples:
        add(f"examples/{file.name}", file.read_bytes())
    add("examples.md", "# Examples\n\n" + "".join(map(_listed, examples)))
    for name, exported in _public_modules():
        # Much of what a model can do stands in bases that are not exported.
        options = "    options: {inherited_members: true}\n" * (name == "plantbench.core")
        entries = "".join(f"::: {name}.{each}\n{options}\n" for each in exported)
        add(f"api/{name}.md", f"# {name}\n\n{importlib.import_module(name).__doc__}\n\n{entries}")
    config.nav = _menu(files)
    return files


def _listed(example):
    return f"- [{example.name}](../examples/{example.name})\n"


def _public_modules():
    """Those with an ``__all__``, as CONTRIBUTING.md promises."""
    project = tomllib.loads((ROOT / "pyproject.toml").read_text("utf-8"))
    for folder in project["tool"]["setuptools"]["package-dir"].values():
        for file in sorted((ROOT / folder).rglob("*.py"), key=lambda file: len(file.parts)):
            if re.search(r"^__all__\b", file.read_text("utf-8"), re.M):
                steps = file.relative_to(ROOT).with_suffix("").parts
                name = ".".join(("plantbench", *steps)).removesuffix(".__init__")
                yield name, importlib.import_module(name).__all__


def _place(path):
    """In the site, of a path in the repository."""
    return (OUTSIDE | {"examples": "examples.md"}).get(path, path.removeprefix("docs/"))


def _menu(files):
    """In the order of the README's last link to each page, and a section for each folder."""
    linked = map(_place, LINK.findall((ROOT / "README.md").read_text("utf-8")))
    order = {place: rank for rank, place in enumerate(linked)} | {"index.md": -1}
    places = [file.src_uri for file in files.documentation_pages()]
    menu, sections = [], {}
    for place in sorted(places, key=lambda place: order.get(place, float("inf"))):
        if folder := posixpath.dirname(place):
            sections.setdefault(SECTIONS.get(folder, folder.capitalize()), []).append(place)
        else:
            menu.append(place)
    return menu + [{title: pages} for title, pages in sections.items()]


def on_page_markdown(markdown, page, **_):
    """Point each link at its target's place in the site."""
    place = page.file.src_uri
    source = {site: path for path, site in OUTSIDE.items()}.get(place, f"docs/{place}")

    def moved(link):
        target = posixpath.normpath(posixpath.join(posixpath.dirname(source), link[0]))
        return posixpath.relpath(_place(target), posixpath.dirname(place) or ".")

    parts = CODE.split(markdown)
    parts[::2] = [LINK.sub(moved, prose) for prose in parts[::2]]
    return "".join(parts)
