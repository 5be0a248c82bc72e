"""Section IV-B: the furnace, identified in closed loop and validated on two other tests."""

from collections import defaultdict
from collections.abc import Iterator

import numpy as np

from ...core.maths.criteria import fit_percent
from ...estimators.continuous.closed_loop import LoopDecomposition, TailorMade
from ...estimators.continuous.methods import PartialMoments
from ...estimators.continuous.simulation import simulate_loop
from ...estimators.controller import ControllerIdentification
from ...plants.electric_furnace.furnace import ElectricFurnace
from ..study import Cell, Figure, Panel, emulated
from .logs import HOUR, SEEDS, curve, log

#: FIT, then G in K/% and the time constants, which are read as hours.
_TABLE_IV = {
    "IVCTRPM": (96, 18.13, 1.1329, 0.2333, 4.6595),
    "TM": (98, 17.56, 0.98, 0.23, 4.65),
    "OE-CLD": (98, 18.37, 1.1372, 0.2337, 4.9175),
}
_TABLE_V = {2: {"TM": 96.4, "OE-CLD": 96.3}, 3: {"TM": 98.3, "OE-CLD": 98.2}}
_COLUMNS = {"gain": ("G", 1.0), "tz1": ("τz", HOUR), "tp1": ("τp1", HOUR), "tp2": ("τp2", HOUR)}
_BARE, _BEST = "bare set point", "true model"
#: Of a parameter, as a share; it is the pass mark of the suite.
_TOLERANCE = 0.03


def furnace_model() -> list[Cell | Figure]:
    """Tables IV and V, and Figures 13 to 15."""
    methods = {
        "IVCTRPM": PartialMoments(form="time-constants"),
        "TM": TailorMade(),
        "OE-CLD": LoopDecomposition(),
    }
    runs: dict[tuple[str, str | int], list[float]] = defaultdict(list)
    figures = []
    for seed in range(SEEDS):
        tests = {test: log(test, seed) for test in (1, 2, 3)}
        controller = ControllerIdentification().fit(tests[1])
        known = tests[1].replace(controller=controller.law)
        models = {name: method.fit(known) for name, method in methods.items()}
        for name, model in models.items():
            for parameter in _COLUMNS:
                runs[name, parameter].append(model.parameters[parameter])
        for test, record in tests.items():
            assert record.r is not None
            outputs = {name: simulate_loop(m, record, controller).y for name, m in models.items()}
            outputs[_BARE] = record.r
            for name, output in outputs.items():
                runs[name, test].append(fit_percent(record.y, output)[0])
            # The sensor's noise and its rounding are all that a right model leaves.
            plant = ElectricFurnace()
            noise = np.hypot(plant.noise_sd, plant.resolution / np.sqrt(12))
            runs[_BEST, test].append(100 * (1 - noise / record.y.std()))
            if not seed:
                levels = [curve(name, y, "dashed") for name, y in outputs.items()]
                errors = [curve(name, record.y - y) for name, y in outputs.items()]
                panels = [
                    Panel("hours", "°C", [*levels, curve("measured", record.y)]),
                    Panel("hours", "measured less simulated, K", errors),
                ]
                caption = f"Test {test}, and each model's loop run from the set point alone."
                figures.append(Figure(f"Figure {12 + test}", caption, panels, columns=2))
    return [*_cells(runs), *figures]


def _cells(runs: dict[tuple[str, str | int], list[float]]) -> Iterator[Cell]:
    def fit(table: str, cell: str, printed: float | None, name: str, test: int) -> Cell:
        note = f"The bare set point scores {np.median(runs[_BARE, test]):.1f}."
        ours, best = (float(np.median(runs[key, test])) for key in (name, _BEST))
        if name == _BARE:
            note = "No model at all: the set point taken for the temperature."
            return emulated(table, cell, printed, ours, note)
        # The loop passes a little of the noise back, for which half as much again is allowed.
        return emulated(table, cell, printed, ours, note, right=(best, (100 - best) / 2))

    for name, (printed_fit, *printed) in _TABLE_IV.items():
        yield fit("Table IV", f"{name}: FIT", printed_fit, name, 1)
        columns = zip(printed, _TABLE_IV["OE-CLD"][1:], _COLUMNS.items(), strict=True)
        for value, true, (parameter, (symbol, unit)) in columns:
            ours = np.array(runs[name, parameter]) / unit
            note = (
                f"Median of {SEEDS} runs, sd {ours.std(ddof=1):.2g}. The emulator is calibrated to "
                "the row OE-CLD, so this tests the method and not the paper."
            )
            median, calibrated = float(np.median(ours)), name == "OE-CLD"
            yield emulated(
                "Table IV",
                f"{name}: {symbol}",
                value,
                median,
                note,
                calibrated,
                right=(true, _TOLERANCE * true),
            )
    yield fit("Table IV", f"{_BARE}: FIT", None, _BARE, 1)
    for test, row in _TABLE_V.items():
        for name in (*row, _BARE):
            yield fit("Table V", f"test {test}, {name}: FIT", row.get(name), name, test)
