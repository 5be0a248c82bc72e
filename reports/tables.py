"""A table of plain text, and its form in the terminal and in Markdown."""

import math
import re
from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Any, Literal

import rich.box
import rich.table
from rich.text import Text

Tone = Literal["", "good", "bad", "muted"]
_COLOURS = {"": "", "good": "green", "bad": "bold red", "muted": "dim"}


@dataclass
class Table:
    title: str
    header: Sequence[str]
    rows: list[Sequence[str]] = field(default_factory=list)
    tones: list[Tone] = field(default_factory=list)

    def add(self, *cells: str, tone: Tone = "") -> None:
        self.rows.append([printable(cell) for cell in cells])
        self.tones.append(tone)

    def without_empty_columns(self) -> "Table":
        kept = [index for index in range(len(self.header)) if any(row[index] for row in self.rows)]
        rows: list[Sequence[str]] = [[row[index] for index in kept] for row in self.rows]
        return Table(self.title, [self.header[index] for index in kept], rows, self.tones)

    def for_terminal(self) -> rich.table.Table:
        table = rich.table.Table(
            title=Text(printable(self.title)), title_justify="left", title_style="bold",
            box=rich.box.SIMPLE_HEAD, pad_edge=False, collapse_padding=True,
        )  # fmt: skip
        for name in self.header:
            table.add_column(Text(printable(name)), overflow="fold")
        for row, tone in zip(self.rows, self.tones, strict=True):
            table.add_row(*map(Text, row), style=_COLOURS[tone])
        return table

    def markdown(self) -> str:
        lines = [[escape_markdown(cell) for cell in row] for row in (self.header, *self.rows)]
        lines.insert(1, ["---"] * len(self.header))
        body = "\n".join(f"| {' | '.join(line)} |" for line in lines)
        return f"**{escape_markdown(self.title)}**\n\n{body}" if self.title else body


def printable(text: str) -> str:
    """On one line and without control characters, which terminals obey and XML forbids."""
    return re.sub(r"[\x00-\x1f\x7f-\x9f\ud800-\udfff\ufffe\uffff]", " ", text)


def escape_markdown(text: str) -> str:
    """Text that stays text. An underscore inside a word is harmless, and left readable."""
    plain = printable(text).replace("&", "&amp;").replace("<", "&lt;").replace(">", "&gt;")
    return re.sub(r"([\\`*\[\]|#~$]|(?<![^\W_])_|_(?![^\W_]))", r"\\\1", plain)


def number(value: Any, digits: int = 4) -> str:
    """A figure for a table; empty where there is none."""
    if value is None or isinstance(value, str):
        return value or ""
    return "" if math.isnan(value) else f"{value:.{digits}g}"
