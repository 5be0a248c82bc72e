"""Sections 3.2 and 5: the shift and delta forms, sampling zeros, Figure 2 and Table 1."""

from collections.abc import Iterator
from typing import Literal

import numpy as np

from ...core.arrays import Array
from ...core.maths.delta import euler_frobenius
from ...core.maths.regression import normalised
from ...core.models.continuous import ContinuousModel
from ...core.models.delta import DeltaModel
from ...core.record import Record
from ...estimators.delta import Delta, differences
from ...plants.continuous import Continuous
from ...plants.signals.standard import White
from ...scenarios.scenario import Scenario
from ..study import Cell, Figure, Panel, Series, Verdict, claim, compared, typical

#: Example 5.1.
EXAMPLE = Continuous(num=(2.0,), den=(1.0, 3.0, 2.0), dt=np.pi / 100)

_TWINS = {"G1": (1.0, 1.0, 0.25), "G2": (1.0, 1.0, -0.75)}
_NAMES = {"α1": "delta_den1", "α0": "delta_den0", "β0": "delta_num0", "β1": "delta_num1"}
_SAMPLES, _RUNS = 1000, 200


def _held(den: tuple[float, ...], dt: float) -> DeltaModel:
    return DeltaModel.of(ContinuousModel(num=[np.ones(1)], den=[np.array(den)], dt=dt))


def _white_input(samples: int, dt: float = EXAMPLE.dt) -> Scenario:
    plant = EXAMPLE.changed({"dt": dt})
    return Scenario(name="example", plant=plant, samples=samples, reference=(White(),))


def operators() -> list[Cell | Figure]:
    return [*_shift_forms(), *_delta_forms(), *_conditioning(), _figure_2()]


def _shift_forms() -> Iterator[Cell]:
    table, models = "Equations 4 and 5", [_held(den, 0.1).to_shift() for den in _TWINS.values()]
    for name, model, a1 in zip(_TWINS, models, (-1.9025, -1.9120), strict=True):
        b = model.b[0]
        note = "A zero is missing after the point."
        yield compared(
            table, f"{name} gain", 0.048, b[1], 5e-5, Verdict.CORRECTED, note, corrected=0.0048
        )
        note = "The print is 0.0047/0.0048, the ratio of the rounded numerator's terms."
        yield compared(
            table, f"{name} zero", 0.9792, b[2] / b[1], 5e-5, Verdict.CORRECTED, note,
            corrected=0.9672,
        )  # fmt: skip
        yield compared(table, f"{name} denominator, z", a1, model.a[1], 5e-5)
        yield compared(table, f"{name} denominator, 1", 0.9048, model.a[2], 5e-5)
    first, second = models
    yield claim(table, "G1 pole radius", "stable", first.pole_radius, first.pole_radius < 1)
    yield claim(table, "G2 pole radius", "unstable", second.pole_radius, second.pole_radius > 1)
    change, note = 100 * (second.a[1] / first.a[1] - 1), "The printed coefficients give 0.5% too."
    yield compared(
        table, "change in shift form, %", 1, change, 0.05, Verdict.CORRECTED, note, corrected=0.5
    )
    one, other = (DeltaModel.of(model).to_continuous().den[0][2] for model in models)
    yield compared(table, "change in continuous form, %", 400, 100 * abs(other / one - 1), 0.5)


def _delta_forms() -> Iterator[Cell]:
    table = "Equations 6 to 10"
    note = "At Δ = 0.1. The print is the limit: the gap to it shrinks tenfold with Δ."

    def tends(cell: str, limit: float, coarse: float, fine: float) -> Cell:
        holds = abs(fine - limit) < 0.12 * abs(coarse - limit)
        return claim(table, cell, f"{limit:g}", coarse, holds, note=note)

    for name, den in _TWINS.items():
        coarse, fine = _held(den, 0.1), _held(den, 0.01)
        yield tends(f"{name} denominator, δ", den[1], coarse.den[1], fine.den[1])
        yield tends(f"{name} denominator, 1", den[2], coarse.den[2], fine.den[2])
        slopes = (model.num[0] / model.num[1] / model.dt for model in (coarse, fine))
        yield tends(f"{name} sampling zero, β/Δ", 0.5, *slopes)
    for degree in (3, 4):
        zeros = _held(tuple(np.poly(-np.ones(degree))), 1e-3).to_shift().b[0][1:]
        gap = np.abs(zeros / zeros[0] / euler_frobenius(degree) - 1).max()
        yield claim(
            table, f"numerator of 1/(s+1)^{degree}", "Euler-Frobenius", gap, gap < degree * 1e-3,
            note="The largest relative gap of a coefficient, at Δ = 0.001; it is of order Δ.",
        )  # fmt: skip
    system, omega = EXAMPLE.model(), 0.9 * np.pi / EXAMPLE.dt
    aliases = omega + 2 * np.pi / EXAMPLE.dt * np.arange(-1000, 1001)
    hold = -np.expm1(-1j * aliases * EXAMPLE.dt) / (1j * aliases * EXAMPLE.dt)
    folded = hold @ system.frequency_response(aliases)[:, 0, 0]
    gap = abs(folded / system.sampled_response([omega]).item() - 1)
    note = "The relative gap of 2001 terms at 0.9 of the folding frequency. It needs no limit in Δ."
    yield claim(table, "sum over the aliases (8)", "sampled response", gap, gap < 1e-6, note=note)


def _condition_numbers(record: Record) -> tuple[float, float]:
    """Of the normal equations in shift and in delta form, with regressors of unit length."""
    u, y = record.u[:-2, 0], record.y[:, 0]
    forms = np.array([y[1:-1], y[:-2], u]), np.vstack([differences(y, 2, record.dt)[1:], u])
    shift, delta = (float(np.linalg.cond(normalised(rows @ rows.T)[0])) for rows in forms)
    return shift, delta


def _conditioning() -> Iterator[Cell | Figure]:
    periods = [0.1, EXAMPLE.dt, 0.01, 0.001]
    records = (_white_input(round(400 / dt), dt).simulate()[0] for dt in periods)
    shift, delta = np.array([_condition_numbers(record) for record in records]).T
    table = "Section 5, conditioning"
    note = "Example 5.1 at Δ = 0.001, with each regressor scaled to unit length. Taken as a steady "
    note += "trend over four periods, to above 1e6 in shift form and below 1.2 in delta form."
    growing, falling = (np.diff(shift) > 0).all(), (np.diff(delta) < 0).all()
    yield claim(table, "shift form", "→ ∞", shift[-1], growing and shift[-1] > 1e6, note=note)
    note += " Unscaled, the delta form grows as 1/Δ too."
    yield claim(table, "delta form", "→ 1", delta[-1], falling and delta[-1] < 1.2, note=note)
    lines = [Series("shift", periods, shift), Series("delta", periods, delta)]
    panel = Panel("sampling period (s)", "condition number", lines, log_x=True, log_y=True)
    yield Figure("Section 5: conditioning", "Least squares on Example 5.1.", [panel])


def _figure_2() -> Figure:
    def gain(model: ContinuousModel | DeltaModel, omega: Array) -> Array:
        return np.asarray(20 * np.log10(np.abs(model.frequency_response(omega)[:, 0, 0])))

    system, omega = EXAMPLE.model(), np.geomspace(0.1, 500, 200)
    lines = [Series("continuous", omega, gain(system, omega), "dashed")]
    for dt in (0.5, 0.1, 0.01):
        omega = np.pi / dt * (1 - np.geomspace(1e-3, 1 - 0.1 * dt / np.pi, 400)[::-1])
        omega = np.union1d(omega, np.geomspace(0.1, np.pi / dt, 100))
        gains = gain(DeltaModel.of(system.at_period(dt)), omega)
        lines.append(Series(f"Δ = {dt:g} s", np.r_[omega, omega[-1]], np.r_[gains, -150]))
    caption = (
        "The plant of Example 5.1 and its sampled models. Each leaves the continuous response "
        "near its folding frequency, the vertical line, however fast the sampling."
    )
    panel = Panel("frequency (rad/s)", "gain (dB)", lines, log_x=True, y_range=(-150, 10))
    return Figure("Figure 2: folding", caption, [panel])


def _fit(
    record: Record, zeros: Literal["none", "fixed", "free"], bandwidth: float | None = None
) -> DeltaModel:
    return Delta(sampling_zeros=zeros, bandwidth=bandwidth, offset=False).fit(record)


def table_1() -> Iterator[Cell]:
    table, scenario = "Table 1", _white_input(_SAMPLES)
    records = [scenario.simulate(seed)[0] for seed in range(_RUNS)]
    exact, free = DeltaModel.of(EXAMPLE.model()).parameters, _fit(records[0], "free")
    for name, printed in (("α1", 2.923), ("α0", 1.908), ("β0", 1.908)):
        yield compared(table, f"exact DT {name}", printed, exact[_NAMES[name]], 5e-4)
    yield compared(
        table, "exact DT β1", 0.0305, exact["delta_num1"], 5e-5, Verdict.CORRECTED,
        "It rounds to 0.0304, as the MIPZ column has it.", corrected=0.0304,
    )  # fmt: skip
    note = f"The paper gives no record length; ours is {_SAMPLES} samples, in {_RUNS} runs."
    simple, fixed = ([_fit(record, zeros) for record in records] for zeros in ("none", "fixed"))
    # Least squares scatters by the equation's error over √N times the regressor's size. The error
    # is the part of the sampling zero that the model lacks, times a difference of white inputs.
    dt, (_, alpha1, alpha0), beta0 = EXAMPLE.dt, EXAMPLE.den, EXAMPLE.num[0]
    sizes = np.sqrt([dt * beta0**2 / (2 * alpha1), dt * beta0**2 / (2 * alpha1 * alpha0), 1])
    slope = exact["delta_num1"] / dt
    for column, models, row, lacking in (
        ("SDRM", simple, (2.8804, 1.9420, 0.9777), slope),
        ("MIFZ", fixed, (2.9471, 1.9090, 1.9090), slope - exact["delta_num0"] / 2),
    ):
        for name, printed, size in zip(_NAMES, row, sizes, strict=False):
            theory = lacking * np.sqrt(2 / _SAMPLES) / size
            runs = [model.parameters[_NAMES[name]] for model in models]
            yield typical(table, f"{column} {name}", printed, runs, note=note, theory=theory)
    yield compared(table, "MIFZ β1 = β0 Δ/2", 0.03, fixed[0].numerator[0], 5e-3)
    for name, printed in zip(_NAMES, (2.9229, 1.9083, 1.9083, 0.0304), strict=True):
        yield compared(table, f"MIPZ {name}", printed, free.parameters[_NAMES[name]], 5e-5)
    yield from _lasting_bias()


def _lasting_bias() -> Iterator[Cell]:
    table, record = "Example 5.1", _white_input(200_000, 0.001).simulate()[0]
    plain = _fit(record, "none")
    error = plain.standard_errors["delta_num0"]
    note = "At Δ = 0.001. The tolerance is 3 standard errors and the term of order Δ."
    yield compared(
        table, "SDRM β0 over the true one, Δ → 0", 0.5, plain.num[0] / 2, 1.5 * error + 0.001,
        note=note,
    )  # fmt: skip
    share = _fit(record, "none", bandwidth=5.0).num[0] / 2
    yield claim(
        table, "the same behind a prefilter (18)", "no bias", share, abs(share - 1) < 5 * 0.001,
        note="The prefilter's corner is 5 rad/s. What is left is below Δ × 5 rad/s.",
    )  # fmt: skip
