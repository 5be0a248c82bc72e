"""A stress test in the terminal, as JSON, as Markdown and as a page."""

import math
from pathlib import Path
from typing import Any

import numpy as np
from rich.console import Console

from ..harness.storage.files import strict_json, write_keeping
from ..harness.stressing.breaking import Curve
from ..harness.stressing.campaign import Stress
from ..harness.workers.packing import versions
from .canvas import INK, Picture, colour, drawing, legend_above, logarithmic
from .page import Section, page, versions_line
from .scoreboard import FEWEST_SEEDS
from .tables import Table, escape_markdown, number, printable

_FORMAT = 1


def _grid(result: Stress) -> dict[str, list[Curve]]:
    grid: dict[str, list[Curve]] = {}
    for curve in result.curves:
        grid.setdefault(curve.fault, []).append(curve)
    return grid


def _severity(value: float, curve: Curve) -> str:
    if value == math.inf:
        return f"> {curve.severities[-1]:g}"
    return f"{float(f'{value:.2g}'):g}" if value else f"< {curve.severities[0]:.2g}"


def _marks(curve: Curve) -> str:
    return " *" * bool(curve.cause) + " silent" * ((curve.silent or 0) > 0.5)


def _point(curve: Curve) -> str:
    point, low, high = (_severity(each, curve) for each in (curve.breaking_point, *curve.interval))
    return point + ("" if low == high else f" ({low} to {high})") + _marks(curve)


def verdict(result: Stress) -> str:
    limit = f"median {result.metric} of {result.limit:g} over {len(result.seeds)} seeds"
    if not result.baseline:
        return "Nothing to stress: no estimator of this scenario gives a model of the plant."
    if not result.curves:
        return f"Nothing to stress: no estimator stays within a {limit} even without it."
    held: dict[str, int] = {}
    for curve in result.curves:
        held[curve.estimator] = held.get(curve.estimator, 0) + (curve.breaking_point == math.inf)
    counts = ", ".join(f"{name} {count}" for name, count in held.items())
    tried = len(_grid(result))
    return f"Limit: a {limit}. Faults withstood at every severity, of {tried} tried: {counts}."


def _tables(result: Stress) -> list[Table]:
    grid = _grid(result)
    names = [curve.estimator for curve in next(iter(grid.values()), [])]
    spread = "95% interval" if len(result.seeds) >= FEWEST_SEEDS else "range over the seeds"
    points = Table(
        f"Breaking points ({spread}); silent where most broken fits gave no warning",
        ["fault", "severity", *names],
    )
    for fault, curves in grid.items():
        points.add(fault, result.units[fault], *map(_point, curves))
    causes = Table("* Broken by failed trials", ["fault", "estimator", "commonest message"])
    for curve in result.curves:
        if curve.cause:
            causes.add(curve.fault, curve.estimator, curve.cause[:200])
    calm = Table("Without stress", ["estimator", f"median {result.metric}", "note"])
    for name, error in result.baseline.items():
        note = "already past the limit" if error > result.limit else ""
        calm.add(name, number(error), note, tone="bad" if note else "")
    left_out = Table("Not tried", ["fault or estimator", "why"])
    for name, reason in result.left_out.items():
        left_out.add(name, reason, tone="muted")
    return [
        table.without_empty_columns() for table in (points, causes, calm, left_out) if table.rows
    ]


def print_stress(result: Stress, console: Console) -> None:
    for table in _tables(result):
        console.print(table.for_terminal())
    console.print(printable(verdict(result)), style="bold")


def document(result: Stress) -> dict[str, Any]:
    """What ``--json`` prints, and what ``stress.json`` holds."""
    return {
        "format": _FORMAT,
        "versions": versions(),
        "scenario": result.scenario.table() | {"seeds": len(result.seeds)},
        "first_seed": result.seeds[0],
        "metric": result.metric,
        "limit": result.limit,
        "baseline": result.baseline,
        "left_out": result.left_out,
        "curves": [vars(curve) | {"unit": result.units[curve.fault]} for curve in result.curves],
    }


def _reach(curve: Curve, scale: tuple[float, float]) -> float:
    """How far along its ladder an estimator got, from 0 to 0.7; 1 where it never broke."""
    low, high = min(curve.severities[0], scale[0]), scale[1]
    if curve.breaking_point in (0, math.inf):
        return float(curve.breaking_point > 0)
    return 0.7 * math.log(curve.breaking_point / low) / math.log(high / low)


def _heat_map(result: Stress, grid: dict[str, list[Curve]]) -> Picture:
    caption = "The severity that breaks it. Red is early on that fault's scale, dark blue never. "
    caption += "Silent: most of the broken fits gave no warning."
    picture, rows = Picture("Breaking points", caption), list(grid.values())
    with drawing(picture, height=0.5 + 0.27 * len(rows)) as ((axes,),):
        reach = np.array(
            [[_reach(curve, result.scales[curve.fault]) for curve in row] for row in rows]
        )
        axes.pcolormesh(reach, cmap="RdYlBu", vmin=-0.25, vmax=1.25, edgecolors="white", lw=1)
        for (row, column), _ in np.ndenumerate(reach):
            curve = rows[row][column]
            text = _severity(curve.breaking_point, curve) + _marks(curve)
            axes.text(column + 0.5, row + 0.5, text, ha="center", va="center", color=INK)
        axes.set_yticks(np.arange(len(rows)) + 0.5, [printable(fault) for fault in grid])
        axes.set_xticks(np.arange(len(rows[0])) + 0.5, [printable(c.estimator) for c in rows[0]])
        axes.tick_params(length=0, labeltop=True, labelbottom=False)
        axes.tick_params(axis="x", labelrotation=45 if len(rows[0]) > 8 else 0)
        axes.invert_yaxis()
        axes.grid(False)
        axes.spines[:].set_visible(False)
    return picture


def _degradation(result: Stress, grid: dict[str, list[Curve]]) -> Picture:
    caption = (
        "The median error, with the middle half of the seeds shaded. "
        "A curve ends once it is clearly past the limit. "
        "One that leaves the top is off the scale, or its trials failed."
    )
    picture, columns = Picture("Degradation", caption), min(len(grid), 3)
    lowest = min(min(curve.lower_quartile) for curve in result.curves)
    bottom, top = max(min(lowest, result.limit) / 1.5, result.limit / 1e3), result.limit * 20
    with drawing(picture, -(-len(grid) // columns), columns, 2.1, sharey=True) as panels:
        for axes, (fault, curves) in zip(panels.flat, grid.items(), strict=False):
            legend = {"limit": axes.axhline(result.limit, color=INK, ls="--", lw=0.8)}
            for index, curve in enumerate(curves):
                lines = [curve.lower_quartile, curve.median, curve.upper_quartile]
                low, middle, high = np.clip(lines, bottom / 10, top * 10)
                axes.fill_between(
                    curve.severities, low, high, color=colour(index), alpha=0.13, lw=0
                )
                line = axes.plot(curve.severities, middle, ".-", color=colour(index), ms=4)[0]
                legend[printable(curve.estimator)] = line
            axes.set(title=printable(fault), ylim=(bottom, top))
            axes.set_xlabel(printable(result.units[fault]), fontsize=8)
            logarithmic(axes, "x")
            logarithmic(axes, "y")
        for axes in panels[:, 0]:
            axes.set_ylabel(result.metric)
        legend_above(panels[0, 0], legend)
    return picture


FILES = ("stress.json", "summary.md", "report.html")


def write_stress(result: Stress, folder: Path) -> Path:
    """Write the `FILES`, and return the last."""
    title, tables, grid = (
        f"plantbench stress: {result.scenario.name}",
        _tables(result),
        _grid(result),
    )
    head = [f"# {escape_markdown(title)}", escape_markdown(verdict(result))]
    maps, curves = ([_heat_map(result, grid)], [_degradation(result, grid)]) if grid else ([], [])
    sections = [Section("Where each estimator breaks", [*maps, *tables, *curves])]
    contents = (
        strict_json(document(result), indent=1),
        "\n\n".join([*head, *map(Table.markdown, tables)]) + "\n",
        page(title, verdict(result), bool(grid), sections, versions_line(versions())),
    )
    write_keeping(folder, dict(zip(FILES, contents, strict=True)))
    return folder / "report.html"
