"""Reproduced papers in the terminal, as JSON, as Markdown and as a page with their figures."""

import math
import re
from collections import Counter
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import Any

import numpy as np
from rich.console import Console

from ..harness.storage.files import strict_json, write_keeping
from ..harness.workers.packing import versions
from ..papers.reproduce import Reproduction, Result
from ..papers.study import Cell, Figure, Series, Verdict
from .canvas import Picture, colour, drawing, logarithmic
from .page import Block, Folded, Heading, Section, page, versions_line
from .tables import Table, escape_markdown, number

_FORMAT = 1
_MEANINGS = (
    "Reproduced: agrees within the tolerance. Corrected: agrees under a named reading that is not "
    "the printed one. Typical: a printed single run lies within our Monte-Carlo spread. Emulated: "
    "the paper's data or example are not to be had, and ours come from an emulator. Differs: see "
    "the note. In hindsight: a reading or a limit was chosen with our result in view. Unchecked: "
    "a wrong value would get the same verdict."
)
# A longer list of cells opens on a click.
_OPEN_ROWS = 15
_STYLES: dict[str, dict[str, Any]] = {
    "line": {},
    "dashed": {"linestyle": "--"},
    "points": {"linestyle": "", "marker": "o", "markersize": 3, "alpha": 0.7, "markeredgewidth": 0},
    "crosses": {"linestyle": "", "marker": "x", "markersize": 6},
    "steps": {"drawstyle": "steps-post"},
    "stems": {"linestyle": "", "marker": "o", "markersize": 4},
}


def passed(results: Sequence[Reproduction]) -> bool:
    return all(result.cells and not result.surprises for result in results)


def verdict(results: Sequence[Reproduction]) -> str:
    if passed(results):
        count = sum(len(result.results) for result in results)
        return f"All {count} tables, examples and claims come out as documented, for or against."
    if empty := [result.paper for result in results if not result.cells]:
        return f"Nothing was computed for {', '.join(empty)}."
    cells = sum(len(result.cells) for result in results)
    surprises = sum(len(result.surprises) for result in results)
    return f"{surprises} of {cells} cells do not have their documented verdict."


def _is_unchecked(cell: Cell) -> bool:
    return not cell.checked and cell.verdict is not Verdict.DIFFERS


def _surprising(cells: Sequence[Cell]) -> list[Cell]:
    return [cell for cell in cells if cell.verdict is not cell.documented]


def _overview(paper: Reproduction) -> Table:
    table = Table(paper.paper, ["printed", "cells", "finding"])
    for result in paper.results:
        cells, finding = result.cells, result.item.finding
        counts: Counter[str] = Counter(cell.verdict for cell in cells)
        counts["in hindsight"] = sum(bool(cell.hindsight) for cell in cells)
        counts["unchecked"] = sum(map(_is_unchecked, cells))
        tally, caveats = (
            ", ".join(f"{counts[name]} {name}" for name in names if counts[name])
            for names in (Verdict, ("in hindsight", "unchecked"))
        )
        if wrong := _surprising(cells):
            finding = f"NOT as documented in {len(wrong)} cell(s). Documented is: {finding}"
        tally += f" ({caveats})" * bool(caveats)
        table.add(result.item.title, tally, finding, tone="bad" if wrong else "")
    return table


def _note(cell: Cell) -> str:
    parts = ["Matches by construction." * cell.by_construction, cell.hindsight, cell.note]
    return " ".join(filter(None, parts))


def _digits(cell: Cell) -> int:
    """Enough to redo the comparison: down to the tolerance's second digit."""
    ratio = abs(cell.value / cell.tolerance) if cell.tolerance else 0.0
    return min(max(math.ceil(math.log10(ratio)) + 2, 3), 9) if 0 < ratio < math.inf else 4


def _printed(cell: Cell) -> str:
    mended = "" if cell.corrected is None else f" → {number(cell.corrected, 8)}"
    return number(cell.printed, 8) + mended


def _said(cell: Cell) -> str:
    if cell.verdict is not cell.documented:
        return f"{cell.verdict}, NOT {cell.documented}"
    unchecked = _is_unchecked(cell)
    return cell.verdict + " in hindsight" * bool(cell.hindsight) + ", unchecked" * unchecked


def _listed(cells: Sequence[Cell]) -> Iterator[Table]:
    """A row for each cell."""
    header = ["cell", "printed", "ours", "emulator's truth", "tolerance", "verdict", "note"]
    for name in dict.fromkeys(cell.table for cell in cells):
        table, last = Table(name, header), ""
        for cell in (each for each in cells if each.table == name):
            note, last = "as above" if last and last == _note(cell) else _note(cell), _note(cell)
            ours = [number(value, _digits(cell)) for value in (cell.value, cell.expected)]
            figures = _printed(cell), *ours, number(cell.tolerance, 2)
            table.add(
                cell.cell, *figures, _said(cell), note, tone="bad" if _surprising([cell]) else ""
            )
        yield table.without_empty_columns()


def _as_printed(result: Result) -> tuple[Table, list[Cell]]:
    """The paper's own rows and columns, with ours below each row; and the cells that are left."""
    grid: dict[str, dict[str, Cell]] = {}
    others = []
    for cell in result.cells:
        if result.item.layout and (place := re.fullmatch(result.item.layout, cell.cell)):
            column = place["column"] + place.groupdict().get("more", "").lstrip(": ")
            grid.setdefault(place["row"], {})[column] = cell
        else:
            others.append(cell)
    columns = list(dict.fromkeys(column for row in grid.values() for column in row))
    table = Table("As printed, with ours below; ≠ marks what differs", ["", "", *columns])
    for name, row in grid.items():
        cells = [row.get(column) for column in columns]
        table.add(name, "printed", *(_printed(c) if c else "" for c in cells), tone="muted")
        ours = (
            "≠ " * (c.verdict is Verdict.DIFFERS) + number(c.value, _digits(c)) if c else ""
            for c in cells
        )
        table.add("", "ours", *ours, tone="bad" if _surprising([*row.values()]) else "")
    return table, others


def print_papers(results: Sequence[Reproduction], console: Console) -> None:
    """The findings, and any cell that is not as documented. The files have every cell."""
    for result in results:
        console.print(f"{result.citation}\n", style="bold")
        for table in (_overview(result), *_listed(result.surprises)):
            console.print(table.for_terminal())
    console.print(f"{_MEANINGS}\n")
    console.print(verdict(results), style="bold green" if passed(results) else "bold red")


def document(results: Sequence[Reproduction]) -> dict[str, Any]:
    """What ``--json`` prints, and what ``cells.json`` holds."""
    cells = [
        {"paper": result.paper, **vars(cell), "checked": cell.checked, "note": _note(cell)}
        for result in results
        for cell in result.cells
    ]
    findings = [
        {
            "paper": result.paper,
            "title": each.item.title,
            "finding": each.item.finding,
            "as_documented": not _surprising(each.cells),
        }
        for result in results
        for each in result.results
    ]
    head = {"format": _FORMAT, "passed": passed(results), "versions": versions()}
    return head | {"findings": findings, "cells": cells}


def _markdown(results: Sequence[Reproduction]) -> str:
    overviews = [_overview(result).markdown() for result in results]
    parts = ["# plantbench reproduce", verdict(results), *overviews, _MEANINGS]
    for paper in results:
        parts.append(f"## {escape_markdown(paper.citation)}")
        for result in paper.results:
            tables = [_as_printed(result)[0], *_listed(result.cells)]
            parts.append(f"### {escape_markdown(result.item.title)}")
            parts += [table.markdown() for table in tables if table.rows]
    return "\n\n".join(parts) + "\n"


def _draw_series(axes: Any, series: Series, shade: str) -> None:
    axes.plot(series.x, series.y, color=shade, label=series.label, **_STYLES[series.style])
    if series.style == "stems":
        axes.vlines(series.x, 0, series.y, color=shade)


def draw(figure: Figure) -> Picture:
    picture, rows = Picture(figure.title, figure.caption), -(-len(figure.panels) // figure.columns)
    with drawing(picture, rows, figure.columns, 2.9 if rows == 1 else 2.2) as grid:
        for axes, panel in zip(grid.flat, figure.panels, strict=False):
            for index, series in enumerate(panel.series):
                _draw_series(axes, series, colour(index))
            axes.set(xlabel=panel.xlabel, ylabel=panel.ylabel, title=panel.title)
            if all(np.asarray(series.x).dtype.kind == "i" for series in panel.series):
                axes.locator_params(axis="x", integer=True)
            if panel.y_range:
                axes.set_ylim(panel.y_range)
            for which in "x" * panel.log_x + "y" * panel.log_y:
                logarithmic(axes, which)
            if any(series.label for series in panel.series):
                axes.legend(fontsize=8, frameon=True, edgecolor="none")
    return picture


def _blocks(result: Result) -> Iterator[Block]:
    yield from (Heading(result.item.title), result.item.finding)
    grid, others = _as_printed(result)
    shown = others if len(others) <= _OPEN_ROWS else []
    yield grid
    yield from _listed([c for c in result.cells if c in shown or _surprising([c])])
    if len(shown) < len(result.cells):
        summary = f"All {len(result.cells)} cells, with tolerances and notes"
        yield Folded(summary, list(_listed(result.cells)))
    yield from map(draw, result.figures)


def _html(results: Sequence[Reproduction]) -> str:
    sections = [Section("Findings", [*map(_overview, results), _MEANINGS])]
    for paper in results:
        content = [block for result in paper.results for block in _blocks(result)]
        placed = {figure.title for result in paper.results for figure in result.figures}
        content += [draw(figure) for figure in paper.figures if figure.title not in placed]
        sections.append(Section(paper.paper, [paper.citation, *content]))
    footer = versions_line(versions())
    return page("plantbench reproduce", verdict(results), passed(results), sections, footer)


FILES = ("cells.json", "summary.md", "report.html")


def write_papers(results: Sequence[Reproduction], folder: Path) -> Path:
    """Write the `FILES`, and return the last."""
    contents = strict_json(document(results), indent=1), _markdown(results), _html(results)
    write_keeping(folder, dict(zip(FILES, contents, strict=True)))
    return folder / "report.html"
