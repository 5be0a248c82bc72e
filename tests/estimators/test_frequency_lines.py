import numpy as np
import pytest
from numpy.testing import assert_allclose

from plantbench.core import (
    ConvergenceWarning,
    Estimate,
    EstimationError,
    ExcitationWarning,
    NotApplicableError,
)
from plantbench.estimators.frequency.etfe import ETFE
from plantbench.estimators.frequency.line_fit import LineFit
from plantbench.estimators.frequency.lines import period_of
from plantbench.scenarios import Scenario

HARMONICS = np.array([1, 3, 7, 12, 20, 33])
SINES = {"kind": "multisine", "period": 100.0, "harmonics": HARMONICS, "mean": 2.0}
LAG = {"kind": "polynomial", "b": [0, 0, 0, 0.5], "f": [1, -0.6], "offset": 4.0}
TWO_BY_TWO = {
    "kind": "state-space", "a": [[0.5, 0.2], [-0.1, 0.6]], "b": [[1, 0.3], [-0.2, 0.8]],
    "c": [[1, 0.4], [0.1, 1]], "offset": [3, -1],
}  # fmt: skip


def experiments(count, reference=SINES | {"kind": "orthogonal-multisine"}):
    controller = {"kind": "linear", "num": [0.3], "limits": [-1.0, 1.0]}
    scenario = Scenario(
        name="test", plant=TWO_BY_TWO, samples=500, reference=reference, controller=controller
    )
    runs = [scenario.simulate(0, number) for number in range(count)]
    return [record for record, _ in runs], runs[0][1].model


def test_the_plain_estimate_is_a_ratio_of_transforms(simulate):
    record, _ = simulate(LAG | {"noise_sd": 0.1})
    model = Estimate.from_json(ETFE().fit(record).to_json())
    ratio = (np.fft.rfft(record.y[:, 0]) / np.fft.rfft(record.u[:, 0]))[1:]
    assert_allclose(model.frequency_response(model.omega).ravel(), ratio)
    assert_allclose(model.to_control().frdata.ravel(), ratio)


@pytest.mark.parametrize("count", [2, 3])
def test_several_experiments_in_a_saturating_loop_give_the_matrix(count):
    records, true = experiments(count)
    assert np.abs(records[0].u).max() == 1
    model = ETFE(frequencies="excited").fit(records)
    assert_allclose(model.omega, 2 * np.pi * HARMONICS / 100)
    assert_allclose(model.response, true.frequency_response(model.omega), rtol=1e-9)
    fitted = LineFit().fit(records)
    assert_allclose(fitted.simulate(records[0], 100), records[0].y, atol=1e-7)


def test_given_frequencies_need_no_whole_periods(simulate):
    omega = [0.1, 0.1 * np.pi, np.sqrt(2)]
    record, truth = simulate(LAG, reference={"kind": "multisine", "frequencies": omega})
    model = ETFE(frequencies=omega).fit(record)
    assert_allclose(model.response, truth.model.frequency_response(omega), rtol=1e-9)


def test_smoothing_separates_the_inputs_of_one_record(simulate):
    record, truth = simulate(TWO_BY_TWO, samples=8000)
    model = ETFE(smoothing=10).fit(record)
    true = truth.model.frequency_response(model.omega)
    # The response moves by up to 2% over the window.
    assert np.linalg.norm(model.response - true) < 0.02 * np.linalg.norm(true)
    fresh, _ = simulate(TWO_BY_TWO, seed=1)
    assert np.std(model.simulate(fresh) - fresh.y) < 0.05 * fresh.y.std(axis=0).min()


def test_the_line_fit_finds_the_delay_and_the_offset(simulate):
    record, _ = simulate(LAG, samples=430, reference=SINES)
    model = LineFit(poles=1, nb=1, delays=(0, 8)).fit(record)
    assert model.parameters == pytest.approx({"b3": 0.5, "f1": -0.6, "offset": 4})


def test_an_unstable_plant_needs_to_be_allowed(simulate):
    plant = {"kind": "polynomial", "a": [1, -1.2], "b": [0, 0.5]}
    record, _ = simulate(plant, reference=SINES, controller={"kind": "linear", "num": [1.5]})
    model = LineFit(poles=1, nb=1, stable=False, offset=False).fit(record)
    assert model.parameters == pytest.approx({"b1": 0.5, "f1": -1.2})
    with pytest.warns(ConvergenceWarning, match="stable = false"):
        assert LineFit(poles=1, nb=1).fit(record).pole_radius < 1


def test_without_excitation_a_loop_shows_its_controller(simulate):
    loop = {"controller": {"kind": "linear", "num": [0.4]}, "reference": {"kind": "constant"}}
    record, _ = simulate(LAG | {"noise_sd": 1.0}, **loop)
    with pytest.warns(ExcitationWarning, match="-1/C"):
        assert_allclose(ETFE().fit(record).response, -1 / 0.4)
    with pytest.raises(NotApplicableError, match="needs excitation"):
        LineFit().fit(record)


def test_they_say_what_they_lack(simulate):
    with pytest.raises(NotApplicableError, match="an experiment for each of the 2 inputs"):
        ETFE().fit(experiments(1)[0])
    with pytest.raises(EstimationError, match="every input move on its own"):
        ETFE(frequencies="excited").fit(experiments(1)[0] * 2)
    with pytest.raises(NotApplicableError, match="a reference that repeats"):
        LineFit().fit(simulate(LAG)[0])
    record, _ = simulate(LAG, reference=SINES)
    with pytest.raises(NotApplicableError, match="needs 7 excited lines"):
        LineFit(poles=7, nb=7).fit(record)
    with pytest.raises(EstimationError, match="too short"):
        LineFit(skip=250.0).fit(record)
    with pytest.warns(ExcitationWarning, match="1 of 2 lines are left out"):
        ETFE(frequencies=2 * np.pi * np.array([0.03, 0.05]), skip=100.0).fit(record)


@pytest.mark.parametrize(
    ("signal", "period"),
    [
        (np.tile([1.0, 1, -1, 1, -1, -1, -1], 5)[:31], 7),
        (np.sin(2 * np.pi * np.arange(30_000) / 20_000), 20_000),
        (np.eye(1, 50, 25)[0], None),
        (np.arange(50.0) > 3, None),
        (np.arange(50.0), None),
    ],
)
def test_periods(signal, period):
    assert period_of(1.0 * signal[:, None]) == period
