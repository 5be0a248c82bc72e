"""The pictures of one case."""

from collections.abc import Iterator
from typing import Any, TypeVar

import numpy as np

from ..core.arrays import Array
from ..harness.results import CaseResult
from ..harness.table import Group
from .canvas import COLOURS, INK, Picture, colour, drawing, legend_above, logarithmic, time_unit
from .detectors import is_detector, watches
from .scoreboard import best_first
from .tables import printable

T = TypeVar("T")

# More would make a picture unreadable.
_CHANNELS, _PATHS, _FANS, _CLOUDS = 4, 4, 6, 6


def colours_of(case: CaseResult) -> dict[str, str]:
    """The same from case to case while there are colours for all; else in the order of rank."""
    names = case.groups if len(case.groups) <= len(COLOURS) else best_first(case)
    return {name: colour(index) for index, name in enumerate(names)}


def pictures(case: CaseResult, exhibit: dict[str, Any] | None) -> Iterator[Picture]:
    groups = [case.groups[name] for name in best_first(case) if case.groups[name].counts["ok"]]
    colours = colours_of(case)
    if exhibit is not None:
        yield sample_record(exhibit)
    metrics = dict.fromkeys([case.rank_by or "", "response_error", "validation_fit"])
    yield from _distributions(groups, list(metrics), colours)
    if exhibit is not None:
        yield from watches([each for each in groups if is_detector(each)], exhibit)
        yield from _bode_fans([each for each in groups if not is_detector(each)], exhibit, colours)
    yield from _clouds(groups, colours)


def sample_record(exhibit: dict[str, Any]) -> Picture:
    picture = Picture("A sample record", f"Seed {exhibit['seed']}, as the estimators got it.")
    outputs, inputs = exhibit["outputs"][:_CHANNELS], exhibit["inputs"][:_CHANNELS]
    if len(outputs + inputs) < len(exhibit["outputs"] + exhibit["inputs"]):
        picture.caption += f" Only the first {_CHANNELS} inputs and outputs are drawn."
    end = max(signal["time"][-1] for signal in outputs)
    unit, label = time_unit(end)
    kinds = list(dict.fromkeys(event["kind"] for event in exhibit["events"]))
    legend = {}
    with drawing(picture, len(outputs + inputs), height=1.4, sharex=True) as grid:

        def line(axes: Any, signal: dict[str, Any], shade: str) -> Any:
            values = np.array(signal["values"], dtype=float)
            return axes.plot(np.array(signal["time"]) / unit, values, color=shade, lw=0.7)[0]

        for axes, signal in zip(
            grid[: len(outputs), 0], exhibit.get("references", []), strict=False
        ):
            legend["reference"] = line(axes, signal, "#b4bcc8")
        for axes, signal in zip(grid[:, 0], outputs + inputs, strict=True):
            line(axes, signal, INK)
            axes.set_ylabel(printable(signal["name"] + (signal["unit"] and f" ({signal['unit']})")))
            for event in exhibit["events"]:
                shade, start = colour(1 + kinds.index(event["kind"])), event["start"] / unit
                legend[printable(event["kind"])] = axes.axvline(start, color=shade)
                if event["fault"] or event["stop"] is not None:
                    stop = end if event["stop"] is None else event["stop"]
                    axes.axvspan(start, stop / unit, color=shade, alpha=0.1, lw=0)
            if exhibit["held_out_from"] is not None:
                span = exhibit["held_out_from"] / unit, end / unit
                legend["held out"] = axes.axvspan(*span, color=colour(0), alpha=0.1, lw=0)
                picture.caption = "Estimators got the part that is not shaded."
        grid[-1, 0].set_xlabel(label)
        legend_above(grid[0, 0], legend)
    return picture


def _dots(count: int) -> dict[str, float]:
    """The fewer they are, the bolder."""
    return {"alpha": 0.8, "ms": 7, "mew": 0} if count < 40 else {"alpha": 0.5, "ms": 5, "mew": 0}


def _distributions(
    groups: list[Group], metrics: list[str], colours: dict[str, str]
) -> Iterator[Picture]:
    metrics = [metric for metric in metrics if any(metric in group.columns for group in groups)]
    if not metrics or len(groups[0].rows) < 2:
        return
    picture = Picture(
        "Errors over the seeds",
        "A dot for each of the first 300 seeds; the bar spans the middle half, with the median. "
        "Failed trials and scores off the scale are counted at the right.",
    )
    with drawing(picture, 1, len(metrics), 0.6 + 0.36 * len(groups), sharey=True) as grid:
        for axes, metric in zip(grid[0], metrics, strict=True):
            floor = -100 if metric == "validation_fit" else -np.inf
            shown = []
            for row, group in enumerate(groups):
                scores = group.values(metric)
                values = scores[np.isfinite(scores)]
                dots = values[values >= floor]
                hidden = int((~np.isnan(scores)).sum()) - len(dots) + group.failed
                if hidden:
                    place = axes.get_yaxis_transform()
                    axes.text(
                        1.01, row, f"+{hidden}", transform=place, va="center", color="#b3261e"
                    )
                if dots.size:
                    shown.append(dots)
                    jitter = (np.arange(len(dots[:300])) * 0.618 % 1 - 0.5) * 0.6
                    shade = colours[group.estimator]
                    axes.plot(dots[:300], row + jitter, ".", color=shade, **_dots(len(dots)))
                    low, middle, high = np.maximum(np.quantile(values, [0.25, 0.5, 0.75]), floor)
                    axes.plot([low, high], [row, row], color=INK, lw=2)
                    axes.plot(middle, row, "|", color=INK, ms=13, mew=2)
            if "error" in metric and shown and np.concatenate(shown).min() > 0:
                logarithmic(axes, "x")
            axes.set_xlabel(printable(metric) + (" (%)" if metric == "validation_fit" else ""))
        grid[0, 0].set_yticks(range(len(groups)), [printable(each.estimator) for each in groups])
        grid[0, 0].set_ylim(len(groups) - 0.5, -0.5)
    yield picture


def _distinct(names: list[str], colours: dict[str, str], values: dict[str, T]) -> dict[str, T]:
    """The values of the first few names that differ in colour."""
    first: dict[str, str] = {}
    for name in names:
        first.setdefault(colours[name], name)
    return {name: values[name] for name in list(first.values())[:_FANS]}


def _response(flat: Any, frequencies: int) -> Array:
    """Shape (frequencies, paths), from real and imaginary parts in turn."""
    return np.array(flat, dtype=float).view(complex).reshape(frequencies, -1)


def _bode_fans(
    groups: list[Group], exhibit: dict[str, Any], colours: dict[str, str]
) -> Iterator[Picture]:
    omega = np.array(exhibit["omega"])
    fans = {
        group.estimator: [_response(c, len(omega)) for c in group.rows["curve"] if c is not None]
        for group in groups
    }
    fans = _distinct([name for name, curves in fans.items() if curves], colours, fans)
    if not fans:
        return
    true = exhibit["true_response"] and _response(exhibit["true_response"], len(omega))
    anchor = next(iter(fans.values()))[0] if true is None else true
    paths = [f"{u['name']} → {y['name']}" for y in exhibit["outputs"] for u in exhibit["inputs"]]
    caption = f"The estimates of the first seeds, for up to {_FANS} of the best estimators."
    if len(paths) > _PATHS:
        caption += f" Only the first {_PATHS} of {len(paths)} paths are drawn."
    picture, legend = Picture("Frequency responses", caption), {}
    with (
        drawing(picture, 2, len(paths[:_PATHS]), 2.0, sharex=True) as grid,
        np.errstate(all="ignore"),
    ):
        for path, (gain, phase) in enumerate(grid.T):
            home = np.unwrap(np.angle(anchor[:, path]))

            def draw(curve: Array, home: Array = home, path: int = path, **style: Any) -> Any:
                angle = np.unwrap(np.angle(curve[:, path]))
                angle -= 2 * np.pi * np.round((angle[0] - home[0]) / (2 * np.pi))
                grid[1, path].plot(omega, np.degrees(angle), **style)
                return grid[0, path].plot(omega, 20 * np.log10(np.abs(curve[:, path])), **style)[0]

            for name, curves in reversed(fans.items()):
                for curve in curves:
                    draw(curve, color=colours[name], alpha=max(0.3, 1 / len(curves)), lw=0.8)
            legend = {
                printable(name): gain.plot([], [], color=colours[name], lw=2)[0] for name in fans
            }
            if true is not None:
                legend["truth"] = draw(true, color=INK, lw=1.4, ls="--")
            gain.set_title(printable(paths[path]))
            phase.set_xlabel("frequency (rad/s)")
            logarithmic(phase, "x")
        grid[0, 0].set_ylabel("gain (dB)")
        grid[1, 0].set_ylabel("phase (degrees)")
        legend_above(grid[0, 0], legend)
    yield picture


def _clouds(groups: list[Group], colours: dict[str, str]) -> Iterator[Picture]:
    """Each estimator's parameters two by two; estimators with the same pair share a panel."""
    known = {
        group.estimator: [
            c[6:] for c in group.columns if c.startswith("truth:") and c[6:] != "offset"
        ]
        for group in groups
    }
    if len(groups) > len(COLOURS):
        known = _distinct([name for name in known if known[name]], colours, known)
        groups = [group for group in groups if group.estimator in known]
    pairs: dict[frozenset[str], tuple[str, str]] = {}
    for names in known.values():
        for pair in zip(names[::2], [*names[1::2], *names[:1]], strict=False):
            if pair[0] != pair[1]:
                pairs.setdefault(frozenset(pair), pair)
    shown = list(pairs.values())[:_CLOUDS]
    if not shown or len(groups[0].rows) < 2:
        return
    columns = min(len(shown), 3)
    caption = "A dot for each seed, and a cross at the truth."
    picture, legend = Picture("Parameter clouds", caption), {}
    with drawing(picture, -(-len(shown) // columns), columns, 2.8) as grid:
        for axes, pair in zip(grid.flat, shown, strict=False):
            members = [group for group in groups if set(pair) <= set(known[group.estimator])]
            truths = [np.array([each.values(f"truth:{name}") for name in pair]) for each in members]
            point = np.nanmax(np.hstack(truths), axis=1)
            varies = not np.allclose(point, np.nanmin(np.hstack(truths), axis=1), atol=0)
            for group, truth in zip(members, truths, strict=True):
                cloud = np.array([group.values(f"param:{name}") for name in pair]) - varies * truth
                style = {"color": colours[group.estimator], **_dots(cloud.shape[1])}
                legend[printable(group.estimator)] = axes.plot(*cloud[:, :400], ".", **style)[0]
            cross = axes.plot(*point * (not varies), "+", color=INK, ms=14, mew=1.8)[0]
            labels = [printable(name) + " - truth" * varies for name in pair]
            axes.set(xlabel=labels[0], ylabel=labels[1])
            axes.locator_params(nbins=5)
        legend_above(grid[0, 0], legend | {"truth": cross})
    yield picture
