import numpy as np
import pytest
from scipy.stats import linregress

from plantbench.core import (
    Estimate,
    EstimationError,
    ExcitationWarning,
    InputError,
    NotApplicableError,
    Record,
)
from plantbench.estimators.power import PowerSensor

U = np.random.default_rng(0).uniform(10, 90, 2000)
NOISE = np.random.default_rng(1).standard_normal(2000)


def metered(power, u=U):
    return Record(u, np.zeros(len(u)), channels={"power": power})


@pytest.mark.parametrize("method", ["least-squares", "robust", "recursive"])
def test_a_clean_line_with_gaps_comes_back(method):
    power = np.where(np.arange(2000) % 7, 0.8 * U + 3, np.nan)
    two_zones = metered(power, np.column_stack([U + NOISE, U - NOISE]))
    model = PowerSensor(method=method).fit([two_zones[:900], two_zones[900:]])
    assert model.parameters == pytest.approx({"power_slope": 0.8, "power_offset": 3})
    assert Estimate.from_json(model.to_json()).power([50]) == pytest.approx([43])


def test_least_squares_is_scipys():
    power = 0.8 * U + 3 + NOISE
    model, line = PowerSensor().fit(metered(power)), linregress(U, power)
    assert (model.power_slope, model.power_offset) == pytest.approx((line.slope, line.intercept))
    # The sandwich form differs from the plain one by about sqrt(2/2000).
    assert model.standard_errors["power_slope"] == pytest.approx(line.stderr, rel=0.1)
    origin = PowerSensor(offset=False).fit(metered(power))
    assert (origin.power_slope, origin.power_offset) == pytest.approx((U @ power / (U @ U), 0))


def test_the_robust_line_ignores_a_meter_that_drops_to_zero():
    power = 0.8 * U + 3 + 0.1 * NOISE
    clean = PowerSensor().fit(metered(power))
    power[::5] = 0
    model, error = PowerSensor(method="robust").fit(metered(power)), clean.standard_errors
    assert model.details["outliers"] == 400
    assert model.power_slope == pytest.approx(0.8, abs=4 * error["power_slope"])
    # A fifth of the samples is gone, and the biweight is 95% efficient or better.
    assert model.standard_errors == pytest.approx({k: 1.13 * v for k, v in error.items()}, rel=0.1)
    assert PowerSensor().fit(metered(power)).power_slope < 0.7


def test_forgetting_follows_a_lost_resistance():
    power = np.where(np.arange(2000) < 1000, 1.2, 1.1) * U
    model = PowerSensor(method="recursive", forgetting=0.98).fit(metered(power))
    assert model.details["trajectory"][[999, -1], 0] == pytest.approx([1.2, 1.1])


def test_the_theoretical_line_needs_no_meter():
    model = PowerSensor(method="theoretical", rated_power=60).fit(Record(U, U))
    assert model.power([0, 100]) == pytest.approx([0, 60])


def test_what_does_not_fit_is_refused():
    with pytest.raises(InputError, match="rated_power"):
        PowerSensor(method="theoretical")
    with pytest.raises(NotApplicableError, match='did you mean "power"'):
        PowerSensor(meter="Power1").fit(metered(U))
    with pytest.raises(EstimationError, match="too short"):
        PowerSensor().fit(metered(U)[:3])
    with pytest.warns(ExcitationWarning, match="power_slope"):
        PowerSensor().fit(metered(NOISE, np.full(2000, 40.0)))
