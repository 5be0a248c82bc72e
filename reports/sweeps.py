"""The picture of a sweep: each estimator's score against the swept value."""

from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np

from ..core.arrays import Array
from ..harness.results import CaseResult, case_title
from ..harness.statistics import present, quantile
from .canvas import COLOURS, Picture, drawing, legend_above, logarithmic
from .plots import colours_of
from .tables import printable

_PANELS = 6


def sweep_pictures(cases: Sequence[CaseResult]) -> Iterator[Picture]:
    """Along the swept number with the most values, with a panel for each setting of the others."""
    first = next((case for case in cases if case.ranking), None)
    if first is None or first.rank_by is None:
        return
    metric = first.rank_by
    steps = {
        path: len({case.values[path] for case in cases})
        for path in first.values
        if all(type(case.values[path]) in (int, float) for case in cases)
    }
    if max(steps.values(), default=0) < 2:
        return
    path = max(steps, key=steps.__getitem__)
    panels: dict[str, list[CaseResult]] = {}
    for case in sorted(cases, key=lambda case: case.values[path]):
        others = {key: value for key, value in case.values.items() if key != path}
        panels.setdefault(case_title("", others).removeprefix(", "), []).append(case)
    is_rate = any(place.statistic == "mean" for place in first.ranking)
    caption = "The mean." if is_rate else "The median, with the middle half of the seeds shaded."
    caption += " A failed trial counts as the worst; an infinite score leaves a gap."
    shown = dict(list(panels.items())[:_PANELS])
    colours = dict(list(colours_of(first).items())[: len(COLOURS)])
    if len(shown) < len(panels) or len(colours) < len(first.groups):
        caption += f" At most {_PANELS} panels and {len(COLOURS)} estimators are drawn."
    picture, columns = Picture("Along the sweep", caption), min(len(shown), 3)
    legend: dict[str, Any] = {}
    with drawing(picture, -(-len(shown) // columns), columns, 2.8, sharey=True) as grid:
        lowest = np.inf
        for axes, (title, members) in zip(grid.flat, shown.items(), strict=False):
            along = [case.values[path] for case in members]
            for index, (name, shade) in enumerate(colours.items()):
                size = 5 + 2 * (len(colours) - 1 - index) ** 0.7  # so that equal scores all show
                low, middle, high = np.transpose([_band(c, name, metric, is_rate) for c in members])
                if np.isfinite(middle).any():
                    lowest = min(lowest, np.nanmin([*low, *middle]))
                    axes.fill_between(along, low, high, color=shade, alpha=0.13, lw=0)
                    legend[printable(name)] = axes.plot(along, middle, "o-", color=shade, ms=size)[
                        0
                    ]
            axes.set(title=printable(title), xlabel=printable(path))
            if 0 < 10 * along[0] <= along[-1]:
                logarithmic(axes, "x")
        if "error" in metric and 0 < lowest < np.inf:
            logarithmic(grid[0, 0], "y")
        for axes in grid[:, 0]:
            axes.set_ylabel(printable(metric))
        legend_above(grid[0, 0], legend)
    if legend:
        yield picture


def _band(case: CaseResult, name: str, metric: str, is_rate: bool) -> Array:
    """The lower quartile, the value that is ranked, and the upper quartile; NaN for infinity."""
    place = next((place for place in case.ranking if place.estimator == name), None)
    if place is None or case.rank_by != metric:
        return np.full(3, np.nan)
    group = case.groups[name]
    worst = np.inf if case.better[metric.partition(":")[0]] == "lower" else -np.inf
    values = present(np.where(group.is_failed, worst, group.values(metric)))
    low, high = (np.nan if is_rate else quantile(values, share) for share in (0.25, 0.75))
    band = np.array([low, place.value, high])
    return np.where(np.isfinite(band), band, np.nan)
