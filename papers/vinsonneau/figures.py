"""Figures 4 and 5, from an hour of the emulator."""

from collections.abc import Iterator

from ...core.models.regenerative.equations import inside
from ..study import Cell, Figure, Panel, Series, emulated, observed
from .zone import DRAWN, fit, hour, rms

_TIME = "time (s)"
#: The error of d, with the pass mark of the suite: a twentieth of a weld's depth.
_WELD = 0.0, 1.5


def reconstruction() -> Iterator[Cell | Figure]:
    record, truth = hour(0, **DRAWN)
    shaped, sampled = fit(record), fit(record, disturbance="samples")
    time, u, y = record.time, record.u[:, 0], record.y[:, 0]
    ours = {name: signal[:, 0] for name, signal in shaped.signals.items()}
    true, free = truth.signals["weld_disturbance"][:, 0], sampled.signals["weld_disturbance"][:, 0]
    modelled, within = ours["weld_disturbance"], record.channels["weld"] > 0
    first = inside(shaped.welds[0], record.dt, len(record))
    shown = slice(max(first.start - 30, 0), first.stop + 30)
    recoveries = [
        Series("sample by sample", time[shown], free[shown]),
        Series("seven parameters", time[shown], modelled[shown], "dashed"),
        Series("true", time[shown][::10], true[shown][::10], "points"),
    ]
    temperatures = [
        Series("measured local", time, y),
        Series("estimated global", time, ours["global_temperature"], "dashed"),
    ]
    panels = [
        Panel(_TIME, "%", [Series("control", time, u)], "(a) control signal"),
        Panel(_TIME, "%", [Series("error", time, u - ours["u"])], "(b) its error"),
        Panel(_TIME, "°C", temperatures, "(c) temperatures"),
        Panel(_TIME, "°C", [Series("error", time, y - ours["y"])], "(d) local temperature's error"),
        Panel(_TIME, "%", [Series("disturbance", time, modelled)], "(e) weld disturbance"),
    ]
    noise = rms(truth.signals["noise"])
    left = rms(y - ours["y"]) / noise
    yield emulated(
        "Figure 4",
        "rms error of d in welds (%), seven parameters",
        None,
        rms((modelled - true)[within]),
        "The emulator's welds have this very shape.",
        right=_WELD,
    )
    yield emulated(
        "Figure 4",
        "rms error of d in welds (%), sample by sample",
        None,
        rms((free - true)[within]),
        f"{within.sum()} unknowns instead of {7 * len(shaped.welds)}, and no shape assumed.",
        right=_WELD,
    )
    yield observed(
        "Figure 5",
        "error of the local temperature over the sensor's noise",
        "good agreement",
        left,
        left < 1.1,
        "The model has the emulator's structure.",
    )
    yield Figure(
        "Figure 4",
        "The first weld, recovered in both ways.",
        [Panel(_TIME, "disturbance (%)", recoveries)],
    )
    yield Figure("Figure 5", "The signals after the closed-loop stage.", panels)
