"""One offline HTML page, which every report fills with its own sections."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path

from .canvas import Picture
from .tables import Table


@dataclass(frozen=True)
class Folded:
    """Content that opens on a click."""

    summary: str
    content: Sequence["Block"]


@dataclass(frozen=True)
class Heading:
    text: str


@dataclass(frozen=True)
class Code:
    text: str


Block = str | Heading | Code | Table | Picture | Folded


@dataclass(frozen=True)
class Section:
    title: str
    content: Sequence[Block]
    """A string is a paragraph. A table without rows is left out."""


def versions_line(versions: Mapping[str, str]) -> str:
    """Package versions for a footer."""
    return ", ".join(f"{name} {version}" for name, version in versions.items())


def page(
    title: str, verdict: str, good: bool, sections: Sequence[Section], footer: str = ""
) -> str:
    """The page, with all text escaped."""
    import jinja2

    environment = jinja2.Environment(
        loader=jinja2.FileSystemLoader(Path(__file__).parent / "templates"),
        autoescape=True,
        undefined=jinja2.StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
    )
    environment.filters["form"] = lambda block: type(block).__name__
    template = environment.get_template("page.html.jinja")
    return template.render(
        title=title, verdict=verdict, good=good, sections=sections, footer=footer
    )
