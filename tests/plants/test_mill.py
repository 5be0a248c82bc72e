import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.integrate import solve_ivp

from plantbench.core import InputError
from plantbench.plants.mill import Mill
from plantbench.scenarios import Scenario

QUIET = {"kind": "mill", "noise_sd": 0.0, "hardness_sd": 0.0}


def grind(samples, plant=QUIET, **table):
    return Scenario(name="test", plant=plant, samples=samples, **table).simulate()


def flows(state):
    """Discharge and product in kg/s as (coarse, fine), and the grinding power in kW."""
    discharge, load = state[:2] / 15, state[:2].sum()
    returned_odds = np.array([8, 0.5]) * (state[5] / 100) ** 3
    return discharge, discharge / (1 + returned_odds), 108e-6 * state[4] ** 3 / (1 + 45 / load)


def rates(_, state, inputs, hardness):
    discharge, product, power = flows(state)
    made = power / (11.25 * hardness) / 3.6 * state[0] / state[:2].sum()
    mill = np.array([inputs[0] / 3.6 - made, made]) + state[2:4] / 7.5 - discharge
    return np.r_[mill, discharge - product - state[2:4] / 7.5, (inputs[1:] - state[4:]) / [6, 4]]


def test_a_hard_test_follows_an_independent_solution():
    record, truth = grind(100, QUIET | {"excitation": 5.0, "hardness_sd": 0.05})
    state, expected = np.array([27, 18, 12, 3, 100, 100.0]), []
    for inputs, hardness in zip(record.u, truth.signals["hardness"][:, 0], strict=True):
        _, product, power = flows(state)
        total, recycle = product.sum(), state[2:4].sum() / 7.5
        expected.append([100 * product[1] / total, total / recycle, (36 + power) / (3.6 * total)])
        state = solve_ivp(rates, (0, 2), state, args=(inputs, hardness), rtol=1e-9).y[:, -1]
    assert_allclose(record.y, expected, rtol=1e-5)


@pytest.mark.parametrize("set_point", [(80, 0.5, 25), (70, 0.8, 20), (88, 0.35, 34)])
def test_it_rests_at_its_set_point_and_is_linear_nearby(set_point):
    record, _ = grind(50, QUIET | {"set_point": set_point, "excitation": 0.0})
    assert_allclose(record.y, np.tile(set_point, (50, 1)), rtol=1e-10)
    misfits = []
    for excitation in (0.1, 1.0):
        record, truth = grind(300, QUIET | {"set_point": set_point, "excitation": excitation})
        misfits.append(np.std(truth.model.simulate(record) - record.y, axis=0))
    assert_allclose(misfits[1] / misfits[0], 100, rtol=0.15)  # what is left is of second order


def test_control_holds_the_set_points_on_harder_ore():
    fault = {"kind": "parameter-step", "parameter": "work_index", "factor": 1.1, "start": 20}
    record, truth = grind(1500, QUIET | {"excitation": 0.0}, faults=[fault])
    assert_allclose(record.y[-1], [80, 0.5, 25], rtol=1e-6)
    assert_allclose(record.u[-1], truth.model.operating_input, rtol=1e-5)


def test_the_feed_runs_into_its_limit():
    record, _ = grind(600, {"kind": "mill", "set_point": (70, 0.8, 18.5)})
    assert record.u[:, 0].max() == 7
    assert np.mean(record.u[:, 0] == 7) > 0.01


@pytest.mark.parametrize(
    ("set_point", "message"),
    [
        ((100, 0.5, 25), "below 100%"),
        ((80, 0.5, 14), "takes 15 kWh/t"),
        ((80, 0.5, 16), "feed of 36"),
    ],
)
def test_a_set_point_out_of_reach_is_refused(set_point, message):
    with pytest.raises(InputError, match=message):
        Mill(set_point=set_point)
