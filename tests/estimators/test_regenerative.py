import re
import warnings

import numpy as np
import pytest

from plantbench.core import Estimate
from plantbench.core.errors import (
    EstimationError,
    ExcitationWarning,
    NotApplicableError,
    PlantbenchWarning,
    SettingError,
)
from plantbench.core.models.regenerative.equations import disturbance
from plantbench.estimators.regenerative.estimator import RegenerativeGreyBox
from plantbench.estimators.regenerative.priors import ZonePriors
from plantbench.estimators.regenerative.timing import logged_windows
from plantbench.scenarios import Scenario

GIVEN = RegenerativeGreyBox(windows="weld")


def run(seed=0, samples=3600, faults=(), experiment=0, **plant):
    plant = {"kind": "regenerative-furnace", "spread": 0.2, "switch_spread": 3.0} | plant
    scenario = Scenario(name="zone", samples=samples, plant=plant, faults=faults)
    return scenario.simulate(seed, experiment)


def error(model, truth, name="global_temperature", cut=slice(None)):
    return np.sqrt(np.mean((model.signals[name] - truth.signals[name][cut]) ** 2))


@pytest.fixture(scope="module")
def fitted():
    record, truth = run(1)
    return record, truth, GIVEN.fit(record)


@pytest.mark.parametrize("dt", [1.0, 2.5])
def test_clean_data_give_every_parameter_that_reaches_them(dt):
    record, truth = run(5, round(1800 / dt), noise_sd=0.0, dt=dt, pid={"kb": 6e-4})
    model = GIVEN.changed({"priors.controller_kb": 4e-4}).fit(record)
    assert {"kb", "controller_kb", "switch1_4", "swing3_3"} <= model.parameters.keys()
    true = {name: truth.parameters[name] for name in model.parameters}
    assert model.parameters == pytest.approx(true, rel=1e-4)
    assert error(model, truth, "weld_disturbance") < 1e-4
    omega = np.geomspace(1e-4, 1, 5)
    assert model.frequency_response(omega) == pytest.approx(
        truth.model.frequency_response(omega), rel=1e-4
    )


def test_priors_are_not_reported_as_estimates(fitted):
    model = fitted[2]
    assumed = {"kb", "eta", "b", "weight1", "weight2", "height2_1"}
    assert assumed <= set(model.undetermined)
    assert not assumed & model.parameters.keys()
    assert sum(any(name.startswith("weight") for name in c) for c in model.combinations) == 2
    assert "kb (" in model.identifiability()


@pytest.mark.slow
def test_the_errors_of_the_closed_loop_stage_are_of_the_stated_size():
    scores = []
    for seed in range(10):
        record, truth = run(seed, 1800)
        model = GIVEN.fit(record)
        errors = model.standard_errors
        names = ("kp", "ti", "td", "quality", "switch2_1", "switch2_2", "holding_input")
        scores += [(model.values[name] - truth.parameters[name]) / errors[name] for name in names]
    # The rms of 70 unit normals has deviation 0.085, and they are partly correlated.
    assert np.sqrt(np.mean(np.square(scores))) == pytest.approx(1, abs=0.35)


def test_a_saved_model_simulates_the_zone_without_welds(fitted):
    model = Estimate.from_json(fitted[2].to_json())
    calm = run(1, noise_sd=0.0, welds={"size": 0.0})[0]
    assert np.std(model.simulate(calm, initial_from=500) - calm.y) < 0.2
    assert model.welds == fitted[2].welds


def test_listed_windows_are_as_good_as_logged_ones(fitted):
    record, _, model = fitted
    listed = RegenerativeGreyBox(windows=model.welds).fit(record.replace(channels={}))
    assert listed.parameters == model.parameters


def test_other_units_give_the_same_zone(fitted):
    record, _, model = fitted
    scaled = record.replace(u=record.u / 100, y=record.y * 1e6, r=record.r * 1e6)
    priors = {
        "kp": 0.5e-8,
        "heating_rate": 0.031e8,
        "kb": 5e-10,
        "limits": [0, 1],
        "weld_size": 0.3,
    }
    other = RegenerativeGreyBox(windows="weld", priors=priors).fit(scaled)
    assert other.values["gain"] == pytest.approx(1e8 * model.values["gain"], rel=1e-3)
    assert other.values["ti"] == pytest.approx(model.values["ti"], rel=1e-4)


@pytest.mark.parametrize("windows", ["weld", None])
@pytest.mark.slow
def test_records_may_start_and_end_anywhere(windows):
    (first, truth), second = run(2), run(2, experiment=1)[0]
    cut = slice(int(truth.events[0].start) + 25, int(truth.events[1].start) + 150)
    model = RegenerativeGreyBox(windows=windows).fit([first[cut], second[777:2000]])
    assert len(model.welds) == 2
    assert error(model, truth, cut=cut) < 0.5
    assert (model.values["clock[2]"] - cut.start + 777 + 90) % 180 == pytest.approx(90, abs=0.2)


def test_it_finds_the_welds_and_invents_none():
    record, truth = run(3)
    model = RegenerativeGreyBox().fit(record.replace(channels={}))
    starts = [event.start for event in truth.events]
    assert [window.start for window in model.welds] == pytest.approx(starts, abs=10)
    assert error(model, truth) < 0.5
    with pytest.warns(ExcitationWarning, match="time_constant"):  # the welds were the excitation
        assert not RegenerativeGreyBox().fit(run(3, welds={"size": 0.0})[0]).welds


def test_samples_recover_a_weld_of_another_shape():
    load = {"kind": "load", "size": -10.0, "start": 800, "stop": 900}
    record, _ = run(4, 1800, faults=[load], welds={"size": 0.0})
    true = np.where((record.time >= 800) & (record.time < 900), -10.0, 0.0)
    estimator = RegenerativeGreyBox(windows=[[750, 850, 1000]], disturbance="samples")
    with warnings.catch_warnings(action="ignore", category=PlantbenchWarning):
        model = estimator.fit(record)
    recovered, spline = model.signals["weld_disturbance"][:, 0], disturbance(model.values, 1800)[0]
    assert recovered[825:875].mean() == pytest.approx(-10, rel=0.2)
    assert np.std(recovered - true) < 0.3 * np.std(true)
    assert np.abs(recovered - spline).max() > 0.1
    assert not recovered[:751].any()


@pytest.mark.parametrize(
    ("log", "expected"),
    [
        ([0] * 10 + [1] * 20 + [2] * 30 + [0], [(9, 29, 59)]),
        ([0] * 10 + [1] * 175 + [0], [(9, 39, 184)]),
        ([0, 1, 2, 2, 1, 2, 0], [(0, 1, 3), (3, 4, 5)]),
        ([2] * 101 + [0, 0, 1], [(-250, -190, 100), (102, 162, 452)]),
    ],
)
def test_the_design_fills_in_what_a_log_leaves_open(log, expected):
    assert logged_windows(np.array(log, float), 1.0, ZonePriors()) == expected


@pytest.mark.parametrize(
    ("faults", "settings", "message"),
    [
        ([], {"windows": ()}, "a weld outside the windows"),
        ([{"kind": "retune", "parameter": "kp", "factor": 2.0, "start": 400}], {}, "controller"),
    ],
)
def test_it_warns_when_the_structure_does_not_fit(faults, settings, message):
    with pytest.warns(PlantbenchWarning) as caught:
        GIVEN.changed(settings | {"max_iterations": 20}).fit(run(0, 900, faults)[0])
    assert any(message in str(warning.message) for warning in caught)


@pytest.mark.parametrize(
    "plant", [{"dead_time": 5.0}, {"neighbour_coupling": 1e-3}, {"noise_time": 5.0}]
)
def test_it_warns_of_what_the_model_lacks(plant):
    with pytest.warns(PlantbenchWarning, match="the model leaves"):
        GIVEN.changed({"closed_loop": False}).fit(run(2, **plant)[0])


def test_a_known_dead_time_costs_nothing():
    record, truth = run(5, 1800, noise_sd=0.0, dead_time=4.5)
    model = GIVEN.changed({"priors.dead_time": 4.5, "review": False}).fit(record)
    assert error(model, truth) < 0.03  # the gas before the first sample is not known
    omega = np.geomspace(1e-3, 1, 5)
    assert model.frequency_response(omega) == pytest.approx(
        truth.model.frequency_response(omega), rel=1e-2
    )


def test_the_model_says_what_it_owes_to_the_prior(fitted):
    record = fitted[0]
    prior = GIVEN.changed({"decoupled": False, "closed_loop": False}).fit(record)
    assert (prior.parameters["time_constant"], prior.parameters["kp"]) == (222, 0.5)
    assert "gain is 100% the prior's" in str(prior)
    with pytest.warns(ExcitationWarning, match="gain"):
        model = GIVEN.changed({"priors.zone_uncertainty": 0.01}).fit(record)
    assert model.values["gain"] == pytest.approx(prior.values["gain"], rel=0.02)
    assert re.search(r"gain is 9\d% the prior's", str(model))


def test_unsuitable_records_are_refused_with_the_reason(fitted):
    record = fitted[0]
    noise = 1100 + np.random.default_rng(0).standard_normal(3600)
    for changed, error_, message in [
        (record.replace(y=noise), NotApplicableError, "finds no firing cycle"),
        (record.replace(r=record.u), NotApplicableError, "closed loop"),
        (record.replace(dt=10), NotApplicableError, "two samples"),
        (record.replace(channels={}), NotApplicableError, 'the channel "weld"'),
        (record.replace(channels={"weld": noise}), EstimationError, "holds 0, 1 or 2"),
        (record[:400], EstimationError, "too short"),
    ]:
        with pytest.raises(error_, match=message):
            GIVEN.fit(changed)
    with pytest.raises(SettingError, match="must increase"):
        RegenerativeGreyBox(windows=[[300, 200, 600]])
