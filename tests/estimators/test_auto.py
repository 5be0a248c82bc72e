import warnings

import numpy as np
import pytest
from scipy.signal import butter, lfilter

from plantbench.assessment.outliers import outliers
from plantbench.core import InputError, Model, Record
from plantbench.core.maths.criteria import fit_percent, relative_error
from plantbench.estimators import ARX, OE, Auto
from plantbench.estimators.auto.held_out import Thirds
from plantbench.estimators.structure.search import Search

OMEGA = np.geomspace(0.003, 3, 50)
B, F = [0, 0, 0, 0.2, 0.1], [1, -1.4, 0.6]


def signals(seed, samples=600, noise=0.03):
    draws = np.random.default_rng(seed)
    u = np.repeat(draws.uniform(-1, 1, samples // 4), 4)
    return u, noise * draws.standard_normal(samples)


def error(model):
    shift = np.exp(-1j * OMEGA)
    true = np.polyval(B[::-1], shift) / np.polyval(F[::-1], shift)
    return relative_error(model.sampled_response(OMEGA)[:, 0, 0], true)


@pytest.mark.parametrize("seed", [0, *(pytest.param(n, marks=pytest.mark.slow) for n in (1, 2))])
def test_it_is_as_good_as_the_right_structure(seed):
    u, e = signals(seed)
    record = Record(u + 30, 7 + lfilter(B, F, u) + e)
    model = Auto().fit(record)
    assert error(model) < 2 * error(OE(nk=3).fit(record)) + 0.003
    assert Model.from_json(model.to_json()).details["ranking"] == model.details["ranking"]


def test_a_nonlinear_plant_gets_a_nonlinear_model():
    (u, e), fresh = signals(0, noise=0.01), signals(1)[0]
    model = Auto().fit(Record(u, lfilter(B, F, u + 0.5 * u**2) + e))
    y = lfilter(B, F, fresh + 0.5 * fresh**2)[:, None]
    assert fit_percent(y, model.simulate(Record(fresh, y), 50)) > 98


def test_spikes_a_gap_and_a_frozen_sensor_cost_little():
    u, e = signals(2, 1000)
    y = lfilter(B, F, u) + e
    y[[50, 333, 800]] += 8
    y[400:430], y[600:660] = np.nan, y[600]
    model = Auto().fit(Record(u, y))
    assert (error(model) < 0.015, model.details["outliers"]) == (True, 3)


def test_a_trip_is_mended_and_a_step_tests_response_is_not():
    u, e = signals(3, 1000)
    y = lfilter(B, F, u) + e
    trip = lfilter([1], [1, -0.7], -3.0 * (abs(np.arange(1000) - 500) < 4))
    found = outliers((e + trip)[:, None], (y + trip)[:, None])[:, 0]
    assert abs(found - trip).max() < 0.2  # some deviations of the noise
    assert 10 < np.count_nonzero(found) < 30
    step = 1.0 * (np.arange(1000) > 850)
    assert not outliers(e[:, None], (lfilter(B, F, step) + e)[:, None]).any()


def test_a_model_that_runs_away_mends_no_sample():
    u, e = signals(3, 1000)
    record = Record(u, lfilter(B, F, u) + e)
    runaway = 50.0 ** np.maximum(np.arange(1000) - 970, 0) - 1
    assert not outliers((e + runaway)[:, None], record.y).any()


def test_a_winner_that_diverges_beyond_the_compared_samples_gives_way(monkeypatch):
    monkeypatch.setattr("plantbench.estimators.auto.estimator.COMPARED", 400)
    u, e = signals(3, 1000)
    record, score_of = Record(u, lfilter(B, F, u) + e), Search.score_of
    auto = Auto(families=["oe", "arx"])
    assert auto.fit(record).details["chosen"]["kind"] == "oe"

    def diverging(search, fit):
        is_whole = len(search.records[0]) == len(record)
        return np.inf if is_whole and fit.estimator.kind == "oe" else score_of(search, fit)

    monkeypatch.setattr(Search, "score_of", diverging)
    assert auto.fit(record).details["chosen"]["kind"] == "arx"


def test_a_loop_that_the_record_does_not_state_gives_the_plant(simulate):
    plant = {"kind": "polynomial", "b": B, "f": F, "d": [1, -0.8], "noise_sd": 0.05}
    table = {
        "controller": {"kind": "pid", "kp": 0.1, "ti": 3},
        "reference": {"kind": "white", "hold": 50},
    }
    record = simulate(plant, samples=1500, **table)[0]
    with warnings.catch_warnings(action="ignore"):
        assert error(Auto().fit(Record(record.u, record.y))) < 0.15


@pytest.mark.slow
def test_no_model_diverges_on_a_drifting_record():
    for seed in range(2):
        u, e = signals(seed, 300)
        y = lfilter(B, F, u) + np.cumsum(5 * e) + np.linspace(0, 3, 300) ** 2
        model = Auto(review=False).choose([Record(u, y)]).ranking[0].fit.model
        assert np.abs(model.simulate(np.tile(u, 3))).max() < 10 * np.abs(y).max()


def test_a_fit_that_has_only_learnt_its_samples_is_charged_for_it():
    u, e = signals(5, 600, noise=0.3)
    search = Search([Record(u, lfilter(B, F, u) + e)], feedback=False, skip=10)
    sound, bloated = (search.candidates.fit(each) for each in (OE(nk=3), ARX(na=0, nb=150)))
    assert Thirds(search).optimism(sound) == 0
    assert Thirds(search).optimism(bloated) > 0


def test_a_smooth_output_is_not_explained_by_its_own_past():
    # With next to no noise, an autoregression alone predicts it better than a rough model does.
    u = lfilter([0.01], [1, -1.8, 0.81], np.random.default_rng(0).standard_normal(800))
    x = lfilter(*butter(6, 0.08), u)
    record = Record(u, x + 0.1 * np.tanh(3 * x))
    assert fit_percent(record.y, Auto(review=False).fit(record).simulate(record, 50)) > 90


def test_a_square_plant_keeps_its_weak_direction():
    draws = np.random.default_rng(0)
    u, gains = draws.choice([-1.0, 1], (40, 2)).repeat(20, axis=0), np.array([[1, -0.9], [1, -1]])
    y = lfilter([0, 0.1], [1, -0.9], u @ gains.T, axis=0) + draws.normal(0, 0.1, u.shape)
    found = np.linalg.svd(Auto(review=False).fit(Record(u, y)).dc_gain())[1]
    # 0.1 over the root of 800 samples is a tenth of the least singular value.
    assert found == pytest.approx(np.linalg.svd(gains)[1], rel=0.3)


def test_the_costly_families_enter_only_where_the_errors_leave_them_room():
    u, e = signals(0)
    linear, bent = (Auto().fit(Record(u, lfilter(B, F, x) + e)) for x in (u, u + 0.1 * u**2))
    costly = {"hammerstein", "regularised-fir"}
    assert not costly & {*linear.details["ranking"]}
    assert costly < {*bent.details["ranking"]}


def test_families_narrows_the_contest():
    u, e = signals(0)
    model = Auto(families=["armax"]).fit(Record(u, lfilter(B, F, u) + e))
    assert list(model.details["ranking"]) == ["armax"]
    with pytest.raises(InputError, match='did you mean "armax"'):
        Auto(families=["armx"])


def test_a_matrix_fraction_that_was_named_enters_with_delays_far_apart():
    u, noise = np.random.default_rng(0).standard_normal((2, 400, 2))
    y = np.column_stack([np.roll(u[:, 0], 1), np.roll(u[:, 1], 25)]) + 0.05 * noise
    model = Auto(families=["matrix-arx"], review=False).fit(Record(u, y))
    np.testing.assert_allclose(model.dc_gain(), np.eye(2), atol=0.1)
