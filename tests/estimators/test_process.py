import numpy as np
import pytest
import scipy.signal

from plantbench.core import (
    EstimationError,
    ExcitationWarning,
    InputError,
    Model,
    PlantbenchWarning,
    ProcessModel,
    Record,
)
from plantbench.core.maths.criteria import fit_percent
from plantbench.estimators.process.estimator import Process
from plantbench.estimators.process.start import _products
from plantbench.scenarios import load

FINE, DT = 10, 0.5


def steps(seed, samples=600, hold=40):
    return np.repeat(np.random.default_rng(seed).normal(size=samples // hold), hold)


def respond(num, den, dead_time, u):
    """By SciPy, on a grid so fine that the dead time is a whole number of its steps."""
    late = round(dead_time / DT * FINE)
    fine = np.concatenate([np.zeros(late), np.repeat(u, FINE)])[: len(u) * FINE]
    b, a, _ = scipy.signal.cont2discrete((num, den), DT / FINE)
    return scipy.signal.lfilter(b[0], a, fine)[::FINE]


@pytest.mark.parametrize(
    ("settings", "num", "den", "expected"),
    [
        ({}, [-2], [8, 1], {"gain": -2, "tp1": 8}),
        ({"lags": 2}, [3], [20, 12, 1], {"gain": 3, "tp1": 2, "tp2": 10}),
        ({"lags": 2, "zero": True}, [-12, 3], [20, 12, 1], {"tp1": 2, "tp2": 10, "tz1": -4}),
        ({"lags": 2, "underdamped": True}, [1], [4, 1.2, 1], {"tw1": 2, "zeta1": 0.3}),
        ({"lags": 0, "integrator": True}, [0.1], [1, 0], {"gain": 0.1, "drift": -5}),
        ({"integrator": True}, [0.1], [3, 1, 0], {"gain": 0.1, "tp1": 3, "drift": -5}),
    ],
)
def test_clean_data_from_mid_run_give_the_plant(settings, num, den, expected):
    u = steps(0)
    record = Record(50 + u, 7 + respond(num, den, 3.35, u), DT)[70:]
    model = Process(**settings).fit(record)
    expected |= {"dead_time": 3.35}
    assert {name: model.parameters[name] for name in expected} == pytest.approx(expected, rel=1e-4)
    stored = Model.from_json(model.to_json())
    assert fit_percent(record.y, stored.simulate(record, initial_from=100)) > 99.99


def test_two_inputs_of_any_scale_with_gaps_and_several_experiments():
    records = []
    for seed in (0, 2):
        u = np.column_stack([steps(seed), steps(seed + 1, hold=25)])
        y = respond([2], [8, 1], 1.2, u[:, 0]) + respond([-1], [3, 1], 9, u[:, 1])
        y[100:130] = u[275:300, 0] = np.nan
        u[:, 1] *= 1e6
        records.append(Record(u, y, DT))
    expected = {"gain_u1": 2, "tp1_u1": 8, "dead_time_u1": 1.2}
    expected |= {"gain_u2": -1e-6, "tp1_u2": 3, "dead_time_u2": 9}
    found = Process().fit(records).parameters
    assert {name: found[name] for name in expected} == pytest.approx(expected, rel=1e-4)


def test_standard_errors_hold_under_coloured_noise():
    u, scores = steps(0), []
    clean = respond([2], [8, 1], 3.35, u)
    for seed in range(40):
        noise = scipy.signal.lfilter(
            [0.05], [1, -0.8], np.random.default_rng(seed).normal(size=600)
        )
        model = Process().fit(Record(u, clean + noise, DT))
        true = {"gain": 2, "tp1": 8, "dead_time": 3.35}
        scores.append(
            [(model.parameters[k] - v) / model.standard_errors[k] for k, v in true.items()]
        )
    # The spread of 40 unit normals has a standard error of 0.11; white-noise errors would give 3.
    assert np.std(scores, axis=0) == pytest.approx(1, abs=0.4)


def test_a_noise_model_removes_the_bias_of_feedback(simulate):
    plant = {"kind": "polynomial", "b": [0, 0, 0, 0.2], "f": [1, -0.9], "d": [1, -0.95]}
    record, _ = simulate(
        plant | {"noise_sd": 0.2}, samples=4000, reference={"kind": "white", "hold": 30},
        controller={"kind": "pid", "kp": 0.6, "ti": 10},
    )  # fmt: skip
    model = Process(nd=1).fit(record)
    assert model.parameters["gain"] == pytest.approx(2, abs=3 * model.standard_errors["gain"])
    assert model.standard_errors["gain"] < 0.15
    assert model.details["d"] == pytest.approx([1, -0.95], abs=0.02)


def test_a_start_at_rest_narrows_a_step_test():
    u = (np.arange(80) >= 3) * 1.0
    y = respond([2], [8, 1], 1.2, u) + np.random.default_rng(0).normal(0, 0.02, 80)
    free, resting = (Process(at_rest=rest).fit(Record(u, y, DT)) for rest in (False, True))
    assert resting.standard_errors["gain"] < 0.5 * free.standard_errors["gain"]
    assert resting.parameters["gain"] == pytest.approx(2, abs=3 * resting.standard_errors["gain"])


def test_what_gives_no_estimate_says_so():
    noise = np.random.default_rng(0).normal(size=100)
    with pytest.warns(ExcitationWarning, match="gain"):
        Process().fit(Record(np.ones(100), noise))
    with pytest.raises(EstimationError, match="too short"):
        Process().fit(Record(noise[:5], noise[:5]))
    with pytest.raises(InputError, match="integrator = true"):
        Process(lags=0)


def noisy(plant, u, seed=0, share=0.03, past=0):
    """The record from sample `past` on, and its noise."""
    y = plant.simulate(u)[past:, 0]
    noise = share * y.std() * np.random.default_rng(seed).standard_normal(len(y))
    return Record(u[past:], y + noise), noise


@pytest.mark.parametrize("zero", [-40, 40])
@pytest.mark.parametrize("before", ["moving", "far off"])
def test_a_zero_of_either_sign_is_found_whatever_went_before(zero, before):
    plant = ProcessModel(gain=[2], tp=[5, 18], tz=[zero], dead_time=[13.4])
    u = np.random.default_rng(zero % 7).standard_normal(600)
    if before == "far off":
        u[:200] = -5
    model = Process(lags=2, zero=True).fit(noisy(plant, u, past=200)[0])
    for name, true in plant.parameters.items():
        assert model.parameters[name] == pytest.approx(true, abs=4 * model.standard_errors[name])


def test_one_input_may_act_in_the_same_row():
    u = np.random.default_rng(0).standard_normal((60, 2)).repeat(5, axis=0)
    plant = ProcessModel(gain=[2, -1], tp=[[0], [6]], dead_time=[0, 3.5])
    model = Process().fit(noisy(plant, u, share=0.001)[0])
    assert model.parameters == pytest.approx(plant.parameters | {"offset": 0}, abs=0.02)


def test_a_step_in_the_first_row_takes_the_input_before():
    plant = ProcessModel(gain=[3], tp=[20], dead_time=[6], offset=22, operating_input=[10])
    record, _ = noisy(plant, np.full(150, 60.0), share=0.001)
    model = Process(input_before=10).fit(record)
    assert model.parameters == pytest.approx(plant.parameters, rel=0.01)
    assert np.abs(model.simulate(record) - record.y).max() < 0.5


def test_a_start_that_was_not_at_rest_is_noticed_and_fitted():
    plant = ProcessModel(gain=[3], tp=[50], dead_time=[6], offset=22)
    record, _ = noisy(plant, 100.0 * (np.arange(400) % 100 < 80), share=0.002)
    with pytest.warns(PlantbenchWarning, match="not steady at the first row"):
        model = Process(at_rest=True).fit(record)
    assert model.gain[0] == pytest.approx(3, rel=0.01)


@pytest.mark.parametrize("delays", [np.arange(3, 20), np.arange(3, 100)])
def test_the_scan_of_dead_times_does_not_wrap_round_the_record(delays):
    fixed, moving = np.random.default_rng(0).standard_normal((2, 1, 256))
    expected = np.correlate(fixed[0], moving[0], "full")[255 + delays]
    np.testing.assert_allclose(_products(fixed, moving, delays)[:, 0, 0], expected, atol=1e-10)


def test_a_cycle_in_the_loop_does_not_draw_it_to_the_controller():
    record, truth = load("league/regenerative-furnace").simulate(seed=100)
    gains = [Process(nd=nd, review=False).fit(record).dc_gain().item() for nd in (2, None)]
    shares = np.array(gains) / truth.model.dc_gain().item()
    assert not 0.5 < shares[0] < 2
    assert 0.5 < shares[1] < 2
