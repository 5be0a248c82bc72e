"""How a result shows itself, in a plot or a notebook, and how long work shows its progress."""

import html
import sys
import time
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass
from functools import singledispatch
from numbers import Integral, Real
from typing import Any, TypeAlias

from .arrays import Array

# More rows than this would push the next cell off the screen.
_MOST_ROWS = 40
_SECONDS_BETWEEN_UPDATES = 0.2


@dataclass(frozen=True)
class Table:
    header: Sequence[str]
    rows: Sequence[Sequence[object]]
    """Numbers get four digits, a pair is an interval, and None or NaN leaves a cell empty."""


@dataclass(frozen=True)
class Verbatim:
    """Text whose spaces and line ends matter."""

    text: str


#: A string is a paragraph.
Block: TypeAlias = "str | Table | Verbatim | Shown"


class Shown:
    """A base for whatever shows itself in a notebook: it only lists its blocks."""

    def _blocks_shown(self) -> Iterable[Block]:
        """A title first. Empty texts and tables are left out, and everything is escaped."""
        return [Verbatim(str(self))]

    def _repr_html_(self) -> str:
        title, *blocks = self._blocks_shown()
        first = f"<p><b>{html.escape(title)}</b></p>" if isinstance(title, str) else _html(title)
        return f"<div>{first}{''.join(map(_html, blocks))}</div>"


@singledispatch
def draw(subject: object, *arguments: Any) -> Array:
    """What a `plot` method calls. `core.plots` registers a function for records and for models."""
    raise NotImplementedError(f"a {type(subject).__name__} has no plot")


def _html(block: Block) -> str:
    if isinstance(block, Shown):
        return block._repr_html_()
    if isinstance(block, Verbatim):
        return block.text and f"<pre>{html.escape(block.text)}</pre>"
    if isinstance(block, str):
        return block and f"<p>{html.escape(block)}</p>"
    if not block.rows:
        return ""
    sides = ["left" if isinstance(cell, str) else "right" for cell in block.rows[0]]

    def line(tag: str, cells: Sequence[object]) -> str:
        pairs = zip(sides, map(_text, cells), strict=True)
        return "".join(f'<{tag} style="text-align:{side}">{text}</{tag}>' for side, text in pairs)

    rows = "".join(f"<tr>{line('td', row)}</tr>" for row in block.rows[:_MOST_ROWS])
    more = f"… and {len(block.rows) - _MOST_ROWS} more rows" * (len(block.rows) > _MOST_ROWS)
    head = f"<thead><tr>{line('th', block.header)}</tr></thead>"
    return f"<table>{head}<tbody>{rows}</tbody></table>{_html(more)}"


def _text(cell: object) -> str:
    if isinstance(cell, list | tuple):
        return " to ".join(map(_text, cell))
    if cell is None or cell != cell:
        return ""
    if isinstance(cell, Real) and not isinstance(cell, Integral):
        return f"{cell:.4g}"
    return html.escape(str(cell))


def progress_in_notebook(label: str) -> Callable[[Any], None]:
    """A callback for objects with `done` and `total`: a bar in a notebook, and else nothing.

    The bar is plain HTML, so it needs no widget extension, and it goes when all is done.
    """
    ipython = sys.modules.get("IPython")  # a notebook has imported it
    if ipython is None or getattr(ipython.get_ipython(), "kernel", None) is None:
        return lambda _: None
    handle, shown = ipython.display.display({"text/plain": ""}, raw=True, display_id=True), 0.0

    def update(state: Any) -> None:
        nonlocal shown
        if state.done >= state.total:
            handle.update({"text/plain": ""}, raw=True)
        elif time.monotonic() > shown + _SECONDS_BETWEEN_UPDATES:
            shown, text = time.monotonic(), f"{state.done}/{state.total} {label}"
            bar = f'<progress value="{state.done}" max="{state.total}"></progress> {text}'
            handle.update({"text/html": bar, "text/plain": text}, raw=True)

    return update
