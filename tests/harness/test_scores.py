import numpy as np
import pytest

from plantbench.core import PolynomialModel
from plantbench.estimators import ARMAX
from plantbench.harness.metrics.base import METRICS, Evidence
from plantbench.harness.trial import run_trial
from plantbench.scenarios import Scenario
from plantbench.scenarios.user_estimator import as_estimator

USUAL = [kind() for kind in METRICS.kinds.values() if kind.usual]


def score(table, model):
    estimator = model if isinstance(model, ARMAX) else as_estimator(lambda record: model)
    return run_trial(Evidence.of(Scenario(**table), 0), estimator, USUAL)


def test_a_gain_that_is_a_tenth_too_high(loop):
    covariance = np.diag([1e-4, 1e-6])
    scores = score(loop, PolynomialModel(a=[1, -0.8], b=[0, 0.22], covariance=covariance)).scores
    assert scores["response_error"] == pytest.approx(0.1)
    assert scores["validation_fit"] == pytest.approx(90, abs=0.2)  # the mean is nearly zero
    assert (scores["coverage"], scores["delay_correct"], scores["truth:b1"]) == (0.5, 1, 0.2)


def test_a_wrong_delay(loop):
    scores = score(loop, PolynomialModel(a=[1, -0.8], b=[0, 0, 0.2])).scores
    assert scores["delay_correct"] == 0
    assert "truth:a1" not in scores


def test_an_unstable_plant_is_validated_inside_its_loop(loop):
    loop["plant"] |= {"a": [1, -1.1], "b": [0, 0.5]}
    loop["controller"] = {"kind": "linear", "num": [1]}

    def fit(pole, gain):
        return score(loop, PolynomialModel(a=[1, -pole], b=[0, gain])).scores["validation_fit"]

    assert fit(1.1, 0.5) == pytest.approx(100)
    assert 95 < fit(1.11, 0.5) < 100
    assert fit(1.1, -0.5) == -np.inf


@pytest.mark.parametrize(
    "change",
    [
        {"controller": {"kind": "linear", "num": [0.3], "limits": [-1, 1]}},
        {"faults": [{"kind": "outliers", "rate": 0.01, "size": 1}]},
    ],
)
def test_no_bound_is_claimed_where_none_is_known(loop, change):
    assert "bound:a1" in score(loop, ARMAX(na=1, nb=1)).scores
    assert "bound:a1" not in score(loop | change, ARMAX(na=1, nb=1)).scores


@pytest.mark.parametrize(
    ("model", "message"),
    [
        (PolynomialModel(b=[np.nan]), "returned nan for b0"),
        (PolynomialModel(b=[[1], [1]]), "(outputs, inputs) = (1, 2)"),
    ],
)
def test_nonsense_is_an_error(loop, model, message):
    result = score(loop, model)
    assert result.status == "error"
    assert message in result.message
