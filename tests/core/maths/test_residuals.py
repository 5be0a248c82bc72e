import numpy as np
import pytest

from plantbench.core import InputError, Record
from plantbench.core.maths.filtering import filtered
from plantbench.core.maths.residuals import input_correlation_test, whiteness_test
from plantbench.core.models.free_run import prediction_errors
from plantbench.core.models.polynomial import PolynomialModel


def coloured(draws, shape, pole):
    return filtered(np.ones(1), np.array([1, -pole]), draws.standard_normal(shape[::-1])).T


def test_one_output_gives_the_ljung_box_statistic():
    e = np.random.default_rng(0).standard_normal(200)
    centred = e - e.mean()
    r = np.correlate(centred, centred, "full")[200:210] / (centred @ centred)
    test = whiteness_test(e, lags=10, fitted=2)
    assert test.statistic == pytest.approx(200 * 202 * np.sum(r**2 / (200 - np.arange(1, 11))))
    assert test.correlation[:, 0, 0] == pytest.approx(r)
    assert test.degrees == 8


def test_a_right_model_is_rejected_at_the_stated_rate():
    draws, white, unrelated, outside = np.random.default_rng(1), [], [], []
    for _ in range(200):
        e = draws.standard_normal((400, 2)) @ [[1, 0.9], [0, 1e-3]]
        e[draws.integers(400, size=4)] = np.nan
        white.append(whiteness_test(e, lags=8).p_value)
        test = input_correlation_test(*(coloured(draws, (400, 2), 0.8) for _ in "eu"), lags=8)
        unrelated.append(test.p_value)
        outside.append(np.mean(np.abs(test.correlation) > test.bound))
    # A share of 0.2 in 200 runs has a standard error of 0.028.
    assert np.mean(np.less(white, 0.2)) == pytest.approx(0.2, abs=0.09)
    assert np.mean(np.less(unrelated, 0.2)) == pytest.approx(0.2, abs=0.09)
    assert np.mean(outside) == pytest.approx(0.05, abs=0.025)


def test_a_missing_term_shows_at_its_lag_and_feedback_does_not():
    u, e = np.random.default_rng(2).standard_normal((2, 1000))
    test = input_correlation_test(e + 0.3 * np.roll(u, 4), u)
    assert test.p_value < 1e-6
    assert test.lags[np.abs(test.correlation).argmax()] == 4
    assert input_correlation_test(e, u - 2 * e).p_value > 0.01


def test_constant_signals_give_no_evidence():
    e = np.random.default_rng(3).standard_normal(300)
    assert whiteness_test(np.full(300, 0.1)).p_value == 1
    assert input_correlation_test(e, np.full(300, 0.1)).p_value == 1


def test_the_initial_state_is_no_part_of_the_errors():
    model = PolynomialModel(b=[0, 1], f=[1, -0.99])
    u = np.random.default_rng(4).standard_normal(300)
    record = Record(u, model.simulate(u))[150:]
    assert np.abs(prediction_errors(model, record)).max() < 1e-9


def test_bad_arguments_are_named():
    with pytest.raises(InputError, match="lags: expected 1 to half"):
        whiteness_test(np.arange(30.0))
    with pytest.raises(InputError, match="u has 90 samples"):
        input_correlation_test(np.arange(100.0), np.arange(90.0))
    with pytest.raises(InputError, match="fitted: expected 0 to 4"):
        whiteness_test(np.arange(30.0), lags=5, fitted=5)
