"""Equations 59 and 73 against Monte Carlo, on the paper's example without its saturation.

The noise model is fixed at 1, as wrong as it can be.
"""

from collections.abc import Iterator, Sequence

import numpy as np

from ...core.arrays import Array
from ...core.control_law import ControlLaw
from ...core.record import Record
from ...design.feedback import asymptotic_model, biased_response
from ...estimators.closed_loop.prediction_error import VCL, Direct
from ...estimators.polynomial import ARX
from ..study import Cell, Figure, Panel, Series, Verdict, claim
from .table3 import PLANT, REFERENCE_VARIANCE, TRUE, example_records, first_order_fits, mean_error

_RUNS = 100
_OMEGA = np.geomspace(0.03, np.pi, 120)


def equation_59() -> list[Cell | Figure]:
    records = example_records(_RUNS, saturating=False)
    runs = first_order_fits(Direct(nc=0, nd=0), records)
    quiet = example_records(_RUNS, saturating=False, reference_variance=0.0)
    silent, first = _pointwise("without a reference", quiet, 0.0, Verdict.REPRODUCED, "")
    excited, second = _pointwise(
        "with a reference", records, REFERENCE_VARIANCE, Verdict.DIFFERS,
        f"No model can follow the formula: {_acausal_share():.0%} of its bias, by energy, comes "
        "before the input. A fit tends to the nearest causal response.",
    )  # fmt: skip
    caption = f"Direct fits of 40 pulse-response terms, as the mean of {_RUNS} runs."
    return [
        *_against_limit("Equation 59", "first-order fit", runs, _limit(None)),
        silent,
        excited,
        Figure("Equation 59: the bias of the direct method", caption, [first, second], columns=2),
    ]


def equation_73() -> Iterator[Cell | Figure]:
    records = example_records(_RUNS, saturating=False)
    gains, means = (0.3, 0.25, 0.15), []
    for gain in gains:
        runs = first_order_fits(VCL(num=(gain,), den=(1.0, -1.0), nc=0, nd=0), records)
        yield from _against_limit("Equation 73", f"virtual gain {gain}", runs, _limit(gain))
        means.append(runs.mean(axis=0))
    strong = 10 * REFERENCE_VARIANCE
    runs = first_order_fits(
        VCL(num=(gains[-1],), den=(1.0, -1.0), nc=0, nd=0), example_records(_RUNS, False, strong)
    )
    yield from _against_limit(
        "Equation 73", "tenfold reference power", runs, _limit(gains[-1], strong)
    )
    shrunk = float(np.linalg.norm(runs.mean(axis=0) - TRUE) / np.linalg.norm(means[-1] - TRUE))
    yield claim(
        "Remark 13", "bias at tenfold reference power, relative", "small", shrunk, shrunk < 0.2,
        note="Taken as below a fifth.",
    )  # fmt: skip
    swept = np.linspace(0.1, 0.32, 23)
    limits = np.array([_limit(gain) for gain in swept])
    panels = [
        Panel(
            "gain of the virtual controller",
            name,
            [
                Series("equation 73", swept, limits[:, index]),
                Series("Monte Carlo", gains, np.array(means)[:, index], "crosses"),
                Series("plant", swept, np.full(len(swept), TRUE[index]), "dashed"),
            ],
        )
        for index, name in enumerate("ab")
    ]
    caption = "The bias vanishes where the virtual controller is the real one, at a gain of 0.3."
    yield Figure("Equation 73: the bias of the virtual loop", caption, panels, columns=2)


def _integrator(gain: float = 0.3) -> ControlLaw:
    return ControlLaw([gain], [1, -1])


def _limit(gain: float | None, reference_variance: float = REFERENCE_VARIANCE) -> Array:
    virtual = None if gain is None else _integrator(gain)
    model = asymptotic_model(PLANT.model(), _integrator(), reference_variance, virtual)
    return np.array([-model.a[1], model.b[0][1]])


def _acausal_share() -> float:
    """Of the energy in the pulse response of equation 59, the share at lags up to 0."""
    count, plant = 2**12, PLANT.model()
    omega = (np.arange(count) + 0.5) * 2 * np.pi / count
    formula = biased_response(plant, _integrator(), REFERENCE_VARIANCE, omega)
    energy = np.abs(np.fft.ifft(formula - plant.frequency_response(omega)[:, 0, 0])) ** 2
    return float(1 - energy[1 : count // 2].sum() / energy.sum())


def _against_limit(table: str, case: str, runs: Array, limits: Array) -> Iterator[Cell]:
    columns = zip("ab", limits, runs.mean(axis=0), mean_error(runs), strict=True)
    for name, limit, mean, error in columns:
        yield claim(
            table, f"{case}: {name}", f"{limit:.4f} by the formula", mean,
            abs(mean - limit) <= error,
            note=f"Three standard errors are {error:.2g}.",
        )  # fmt: skip


def _pointwise(
    case: str, records: Sequence[Record], variance: float, documented: Verdict, note: str
) -> tuple[Cell, Panel]:
    """The formula itself against a model that is flexible enough to follow any causal response."""
    method, plant = ARX(na=0, nb=40, offset=False), PLANT.model()
    runs = np.array([method.fit(record).frequency_response(_OMEGA)[:, 0, 0] for record in records])
    formula = biased_response(plant, _integrator(), variance, _OMEGA)
    true, mean = plant.frequency_response(_OMEGA)[:, 0, 0], runs.mean(axis=0)
    bias = np.linalg.norm(formula - true)
    gap, error = (float(np.linalg.norm(each) / bias) for each in (mean - formula, mean_error(runs)))
    cell = claim(
        "Equation 59", f"frequency by frequency, {case}: miss over bias", "0", gap, gap <= error,
        documented, f"Three standard errors are {error:.2g}. {note}".strip(),
    )  # fmt: skip
    series = [
        Series("plant", _OMEGA, np.abs(true), "dashed"),
        Series("equation 59", _OMEGA, np.abs(formula)),
        Series("Monte Carlo", _OMEGA, np.abs(mean), "points"),
    ]
    return cell, Panel("frequency (rad/s)", "magnitude", series, case, log_x=True, log_y=True)
