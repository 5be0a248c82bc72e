"""Sections 2 and 10: the grinding mill and the continuous caster, on emulators of our own."""

import warnings
from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from ...core.arrays import Array
from ...core.errors import ExcitationWarning
from ...core.maths.criteria import relative_error
from ...core.models.base import Model
from ...core.models.linear import LinearModel
from ...core.record import Record
from ...estimators.frequency.etfe import ETFE
from ...estimators.frequency.line_fit import LineFit
from ...plants.caster import Caster
from ...plants.engine.streams import Streams
from ...plants.mill import Mill
from ...plants.signals.standard import Steps
from ...plants.state_space import StateSpace
from ...scenarios.scenario import Scenario
from ..study import Cell, Figure, Panel, Series, emulated, observed

_SETTLING, _RUNS = 1024, 50
_SET_POINTS = ((80.0, 0.5, 25.0), (70.0, 0.8, 20.0), (88.0, 0.35, 34.0))


def _values(model: Model, omega: Array) -> Array:
    return model.frequency_response(omega)[:, 0, 0]


def _inverse_controller(record: Record, omega: Array) -> Array:
    return -1 / record.controller[0].response(omega * record.dt)


def caster() -> list[Cell | Figure]:
    table, true = "Section 10, caster", Caster().model()
    quiet, tested = (
        [scenario.simulate(seed)[0][_SETTLING:] for seed in range(_RUNS)]
        for plant in (Caster(excitation=0.0), Caster())
        for scenario in [Scenario(name="caster", plant=plant, samples=8192 + _SETTLING)]
    )
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", ExcitationWarning)  # which is the point of these records
        blind = [ETFE().fit(record) for record in quiet]
    estimator = LineFit(poles=0, nb=1, delays=(1, 10), integrator=True, skip=0.0, offset=False)
    fits = [estimator.fit(record) for record in tested]
    lines, omega = fits[0].details["etfe"].omega, blind[0].omega

    def gap(models: list[Model], target: Array, at: Array) -> float:
        return float(np.mean([np.median(np.abs(_values(m, at) / target - 1)) for m in models]))

    to_controller = gap([*blind], _inverse_controller(quiet[0], omega), omega)
    without, cured = (
        gap([*models], _values(true, lines), lines)
        for models in (blind, [fit.details["etfe"] for fit in fits])
    )
    gain = float(np.mean([fit.parameters.get("b4", 0.0) for fit in fits]))
    right = float(np.mean([fit.delay == true.delay for fit in fits]))
    note = f"The median over the frequencies, as the mean of {_RUNS} runs."
    fitted = "An integrator, with a lag from 1 to 10 samples."
    findings = [
        (
            "no excitation: relative gap of the ETFE to -1/C",
            "biased to -1/C",
            to_controller,
            to_controller < 0.05,
            f"{note} Taken as below 0.05.",
        ),
        (
            "no excitation: relative error at the lines",
            "poor",
            without,
            without > 0.5,
            f"{note} Taken as above 0.5.",
        ),
        (
            "multisine: relative error at the lines",
            "small",
            cured,
            cured < 0.1,
            f"{note} Taken as below 0.1.",
        ),
        (
            "fit at the lines: gain (true 0.1)",
            "similar",
            gain,
            abs(gain - 0.1) < 0.002,
            f"{fitted} Taken as within 2%.",
        ),
        ("fit at the lines: share of right delays", "similar", right, right == 1, fitted),
    ]
    cells = [observed(table, *finding) for finding in findings]
    return [*cells, *_caster_figures(tested[0], fits[0], true)]


def _caster_figures(record: Record, fit: LinearModel, true: LinearModel) -> Iterator[Figure]:
    part = record[:1024]
    yield Figure(
        "Figure 5: the caster during the test",
        "Two periods of the multisine, on the emulator.",
        [
            Panel("time (s)", "gate (%)", [Series("", part.time, part.u[:, 0])]),
            Panel("time (s)", "level (mm)", [Series("", part.time, part.y[:, 0])]),
        ],
    )
    etfe, lines = ETFE().fit(record), fit.details["etfe"]
    omega = np.geomspace(etfe.omega[3], np.pi, 200)
    series = [
        Series("ETFE", etfe.omega[3:], np.abs(etfe.response[3:, 0, 0])),
        Series("-1/C", omega, np.abs(_inverse_controller(record, omega)), "dashed"),
        Series("true", omega, np.abs(_values(true, omega))),
        Series("fit at the lines", omega, np.abs(_values(fit, omega)), "dashed"),
        Series("excited lines", lines.omega, np.abs(lines.response[:, 0, 0]), "crosses"),
    ]
    yield Figure(
        "Figure 6: the caster in the frequency domain",
        "The ETFE follows -1/C, and leaves it for the plant only at the excited lines.",
        [Panel("frequency (rad/s)", "gain (mm/%)", series, log_x=True, log_y=True)],
    )


def _separate_tests(plant: Mill, rounds: int, seed: int) -> list[Record]:
    """Experiments of 1200 s with sines on one set point at a time."""
    setup, records = Scenario(name="mill", plant=plant, samples=600).setup(seed), []
    for number in range(3 * rounds):
        reference = tuple(
            signal if channel == number % 3 else signal.changed({"amplitude": 0.0})
            for channel, signal in enumerate(setup.reference)
        )
        streams = Streams(seed).below(f"experiment {number}")
        records.append(replace(setup, reference=reference).run(streams)[0])
    return records


def _error(model: Model, plant: Mill) -> float:
    """At the test's lines, with each signal as a share of its operating value."""
    omega = plant.own_reference()[0].omega
    scale = plant.equilibrium[1] / np.array(plant.set_point)[:, None]
    return relative_error(*(m.frequency_response(omega) * scale for m in (model, plant.model())))


def mill() -> Iterator[Cell | Figure]:
    table, plants = "Section 2, mill", [Mill(set_point=point) for point in _SET_POINTS]
    plant, tests = plants[0], [_separate_tests(plants[0], 2, seed) for seed in range(10)]
    state, inputs = plant.equilibrium
    residence = 3.6 * state[:4].sum() / inputs[0]
    noise_free = _separate_tests(plant.changed({"noise_sd": 0.0, "hardness_sd": 0.0}), 1, 0)
    least = min(100 * (record.u.std(axis=0) / inputs).min() for record in noise_free)
    three, six = (
        float(np.mean([_error(ETFE(frequencies="excited").fit(r[:count]), plant) for r in tests]))
        for count in (3, 6)
    )
    note = "The relative error at the lines, as the mean of 10 runs."
    yield emulated(
        table, "residence time (s)", 60, residence, "Hold-up over feed.", True, right=(60, 0.5)
    )
    yield observed(
        table,
        "one set point excited: least input sd, % of its level",
        "all inputs excited",
        least,
        bool(least > 0.01),
        "Without noise. Taken as above 0.01.",
    )
    yield observed(
        table,
        "equation 1, s = m = 3",
        "inversion",
        three,
        three < 0.2,
        f"{note} Taken as below 0.2.",
    )
    yield observed(table, "equation 1, s = 6", "generalised inverse", six, six < three, note)
    fits = [LineFit().fit(_separate_tests(each, 1, 0)) for each in plants]
    for each, fit in zip(plants[1:], fits[1:], strict=True):
        own, foreign = _error(fit, each), _error(fits[0], each)
        note = f"The relative error at the lines; the model from 80% has {foreign:.2f} here."
        cell = f"local model at a fineness of {each.set_point[0]:g}%"
        yield observed(table, cell, "needed", own, own < foreign, note)
    yield _redesign(table, plant, fits[0])
    yield _mill_figure(plant, fits[0])


def _redesign(table: str, plant: Mill, fit: LinearModel) -> Cell:
    """A step of the fineness on the nonlinear circuit, under control by the identified model."""
    targets = np.array(plant.set_point) * [1.025, 1, 1]
    steps = tuple(
        Steps(times=(20.0,), values=(after,), initial=before)
        for before, after in zip(plant.set_point, targets, strict=True)
    )
    errors = []
    for model in (StateSpace.like(fit.state_space()), None):
        controller = (plant.own_controller()[0].changed({"model": model}),)
        scenario = Scenario(
            name="step", plant=plant, samples=600, reference=steps, controller=controller
        )
        errors.append(np.linalg.norm(scenario.simulate()[0].y[10:] / targets - 1))
    ratio = float(errors[0] / errors[1])
    note = "The tracking error after a step, over that with the true linearisation as the model."
    note += " Taken as below 1.5."
    return observed(table, "control by the fitted model", "satisfactory", ratio, ratio < 1.5, note)


def _mill_figure(plant: Mill, fit: LinearModel) -> Figure:
    etfe = fit.details["etfe"]
    omega = np.geomspace(etfe.omega[0] / 1.5, etfe.omega[-1] * 1.5, 80)
    true, fitted = (np.abs(model.frequency_response(omega)) for model in (plant.model(), fit))
    panels = []
    for row, column in np.ndindex(3, 3):
        labels = ("true", "fitted", "ETFE") if row == column == 0 else ("",) * 3
        series = [
            Series(labels[0], omega, true[:, row, column]),
            Series(labels[1], omega, fitted[:, row, column], "dashed"),
            Series(labels[2], etfe.omega, np.abs(etfe.response[:, row, column]), "crosses"),
        ]
        title = f"{plant.input_names[column]} to {plant.output_names[row]}"
        panels.append(Panel("rad/s", "gain", series, title, log_x=True, log_y=True))
    caption = "The circuit of Figure 1, from three closed-loop tests of 1200 s on the emulator."
    return Figure("Section 2: the mill's response", caption, panels, columns=3)
