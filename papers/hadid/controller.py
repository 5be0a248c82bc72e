"""Section IV-A: the controller."""

import itertools
from collections.abc import Iterator

import numpy as np

from ...core.maths.criteria import fit_percent
from ...core.models.controller import ControllerModel
from ...estimators.controller import ControllerIdentification
from ..study import Cell, Figure, Panel, Verdict, compared, emulated
from .logs import SEEDS, curve, log

_TABLE_II = {
    1: (2.2e-2, 5.5e-3, 0.0, 98.4),
    2: (2.3e-2, 9.7e-3, 1.1e-2, 97.9),
    3: (2.3e-2, 9.2e-3, 1.1e-2, 97.4),
}
_TABLE_III = {"r0": 0.02, "r1": -1.7e-3, "r2": 0.011, "s1": -0.677, "s2": -0.321}
#: Half a unit of each coefficient's last printed digit, and of each moment's at S = 2.
_ROUNDING, _MOMENT_ROUNDING = (5e-3, 5e-5, 5e-4, 5e-4, 5e-4), (5e-4, 5e-5, 5e-4)
#: How closely the moments must be found: about as closely as Table II prints them.
_MOMENT_SHARE = 0.05


def _printed_moments() -> Iterator[Cell]:
    """The row S = 2 follows from Table III, so it needs no data."""
    signs = np.array([(0,) * 5, *itertools.product((-1, 1), repeat=5)])
    exact, *corners = (
        ControllerModel(num=values[:3], den=np.append(1, values[3:])).moments()
        for values in list(_TABLE_III.values()) + signs * _ROUNDING
    )
    tolerances = np.abs(np.array(corners) - exact).max(axis=0) + _MOMENT_ROUNDING
    note = (
        "From Table III, once equation 7 has binomial coefficients in α and β, and a minus sign. "
        "The tolerance is the rounding of both tables; r0 has one digit."
    )
    for n in range(3):
        yield compared(
            "Table II",
            f"S = 2: M{n} from Table III",
            _TABLE_II[2][n],
            exact[n],
            tolerances[n],
            Verdict.CORRECTED,
            note,
        )


def controller() -> Iterator[Cell | Figure]:
    """Tables II and III, and Figure 10."""
    records = [log(1, seed) for seed in range(SEEDS)]
    yield from _printed_moments()
    values = np.array(list(_TABLE_III.values()))
    true = ControllerModel(num=values[:3], den=np.append(1, values[3:])).moments()
    for order, printed in _TABLE_II.items():
        models = [ControllerIdentification(order=order).fit(record) for record in records]
        moments = np.median([model.moments() for model in models], axis=0)
        for n in range(3):
            fixed = order == 2 or (order, n) == (1, 2)
            note = "The emulator runs the controller of Table III."
            if order == 1:
                note = (
                    "Zero for any first-order controller." if fixed else "It depends on the data."
                )
            right = (true[n], _MOMENT_SHARE * true[n]) if order > 1 else None
            cell = f"S = {order}: M{n}"
            yield emulated("Table II", cell, printed[n], moments[n], note, fixed, right=right)
        pairs = zip(models[:10], records, strict=False)
        fit = np.median([fit_percent(record.u, model.simulate(record)) for model, record in pairs])
        note = "Of u, in a free run of the controller from r - y."
        right = (100, 0.1) if order > 1 else None  # only the rounding of u is left
        yield emulated("Table II", f"S = {order}: FIT", printed[3], float(fit), note, right=right)
    chosen = [ControllerIdentification().fit(record) for record in records]
    orders = np.array([model.details["order"] for model in chosen])
    note = f"The moments settle at 2 in {(orders == 2).sum()} of {SEEDS} runs."
    yield emulated("Table II", "chosen S", 2, float(np.median(orders)), note, right=(2, 0))
    models = [ControllerIdentification(order=2).fit(record) for record in records]
    note = "The emulator runs this controller, so this tests the method and not the paper."
    for name, value in _TABLE_III.items():
        ours = float(np.median([model.parameters[name] for model in models]))
        right = value, 0.01 * (_TABLE_III["r0"] if name[0] == "r" else 1)  # of the leading term
        yield emulated("Table III", name, value, ours, note, True, right=right)
    plain = ControllerIdentification(order=2, instruments=False)
    ours = float(np.median([plain.fit(record).parameters["s1"] for record in records]))
    note = "The paper's method, which u rounded to 0.01% biases. The other cells use instruments."
    yield emulated("Table III", "s1 by plain least squares", _TABLE_III["s1"], ours, note)
    series = [
        curve("logged", records[0].u),
        curve("S = 2", models[0].simulate(records[0]), "dashed"),
    ]
    caption = "The control signal, and the identified controller's from the same errors."
    yield Figure("Figure 10", caption, [Panel("hours", "control signal, %", series)])
