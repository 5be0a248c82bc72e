"""Table 1 and Figures 4 to 9. The plant's record is private, so ours come from the emulators."""

import warnings
from collections.abc import Iterator
from typing import Any

import numpy as np

from ...core.errors import ConvergenceWarning
from ...core.maths.selection import aic, fpe, vaf_percent
from ...core.models.free_run import prediction_errors
from ...core.record import Record
from ...estimators.base import Estimator
from ...estimators.block_oriented.estimators import HammersteinWiener
from ...estimators.matrix_fraction import MatrixARX
from ...estimators.wrappers.order_selection import OrderSelection
from ...plants.base import Emulator
from ...plants.compressor.physical import Compressor
from ...plants.compressor.printed import CompressorARX
from ...scenarios.scenario import Scenario
from ..study import Cell, Figure, Panel, Series, Verdict, compared, emulated
from . import printed

_TABLE, _SAMPLES, _BLOCKS = "Table 1", 1208, (1, 2, 3, 4, 5, 6)
_ARX, _NONLINEAR = np.hsplit(printed.numbers(printed.TABLE1), 2)
_HALF_DIGIT = 5e-5
_TRUE_BLOCKS = 5
_NOISE = 0.8
_ORDER_RUNS = 50


def _record(plant: Emulator, seed: int = 0) -> Record:
    return Scenario(name="nail", samples=_SAMPLES, plant=plant).simulate(seed)[0]


def _selection(estimator: Estimator[Any], poles: str) -> OrderSelection:
    orders = {poles: _BLOCKS, "nb": _BLOCKS}
    return OrderSelection(estimator=estimator, orders=orders, together=True, penalty=2)


def table1_arithmetic() -> Iterator[Cell]:
    """Whether the printed criteria follow from the printed losses."""
    for blocks, (loss, their_aic, their_fpe, rmse, _) in zip(_BLOCKS, _ARX, strict=True):
        name, size, note = f"ARX n = {2 * blocks}", 16 * blocks, "d is twice the coefficients"
        if blocks == 6:
            implied = their_fpe / (1 + 2 * size / _SAMPLES)
            yield compared(
                _TABLE, f"{name}: loss, from its FPE", loss, implied, 2 * _HALF_DIGIT,
                Verdict.CORRECTED, "one digit is misprinted", corrected=0.9832,
            )  # fmt: skip
            loss, note = 0.9832, f"{note}, and the loss is 0.9832"
        factor = 1 + 2 * size / _SAMPLES
        yield from [
            compared(_TABLE, f"{name}: AIC from the loss", their_aic, aic(loss, size, _SAMPLES),
                     _HALF_DIGIT * (1 + 1 / loss), Verdict.CORRECTED, note),
            compared(_TABLE, f"{name}: FPE from the loss", their_fpe, loss * factor,
                     _HALF_DIGIT * (1 + factor), Verdict.CORRECTED, f"as V (1 + 2d/N); {note}",
                     by_construction=blocks == 6),
            compared(_TABLE, f"{name}: FPE by equation 15", their_fpe, fpe(loss, size, _SAMPLES),
                     _HALF_DIGIT * (1 + factor), Verdict.DIFFERS, "the table has V (1 + 2d/N)"),
        ]  # fmt: skip
        if blocks == 6:
            yield compared(
                _TABLE, "ARX: RMSE at n = 12 over that at n = 2", rmse / _ARX[0, 3],
                (loss / _ARX[0, 0]) ** 0.25, 0.05, Verdict.DIFFERS,
                "ours is what the losses imply; the column only repeats the first AIC",
            )  # fmt: skip
    for blocks, (loss, their_aic, their_fpe, *_) in zip(_BLOCKS, _NONLINEAR, strict=True):
        size = round((their_aic - np.log(loss)) * _SAMPLES / 2)
        factor = 1 + 2 * size / _SAMPLES
        yield compared(
            _TABLE, f"Hammerstein-Wiener n = {2 * blocks}: FPE from loss and AIC", their_fpe,
            loss * factor, _HALF_DIGIT * (1 + factor),
            Verdict.DIFFERS if blocks % 2 else Verdict.CORRECTED,
            f"as V (1 + 2d/N), with the d = {size} that the AIC implies",
        )  # fmt: skip


def table1_emulated() -> Iterator[Cell]:
    record = _record(CompressorARX(noise_sd=1.0))
    nonlinear = HammersteinWiener(
        input_map="piecewise-linear", output_map="piecewise-linear", max_iterations=20
    )
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", ConvergenceWarning)  # the paper stops after 20 too
        models = _selection(MatrixARX(), "na").fit(record), _selection(nonlinear, "nf").fit(record)
    for label, model, table in zip(
        ("ARX", "Hammerstein-Wiener"), models, (_ARX, _NONLINEAR), strict=True
    ):
        for blocks, ours, row in zip(_BLOCKS, model.details["candidates"], table, strict=True):
            right = _of_true_order(blocks) if label == "ARX" and blocks >= _TRUE_BLOCKS else {}
            for key, theirs in zip(("loss", "AIC", "FPE", "RMSE", "VAF"), row, strict=True):
                name, value = f"{label} n = {2 * blocks}: {key}", np.mean(ours[key.lower()])
                note = "on one record of compressor-arx, with noise of variance 1"
                yield emulated(_TABLE, name, theirs, value, note, right=right.get(key))


def _of_true_order(blocks: int) -> dict[str, tuple[float, float]]:
    """What a model that holds the plant leaves of two unit noises, and 3 standard deviations."""
    variance, size = 1 - 4 * blocks / _SAMPLES, 16 * blocks
    loss, share = variance**2, 3 * np.sqrt(4 / _SAMPLES)
    final = fpe(loss, size, _SAMPLES)
    return {
        "loss": (loss, share * loss),
        "AIC": (aic(loss, size, _SAMPLES), share),
        "FPE": (final, share * final),
        "RMSE": (np.sqrt(variance), share / 4),
    }


def order_choice() -> Iterator[Cell]:
    chooser = _selection(MatrixARX(), "na")
    records = (_record(CompressorARX(), seed) for seed in range(_ORDER_RUNS))
    found = [chooser.fit(record).details["orders"]["na"] for record in records]
    note = f"the median of {len(found)} records of compressor-arx; {found.count(5)} give 10"
    yield emulated(
        _TABLE, "order with the least AIC", 10, 2 * float(np.median(found)), note, right=(10, 0)
    )
    plant = Compressor(noise_sd=_NOISE)
    data, fresh = _record(plant), _record(plant, seed=1)
    linear, nonlinear = (
        vaf_percent(fresh.y, fresh.y - each.fit(data).simulate(fresh, initial_from=50)).mean()
        for each in (MatrixARX(na=5, nb=5), HammersteinWiener(nb=1, nf=1))
    )
    yield emulated(
        _TABLE, "VAF of the best nonlinear model less that of the linear one",
        round(_NONLINEAR[5, 4] - _ARX[4, 4], 3), nonlinear - linear,
        "free runs on a fresh record of compressor",
    )  # fmt: skip


def signals() -> list[Cell | Figure]:
    record = _record(Compressor(noise_sd=_NOISE))
    errors, hours = prediction_errors(MatrixARX(na=5, nb=5).fit(record), record), record.time / 3600

    def panel(name: str, *series: Series) -> Panel:
        return Panel("hours", f"{name} in {record.units[name]}", series)

    outputs = list(zip(record.output_names, record.y.T, errors.T, strict=True))
    inputs = zip(record.input_names, record.u.T, strict=True)
    note = "99% of the errors lie within this; the emulator's noise was chosen to come near"
    # The sensor's noise is the least that any predictor leaves, and fouling adds a little.
    right = 2.576 * _NOISE, 0.2 * 2.576 * _NOISE
    return [
        *(
            emulated("Section 6", f"bound on the error of {name}", 2.5,
                     np.quantile(np.abs(e), 0.99), note, right=right)
            for name, _, e in outputs
        ),
        Figure("Figures 4 and 5", "The emulated discharge, and its one-step ARX prediction.", [
            panel(name, Series("measured", hours, y), Series("predicted", hours, y - e))
            for name, y, e in outputs
        ]),
        Figure("Figures 6 and 7", "The emulated suction, in the paper's ranges.", [
            panel(name, Series(name, hours, u, "steps")) for name, u in inputs
        ]),
        Figure("Figures 8 and 9", "The prediction errors.", [
            panel(name, Series("error", hours, e)) for name, _, e in outputs[::-1]
        ]),
    ]  # fmt: skip
