from dataclasses import replace

import numpy as np
import pytest
from scipy.signal import lfilter

from plantbench.core.control_law import ControlLaw
from plantbench.core.errors import InputError
from plantbench.core.models.polynomial import PolynomialModel
from plantbench.design.bounds import cramer_rao_bound, plant_information
from plantbench.design.feedback import asymptotic_model, biased_response, equal_power_design
from plantbench.estimators.closed_loop.prediction_error import VCL

TABLE = {"b": [0, 0.5, 0.2], "f": [1, -0.6], "c": [1, 0.3], "d": [1, -0.95]}
PLANT = PolynomialModel(**TABLE, noise_variance=0.25)
LAW = ControlLaw([0.6, -0.3], [1, -0.9])
OMEGA = np.geomspace(0.01, 3, 30)


def test_the_plant_information_inverts_its_block_of_the_bound():
    plant, arguments = replace(PLANT, offset=1.0), (np.zeros(500), 1.0, LAW)
    exact, floor = plant_information(plant, *arguments)
    assert np.linalg.inv(exact) == pytest.approx(cramer_rao_bound(plant, *arguments)[:3, :3])
    assert np.linalg.eigvalsh(exact - floor).min() > 0


def test_the_floor_is_reached_in_open_loop():
    exact, floor = plant_information(PLANT, np.zeros(500), 1.0)
    assert exact == pytest.approx(floor)


@pytest.mark.parametrize("law", [LAW, ControlLaw([0, 0.1, 0.15]), ControlLaw([0.3], [1, -1])])
def test_equal_power_multiplies_the_floor_by_its_gain(law):
    design, samples = equal_power_design(PLANT, law, 2.0), 4000
    # The pulse response of a filter has the energy spectrum of white noise through it.
    pulse = np.sqrt(2.0) * np.eye(1, samples)[0]
    reference = lfilter(design.num, design.den, pulse)
    _, closed = plant_information(PLANT, reference, 0.0, law)
    _, opened = plant_information(PLANT, pulse)
    assert closed == pytest.approx(design.gain * opened)
    forward = np.convolve(TABLE["b"], law.num)
    poles = np.convolve(TABLE["f"], law.den)
    loop = np.polynomial.polynomial.polyadd(poles, forward)
    noise = lfilter(poles, loop, lfilter(TABLE["c"], TABLE["d"], 0.5 * np.eye(1, samples)[0]))
    power = np.sum(lfilter(forward, loop, reference) ** 2) + np.sum(noise**2)
    assert power == pytest.approx(design.output_power)
    assert design.gain > 1


def test_the_bias_vanishes_with_the_right_noise_model_or_controller():
    true = PLANT.frequency_response(OMEGA)[:, 0, 0]
    assert biased_response(PLANT, LAW, 1.0, OMEGA, noise=(PLANT.c, PLANT.d)) == pytest.approx(true)
    assert biased_response(PLANT, LAW, 1.0, OMEGA, virtual=LAW) == pytest.approx(true)


def test_without_a_reference_the_aim_blends_plant_and_inverse_controller():
    z = np.exp(-1j * OMEGA)
    g, share = PLANT.frequency_response(OMEGA)[:, 0, 0], (1 - 0.95 * z) / (1 + 0.3 * z)
    expected = share * g - (1 - share) * (1 - 0.9 * z) / (0.6 - 0.3 * z)
    assert biased_response(PLANT, LAW, 0.0, OMEGA) == pytest.approx(expected)


@pytest.mark.parametrize("num", [[0.0], [0.3, -0.15]])
def test_long_records_reach_the_asymptotic_model(simulate, num):
    plant = {"kind": "polynomial", **TABLE, "noise_sd": 0.5}
    controller = {"kind": "linear", "num": LAW.num, "den": LAW.den}
    reference = {"kind": "white", "sd": 3.0}
    method = VCL(na=1, nb=2, nc=0, nd=0, num=num, den=LAW.den, offset=False)
    records = [
        simulate(plant, seed, samples=8000, controller=controller, reference=reference)[0]
        for seed in range(16)
    ]
    runs = np.array([list(method.fit(record).parameters.values()) for record in records])
    limit = asymptotic_model(PLANT, LAW, 9.0, ControlLaw(num, LAW.den))
    predicted, error = np.array(list(limit.parameters.values())), runs.std(axis=0, ddof=1)
    # Four standard errors of the mean of 16; the bias itself is far larger.
    assert (np.abs(runs.mean(axis=0) - predicted) < error).all()
    assert (np.abs(predicted - [-0.6, 0.5, 0.2]) > 3 * error).any()


def test_loops_outside_the_theory_are_refused():
    with pytest.raises(InputError, match="has limits"):
        biased_response(PLANT, ControlLaw([0.3], limits=(-1, 1)), 1.0, OMEGA)
    with pytest.raises(InputError, match="virtual controller does not stabilise"):
        asymptotic_model(PLANT, LAW, 1.0, ControlLaw([9.0]))
    with pytest.raises(InputError, match="noise alone exceeds"):
        equal_power_design(PLANT, ControlLaw([-0.5]), 0.1)
