import numpy as np
import pandas as pd
import pytest
from scipy import stats

from plantbench.harness.gates import check_gate
from plantbench.harness.ranking import median_interval, rank
from plantbench.harness.results import CaseResult
from plantbench.harness.statistics import share_interval
from plantbench.harness.table import FIXED, Group
from plantbench.scenarios.gate import Gate


def group(name, values, **columns):
    status = np.where(np.isnan(values), "error", "ok")
    rows = dict.fromkeys(FIXED, "") | {"status": status, "param:x": values} | columns
    return Group("s", "{}", name, pd.DataFrame(rows))


@pytest.mark.parametrize("count", [6, 7, 30, 400])
def test_median_interval_equals_scipy(count):
    values = np.random.default_rng(count).normal(size=count)
    assert median_interval(values) == tuple(stats.quantile_test(values).confidence_interval())


@pytest.mark.parametrize("hits", [0, 7, 300])
def test_share_interval_equals_scipy(hits):
    expected = stats.binomtest(hits, 300).proportion_ci(method="wilson")
    assert share_interval(np.arange(300) < hits) == pytest.approx(tuple(expected))


def test_pairing_sees_a_small_steady_gap_and_ties_a_wavering_one():
    base = np.random.default_rng(0).uniform(1, 10, 40)
    wavering = base + 0.001 * (-1) ** np.arange(40)
    places = rank(
        [group("worse", base + 0.01), group("a", base), group("b", wavering)], "param:x", True
    )
    found = {place.estimator: (place.rank, place.tied) for place in places}
    assert found == {"a": (1, True), "b": (1, True), "worse": (3, False)}


def test_rates_are_ranked_by_their_means():
    hits = {"a": 399, "b": 398, "c": 384}
    groups = [group(name, 1.0 * (np.arange(400) < count)) for name, count in hits.items()]
    places = rank(groups, "param:x", lower_is_better=False)
    assert [(place.rank, place.value) for place in places] == [(1, 0.9975), (1, 0.995), (3, 0.96)]


def test_failing_on_the_hard_seeds_wins_nothing():
    picky = np.where(np.arange(40) < 5, 0.1, np.nan)
    places = rank([group("picky", picky), group("steady", np.ones(40))], "param:x", True)
    assert [(place.estimator, place.rank) for place in places] == [("steady", 1), ("picky", 2)]


@pytest.mark.parametrize(
    ("gate", "value", "passed"),
    [
        ({"statistic": "bias", "min": 0}, -1, False),
        ({"statistic": "rmse", "max": 2}, np.sqrt(5 / 3), True),
        ({"relative_to": "b", "max": 0.4}, 0.5, False),
        ({"metric": "coverage", "max": 1}, np.nan, False),
    ],
)
def test_gates(gate, value, passed):
    groups = {"a": group("a", [1, 2, 3, np.nan], **{"truth:x": 3}), "b": group("b", [4.0] * 4)}
    scenario = {"name": "s", "max_failure_rate": 0.25}
    gate = Gate(**{"estimator": "a", "metric": "param:x"} | gate)
    (result,) = check_gate(gate, CaseResult(scenario, "{}", groups, {}, {}))
    assert (result.value, result.passed, result.failed) == (
        pytest.approx(value, nan_ok=True),
        passed,
        1,
    )


@pytest.mark.parametrize("apart", range(1, 9))
def test_rates_are_separated_as_by_the_exact_sign_test(apart):
    groups = [group("a", np.ones(40)), group("b", 1.0 * (np.arange(40) >= apart))]
    tied = rank(groups, "param:x", lower_is_better=False)[1].tied
    assert tied == (stats.binomtest(apart, apart).pvalue > 0.05)
