"""Short stretches, as between outages, neither cost the fit of the rest nor bias it."""

import numpy as np
import pytest
from scipy.signal import lfilter

from plantbench.core import EstimationError, Record
from plantbench.estimators import ARMAX, SRIVC, FrequencyML, Process

DRAWS = np.random.default_rng(0)
U, NOISE = np.repeat(DRAWS.uniform(-5, 5, 20), 15), DRAWS.normal(0, 0.02, 300)


def cut(y, stub):
    return [Record(U[:250], y[:250]), Record(U[-stub:], y[-stub:])]


@pytest.mark.parametrize("stub", [9, 23])
def test_a_stub_may_be_shorter_than_the_dead_time(stub):
    y = 50 + 0.02 * np.cumsum(np.append(np.full(21, U[0]), U[:-21])) + NOISE
    model = Process(lags=0, integrator=True, review=False).fit(cut(y, stub))
    for name, true in {"gain": 0.02, "dead_time": 20}.items():
        assert abs(model.parameters[name] - true) < 4 * model.standard_errors[name] < 0.02 * true


@pytest.mark.parametrize(
    "method", [SRIVC(poles=1), FrequencyML(poles=1, nb=1)], ids=lambda m: m.kind
)
def test_a_stub_that_a_method_cannot_use_is_left_out_with_a_note(method):
    y = lfilter([0, 0.2], [1, -0.9], U) + NOISE
    model = method.fit(cut(y, 4))
    assert model.dc_gain().item() == pytest.approx(2, abs=0.01)  # its standard error is 0.001
    assert [each.severity for each in model.findings if each.code == "method"] == ["note"]


def test_most_of_the_data_are_not_left_out():
    stubs = [Record(U[k : k + 8], NOISE[k : k + 8]) for k in range(40, 300, 10)]
    with pytest.raises(EstimationError, match="too short: it has 8 samples"):
        SRIVC(poles=1).fit([Record(U[:40], NOISE[:40]), *stubs])


def in_stretches(c, length, samples):
    u, e = np.random.default_rng(1).standard_normal((2, samples))
    y = lfilter([0, 0.2], [1, -0.8], u) + lfilter([1, c], [1, -0.8], 0.3 * e)
    u[length::length] = np.nan
    return Record(u, y)


def test_many_gaps_in_the_input_do_not_bias_armax():
    model = ARMAX(na=1, nb=1, nc=1, review=False).fit(in_stretches(-0.7, 20, 12_000))
    # With the first errors of each stretch, a1 and c1 are six standard errors off.
    for name, true in {"a1": -0.8, "b1": 0.2, "c1": -0.7}.items():
        assert abs(model.parameters[name] - true) < 3 * model.standard_errors[name]


@pytest.mark.parametrize("length", [60, 200])
def test_the_states_after_gaps_do_not_pass_for_a_misfit(length):
    model = ARMAX(na=1, nb=1, nc=1).fit(in_stretches(0.6, length, 4000))
    assert "misfit" not in [each.code for each in model.findings]
