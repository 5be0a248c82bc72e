"""Section III: the power soft sensor."""

from collections.abc import Iterator

import numpy as np

from ...core.models.power import PowerModel
from ...core.record import Record
from ...estimators.power import PowerSensor
from ..study import Cell, Figure, Panel, Series, compared, emulated
from .logs import SEEDS, curve, log

_TABLE_I = {"estimation": (0.22, 3.38, 9.68, 9.90), "validation": (0.22, 3.29, 9.75, 9.96)}
_COLUMNS = ("mean, least squares", "mean, theory", "max, least squares", "max, theory")
_NOTES = (
    "The meter's noise and outliers are calibrated to this figure.",
    "It follows from the two printed lines and from the range of u, which is ours.",
    *["The bound for outliers sets it. The text's 5% holds for the means alone."] * 2,
)
#: The meter's outliers leave the slope of one run a standard deviation of about 0.001 kW/%.
_SLOPE = 0.001
#: In %: five standard errors of the mean error of one run, which the outliers set.
_MEAN_ERROR = 0.05


def _errors(record: Record, fitted: PowerModel, theory: PowerModel) -> list[float]:
    """A row of Table I, in % of the reading. Errors above 10% count as the outliers."""
    meter = record.channels["power"]
    errors = [100 * np.abs(model.power(record) / meter - 1) for model in (fitted, theory)]
    kept = [each[each < 10] if each.min() < 10 else each for each in errors]
    return [float(summary(each)) for summary in (np.mean, np.max) for each in kept]


def power_sensor() -> Iterator[Cell | Figure]:
    """Table I and Figures 4 to 8."""
    lines, rows = [], []
    for seed in reversed(range(SEEDS)):
        tests = log(1, seed), log(2, seed)
        fitted = PowerSensor().fit(tests[0])
        theory = PowerSensor(method="theoretical", rated_power=12 * 12.0).fit(tests[0])
        lines.append([fitted.power_slope, fitted.power_offset])
        rows.append([_errors(test, fitted, theory) for test in tests])
    slope, offset = np.mean(lines, axis=0)
    note = "The emulator's dimmer is this line."
    yield compared(
        "Section III",
        "theoretical slope",
        1.44,
        theory.power_slope,
        0.005,
        note="Twelve resistances of 12 kW over 100%.",
        by_construction=True,
    )
    yield emulated(
        "Section III", "least-squares slope", 1.506, slope, note, True, right=(1.506, _SLOPE)
    )
    yield emulated(
        "Section III",
        "least-squares offset",
        -0.9117,
        offset,
        note,
        True,
        right=(-0.9117, 100 * _SLOPE),
    )
    # The same errors for the dimmer's true line, and for the line through the rated power.
    true, rated = PowerModel(power_slope=1.506, power_offset=-0.9117), PowerModel(power_slope=1.44)
    best = [_errors(test, true, rated) for test in tests]
    for (test, printed), ours, exact in zip(
        _TABLE_I.items(), np.mean(rows, axis=0), best, strict=True
    ):
        for column, (name, why) in enumerate(zip(_COLUMNS, _NOTES, strict=True)):
            cell = f"{test}: {name}"
            right = (exact[column], _MEAN_ERROR) if name.startswith("mean") else None
            yield emulated(
                "Table I", cell, printed[column], ours[column], why, column != 1, right=right
            )
    yield _signals(tests[0])
    yield from _figures(tests, fitted, theory)


def _signals(record: Record) -> Figure:
    assert record.r is not None
    panels = [
        Panel("hours", "°C", [curve("zone 1", record.y), curve("set point", record.r, "dashed")]),
        Panel("hours", "control signal, %", [curve("u", record.u)]),
        Panel("hours", "power, kW", [curve("meter", record.channels["power"])]),
    ]
    return Figure("Figure 4", "A free-load test of the emulator.", panels)


def _figures(tests: tuple[Record, Record], fitted: PowerModel, theory: PowerModel) -> list[Figure]:
    figures = []
    for record, title, name in zip(tests, ("5 and 6", "7 and 8"), _TABLE_I, strict=True):
        u, meter = record.u[::6, 0], record.channels["power"]
        ends, models = np.array([u.min(), u.max()]), {"least squares": fitted, "theory": theory}
        lines = [Series(label, ends, model.power(ends)) for label, model in models.items()]
        curves = [curve(label, model.power(record)) for label, model in models.items()]
        panels = [
            Panel("control signal, %", "kW", [Series("meter", u, meter[::6], "points"), *lines]),
            Panel("hours", "kW", [curve("meter", meter), *curves]),
        ]
        caption = f"The meter and both soft sensors on the {name} data."
        figures.append(Figure(f"Figures {title}", caption, panels, columns=2))
    return figures
