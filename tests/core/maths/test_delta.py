import numpy as np
import pytest
import scipy.signal
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose

from plantbench.core import ContinuousModel, Estimate, InputError, PolynomialModel, Record
from plantbench.core.decimation import decimate
from plantbench.core.maths.delta import (
    continuous_to_delta,
    delta_to_continuous,
    delta_to_shift,
    euler_frobenius,
    shift_to_delta,
)
from plantbench.core.models.delta import DeltaModel

SYSTEMS = [
    ([1.0, 3.0], [1.0, 2.0, 4.0]),
    ([5.0], [2.0, 1.0, 0.0]),
    ([2.0, -1.0, 3.0], [1.0, 1.0, -0.75]),
    ([1.0], [1.0, 3.0, 3.0, 1.0]),
]


@pytest.mark.parametrize(("num", "den"), SYSTEMS)
def test_the_held_model_is_scipys(num, den):
    b, a = delta_to_shift(*continuous_to_delta(np.array(num), np.array(den), 0.2), 0.2)
    expected_b, expected_a, _ = scipy.signal.cont2discrete((num, den), 0.2)
    assert_allclose(b, expected_b[0], atol=1e-13)
    assert_allclose(a, expected_a, atol=1e-13)


def test_very_fast_sampling_loses_no_digits():
    # The shift form of this system differs from (1 - q^-1)^3 only in the 27th digit at q = 1.
    num, den = continuous_to_delta(np.array([6.0]), np.array([1.0, 6.0, 11.0, 6.0]), 1e-9)
    assert_allclose(den, [1, 6, 11, 6], rtol=1e-8)
    assert_allclose(num, [1e-18, 6e-9, 6], rtol=1e-6)  # 6 (1 + Δδ + Δ²δ²/6)


@given(st.integers(0, 10_000), st.integers(1, 5), st.floats(0.01, 0.5))
def test_conversions_return_to_their_start(seed, order, dt):
    draws = np.random.default_rng(seed)
    num, den = draws.normal(size=order), np.poly(draws.uniform(-3, 0.5, order))
    delta = continuous_to_delta(num, den, dt)
    assert_allclose(np.r_[delta_to_continuous(*delta, dt)], np.r_[num, den], atol=1e-8)
    back = shift_to_delta(*delta_to_shift(*delta, dt), dt)
    assert_allclose(np.r_[back], np.r_[delta], atol=1e-13 / dt**order)


def test_euler_frobenius_coefficients_are_the_eulerian_numbers():
    assert euler_frobenius(5).tolist() == [1, 26, 66, 26, 1]
    assert euler_frobenius(1).tolist() == [1]


@pytest.mark.parametrize(
    "model",
    [
        ContinuousModel(num=[1, 3], den=[1, 2, 4], dead_time=[0.6], offset=2.0, dt=0.2),
        ContinuousModel(num=[1, 3], den=[1, 2, 4], dead_time=[0.5], offset=2.0, dt=0.2),
        ContinuousModel(num=[2, 1], den=[1, 2], dt=0.2),
        PolynomialModel(a=[1, -0.5], f=[1, -0.7], b=[0, 0, 0, 1, 0.4], offset=1.5, dt=3.0),
        PolynomialModel(a=[1, -0.9, 0.2], b=[0, 1], offset=1.5, dt=0.1),
    ],
)
def test_every_form_of_a_model_behaves_alike(model):
    u, omega = np.random.default_rng(0).normal(size=60), np.array([0.01, 0.3, 1.0])
    delta = Estimate.from_json(DeltaModel.of(model).to_json())
    for form in (delta, delta.to_shift(), delta.to_continuous()):
        assert_allclose(form.simulate(u), model.simulate(u), atol=1e-9)
        assert_allclose(form.sampled_response(omega), model.sampled_response(omega), rtol=1e-9)
    z = np.exp(1j * omega * model.dt)
    assert_allclose(delta.to_control()(z), model.sampled_response(omega).ravel(), rtol=1e-9)


def test_a_fixed_zero_lies_at_minus_one():
    model = DeltaModel(num=[2], den=[1, 3, 2], fixed_zeros=True, dt=0.1)
    assert_allclose(model.to_shift().b[0], [0, 0.01, 0.01])
    assert model.delay == (1,)


def test_the_true_values_of_a_model_with_fixed_zeros_divide_them_out():
    model = DeltaModel(num=[3, 2], den=[1, 6, 11, 6], fixed_zeros=True, dt=0.1)
    assert model.counterparts(model.to_shift(), {}) == pytest.approx(model.parameters)


def test_a_negative_pole_has_no_continuous_form():
    with pytest.raises(InputError, match=r"pole at z = -0\.5"):
        DeltaModel.of(PolynomialModel(a=[1, 0.5], b=[0, 1])).to_continuous()


@pytest.mark.parametrize("factor", [2, 5, 10])
def test_a_decimated_sine_obeys_the_slow_model(factor):
    system, omega = ContinuousModel(num=[2], den=[1, 3, 2], dt=0.02), 1.5
    phasor = np.exp(1j * omega * 0.02 * np.arange(3000))
    record = Record(phasor.real, (system.sampled_response([omega]).item() * phasor).real, 0.02)
    slow = decimate(record, factor)
    waves = np.column_stack([np.cos(omega * slow.time), -np.sin(omega * slow.time)])
    u, y = [1, 1j] @ np.linalg.lstsq(waves, np.hstack([slow.u, slow.y]))[0]
    # The plant's own aliases are left: below 1e-3 here. Half a slow sample would be 0.03 to 0.15.
    assert_allclose(y / u, system.at_period(slow.dt).sampled_response([omega]).item(), rtol=1e-3)


def test_decimation_removes_what_would_fold():
    hum = np.cos(0.55 * np.arange(2000))  # the new Nyquist frequency is 0.31
    record = Record(hum + 3, hum + 5, r=hum, channels={"power": hum})
    slow = decimate(record, 10)
    assert np.abs(np.c_[slow.u - 3, slow.y - 5, slow.r, slow.channels["power"]]).max() < 1e-3
    assert_allclose(decimate(record, 10, anti_alias=False).y, record.y[::10])


@pytest.mark.parametrize(("factor", "message"), [(2.5, "whole"), (0, "whole"), (50, "too short")])
def test_decimation_refuses(factor, message):
    with pytest.raises(InputError, match=message):
        decimate(Record(np.ones(100), np.ones(100)), factor)
