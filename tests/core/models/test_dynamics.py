"""Every linear class gives the answers of python-control, or of a closed form."""

from dataclasses import replace

import control
import numpy as np
import pytest

from plantbench.core import (
    ContinuousModel,
    DeltaModel,
    Estimate,
    InputError,
    LeftFractionModel,
    PlantbenchWarning,
    PolynomialModel,
    ProcessModel,
    Record,
    RightFractionModel,
    StateSpaceModel,
)
from plantbench.core.models.bilinear import BilinearModel
from plantbench.core.models.dynamics import Dynamics
from plantbench.core.models.impulse_response import ImpulseResponseModel
from plantbench.core.models.innovations import InnovationsModel
from plantbench.core.models.process import IntegratingModel
from plantbench.core.models.stacked import StackedModel, stacked
from plantbench.core.registry import classes_in
from plantbench.estimators import ARX, OE, Estimator, Process, first_order_plus_delay

DT = 0.5
A = [[0.7, 0.2, 0, 0.1], [-0.2, 0.7, 0.1, 0], [0, 0.1, 0.5, 0], [0.1, 0, 0, 0.9]]
B = [[1, 0], [0.5, -1], [0, 2], [1, 1]]
C = [[1, 0, 1, 0], [0, 2, 0, -1]]
SQUARE = StateSpaceModel(a=A, b=B, c=C, k=np.full((4, 2), 0.1), offset=[3, 4], dt=DT)
BJ = PolynomialModel(b=[0, 0, 1, -0.4], f=[1, -1.2, 0.5], c=[1, 0.3], d=[1, -0.9], dt=DT)
LEAD = ContinuousModel(num=[3, 1], den=[2, 1, 4], offset=5.0, dt=DT)
SMOOTH = control.ss(np.array(A) - np.eye(4), B, C, 0)
# Each model, with the same system written in python-control and the dead time that this lacks.
CASES = {
    "box-jenkins": (BJ, control.tf([1, -0.4], [1, -1.2, 0.5, 0], DT), 0),
    "arx": (
        PolynomialModel(a=[1, -0.8], b=[0.5, 0.2], offset=1.0, dt=DT),
        control.tf([0.5, 0.2], [1, -0.8], DT),
        0,
    ),
    "state space": (SQUARE, control.ss(A, B, C, 0, DT), 0),
    "left fraction": (LeftFractionModel.of(SQUARE), control.ss(A, B, C, 0, DT), 0),
    "right fraction": (RightFractionModel.of(SQUARE), control.ss(A, B, C, 0, DT), 0),
    "delayed state space": (
        InnovationsModel(a=[[0.5, 2], [0, 0]], b=[[0], [1]], c=[[1, 0]], order=1, nk=[2], dt=DT),
        control.tf([2], [1, -0.5, 0], DT),
        0,
    ),
    "impulse response": (
        ImpulseResponseModel(
            response=np.reshape([0, 0, 2.0], (3, 1, 1)),
            nk=[2],
            offset=np.ones(1),
            noise_variance=np.eye(1),
            input_spread=np.ones(1),
            dt=DT,
        ),
        control.tf([2], [1, 0, 0], DT),
        0,
    ),
    "delta": (
        DeltaModel(num=[2], den=[1, 1], lag=2, offset=1.0, dt=DT),
        control.tf([1], [1, -0.5, 0, 0], DT),
        0,
    ),
    "continuous": (LEAD, control.tf([3, 1], [2, 1, 4]), 0),
    "process": (
        ProcessModel(gain=[-2], tp=[4, 1], tz=[-3], dead_time=[1.5], dt=DT),
        control.tf([6, -2], [4, 5, 1]),
        1.5,
    ),
    "integrating": (
        IntegratingModel(gain=[0.5], integrators=[1], tp=[2], drift=3.0, dt=DT),
        control.tf([0.5], [2, 1, 0]),
        0,
    ),
    "continuous state space": (
        StateSpaceModel(
            **dict(zip("abcd", control.ssdata(SMOOTH.sample(DT)), strict=True)), dt=DT
        ).to_continuous(),
        SMOOTH,
        0,
    ),
    "stacked": (
        StackedModel(parts=[LEAD, ProcessModel(gain=[2], tp=[4], dt=DT)]),
        control.ss(
            [[0, 1, 0], [-2, -0.5, 0], [0, 0, -0.25]],
            [[0], [1], [0.5]],
            [[0.5, 1.5, 0], [0, 0, 1]],
            0,
        ),
        0,
    ),
}


def same_roots(found, expected):
    assert len(found) == len(expected)
    np.testing.assert_allclose(np.poly(found), np.poly(expected), atol=1e-9)


@pytest.mark.parametrize("name", CASES)
def test_every_linear_class_agrees_with_python_control(name):
    model, system, late = CASES[name]
    times = np.arange(40) * DT
    assert model.is_continuous == system.isctime()
    same_roots(model.poles(), system.poles())
    same_roots(model.zeros(), system.zeros() if system.ninputs == system.noutputs else [])
    np.testing.assert_allclose(model.dc_gain(), np.reshape(system.dcgain(), model.shape))
    for ours, theirs in [
        (model.step_response, control.step_response),
        (model.impulse_response, control.impulse_response),
    ]:
        expected = np.moveaxis(theirs(system, times, squeeze=False).outputs, -1, 0)
        np.testing.assert_allclose(ours(times + late), expected, atol=1e-9)
        assert not ours([late - 0.01]).any()
    if name != "continuous state space":  # which never has a covariance
        values = 1.01 * np.array(list(model.parameters.values()))
        assert list(model.with_values(values).parameters.values()) == pytest.approx(values)

    # Both forms run as the model does, offset and drift included.
    smooth, u = model.to_continuous(), np.random.default_rng(0).normal(size=(40, model.shape[1]))
    assert smooth.is_continuous
    for form in smooth, model.to_discrete(), smooth.to_discrete().to_continuous():
        difference = form.simulate(u) - model.simulate(u)
        level = difference[0] if name == "integrating" else 0  # an integrator starts anywhere
        np.testing.assert_allclose(difference - level, 0, atol=1e-6)
    if system.isctime():
        slower = control.step_response(system.sample(3 * DT), 3 * times, squeeze=False).outputs
        found = model.to_discrete(3 * DT).step_response(3 * times + late)
        np.testing.assert_allclose(found, np.moveaxis(slower, -1, 0), atol=1e-9)

    outputs, inputs = model.shape
    names = {"input_names": ["valve", "FC1.op"][:inputs], "output_names": ["flow", "T"][:outputs]}
    named = model.named_as(Record(u, model.simulate(u), DT, **names, units={"flow": "l/s"}))
    for form in Estimate.from_json(named.to_json()), named.to_continuous(), named.to_discrete():
        assert "-> flow [l/s]" in str(form).splitlines()[0]
        exported = form.to_control()
        assert exported.input_labels == ["valve", "FC1_op"][:inputs]
        assert (exported.output_labels[0], exported.units) == ("flow", {"flow": "l/s"})


@pytest.mark.parametrize("seed", range(12))
def test_sampling_and_back_keeps_each_dead_time(seed):
    rng, rows = np.random.default_rng(seed), []
    for _ in range(1 + seed % 2):
        tp = [rng.uniform(1, 20, size=rng.integers(1, 3)) for _ in range(2)]
        late = rng.uniform(0, 30, size=2)
        rows.append(ProcessModel(gain=rng.uniform(1, 3, 2), tp=tp, dead_time=late, offset=7.0))
    back = StackedModel(parts=rows).to_discrete().to_continuous()
    for row, found in zip(rows, getattr(back, "parts", [back]), strict=True):
        assert (*found.dead_time, found.offset) == pytest.approx((*row.dead_time, 7), abs=1e-4)
        times = np.linspace(0, 60, 100)
        np.testing.assert_allclose(found.step_response(times), row.step_response(times), atol=1e-6)


@pytest.mark.parametrize(
    ("model", "message"),
    [
        (PolynomialModel(a=[1, 0.5], b=[0, 1]), "pole at z = -0.5"),
        (replace(SQUARE, a=-np.eye(4) / 2), "pole at z = -0.5"),
        (PolynomialModel(a=[1, -0.5], b=[0, 1, 1, 1]), "1 pole.* 3 input terms"),
    ],
)
def test_a_model_without_a_continuous_form_says_why(model, message):
    with pytest.raises(InputError, match=message):
        model.to_continuous()


def test_a_fast_sampled_model_of_high_order_keeps_its_digits():
    rates = np.geomspace(0.002, 0.1, 9)
    model = StateSpaceModel(a=np.diag(np.exp(-rates)), b=np.ones((9, 1)), c=[rates])
    np.testing.assert_allclose(model.to_continuous().poles(), -rates[::-1])


def test_the_first_order_reading_is_exact_where_it_can_be_and_warns_where_it_is_poor():
    true = ProcessModel(gain=[-2, 3], tp=[[8], [20]], dead_time=[3.4, 0], offset=5.0)
    for form in true, true.to_discrete():
        assert form.first_order_plus_delay().parameters == pytest.approx(true.parameters, abs=1e-4)
        assert first_order_plus_delay(form).parameters == pytest.approx(true.parameters, abs=1e-9)
    # A small second lag acts as that much dead time.
    found = ProcessModel(gain=[1], tp=[50, 1], dead_time=[4]).first_order_plus_delay()
    assert (found.tp[0][0], found.dead_time[0]) == pytest.approx((50, 5), rel=0.01)
    with pytest.warns(PlantbenchWarning, match="misses the step response"):
        ProcessModel(gain=[1], tw=[3], zeta=[0.2]).first_order_plus_delay()
    with pytest.raises(InputError, match="does not settle"):
        CASES["integrating"][0].first_order_plus_delay()


def test_a_fit_has_the_names_and_units_of_its_record():
    u = np.random.default_rng(0).normal(size=100)
    record = Record(
        u, BJ.simulate(u), input_names=["valve"], output_names=["flow"], units={"valve": "%"}
    )
    assert str(ARX(na=2, nb=2, nk=2).fit(record)).startswith("valve [%] -> flow\n")


def test_no_linear_class_is_left_out():
    classes = classes_in("plantbench.core.models", Dynamics)
    assert {cls for cls in classes if vars(cls).get("tag")} == {type(x[0]) for x in CASES.values()}


def test_a_long_delay_adds_poles_at_the_origin_and_no_zeros():
    model = PolynomialModel(a=[1, -1.5, 0.56], b=[0] * 60 + [1e-7, -0.5e-7])
    np.testing.assert_allclose(model.poles(), [0] * 59 + [0.7, 0.8], atol=1e-12)
    np.testing.assert_allclose(model.zeros(), [0.5])
    np.testing.assert_allclose(model.dc_gain(), [[0.5e-7 / 0.06]])


def test_inputs_that_share_their_poles_count_them_once():
    same_roots(PolynomialModel(a=[1, -0.8], b=[[0, 1], [0, 2]]).poles(), [0.8])
    apart = PolynomialModel(a=[1, -0.8], b=[[1], [2]], f=[[1, -0.5], [1, 0.3]])
    same_roots(apart.poles(), [0.8, 0.5, -0.3])
    np.testing.assert_allclose(apart.dc_gain(), [[10, 10 / 1.3]])
    same_roots(ContinuousModel(num=[[1], [2]], den=[[1, 3], [1, 3]]).poles(), [-3])


@pytest.mark.parametrize("unit", [1e-6, 1.0, 1e6])
def test_the_unit_of_time_does_not_matter(unit):
    model = ProcessModel(
        gain=[3, -2, 4],
        tp=[unit * np.array([1, 2, 30.0]), unit * np.array([1, 5, 9.0]), [unit]],
        tz=[[7 * unit], [], []],
        integrators=[0, 1, 2],
        dt=unit,
    )
    for form in model, model.state_space():
        np.testing.assert_allclose(form.dc_gain(), [[3, -np.inf, np.inf]])
    single = ProcessModel(gain=[3], tp=unit * np.array([1, 2, 30.0]), tz=[7 * unit])
    np.testing.assert_allclose(single.zeros(), [-1 / (7 * unit)])
    np.testing.assert_allclose(single.step_response([1000 * unit]), [[[3]]])


def test_only_the_paths_through_an_integrator_have_no_gain():
    turn = np.linalg.qr(np.random.default_rng(0).normal(size=(2, 2)))[0]
    model = StateSpaceModel(
        a=turn @ np.diag([1, 0.5]) @ turn.T, b=turn @ [[-1, 0], [1, 2]], c=[[1, 1], [0, 1]] @ turn.T
    )
    np.testing.assert_allclose(model.dc_gain(), [[-np.inf, 4], [2, 4]])


def test_a_static_gain_has_no_poles():
    for model in PolynomialModel(b=[2.0]), ContinuousModel(num=[2], den=[1]):
        assert model.poles().size == model.zeros().size == 0
        assert model.dc_gain().tolist() == model.step_response([3])[0].tolist() == [[2]]


def test_a_stack_of_sampled_and_continuous_parts_is_sampled():
    model, times = StackedModel(parts=[BJ, LEAD]), np.arange(9) * DT
    assert not model.is_continuous
    expected = np.hstack([BJ.step_response(times), LEAD.step_response(times)])
    np.testing.assert_allclose(model.step_response(times), expected, atol=1e-12)
    with pytest.raises(InputError, match="output 2 has a BilinearModel, which is not linear"):
        StackedModel(parts=[BJ, BilinearModel(a=[0.5], b=[1], eta=[[0]], dt=DT)]).poles()


def test_a_band_is_that_of_the_closed_form():
    model = ProcessModel(gain=[2], tp=[5], covariance=np.array([[0.01, 0.012], [0.012, 0.04]]))
    t = np.array([1.0, 5.0, 30.0])
    slopes = np.array([1 - np.exp(-t / 5), -2 * t / 25 * np.exp(-t / 5)])
    half = 1.959964 * np.sqrt(np.einsum("it,ij,jt->t", slopes, model.covariance, slopes))
    for each in model, stacked([model, model]):
        lower, upper = each.step_band(t)
        np.testing.assert_allclose((upper - lower)[:, -1, 0] / 2, half, rtol=1e-6)
    lost = replace(model, covariance=np.diag([0.01, np.inf]))
    assert np.isinf(lost.step_band([1.0]).upper).all()
    assert lost.dc_gain_band(0.6827).upper == pytest.approx(2.1, rel=1e-5)
    with pytest.raises(InputError, match="has no covariance"):
        LEAD.step_band(t)
    with pytest.raises(InputError, match="level: expected a probability"):
        model.step_band(t, 95)


@pytest.mark.parametrize("estimator", [OE(nb=1, nf=1), Process(dead_time=False)])
@pytest.mark.slow
def test_a_band_covers_the_truth_as_often_as_it_says(estimator):
    true, times, covered = ProcessModel(gain=[2], tp=[8]), [3, 10, 60], []
    for seed in range(60):
        rng = np.random.default_rng(seed)
        u = np.repeat(rng.choice([-1.0, 1.0], 30), 10)
        model = estimator.fit(Record(u, true.simulate(u)[:, 0] + 0.3 * rng.normal(size=300)))
        lower, upper = model.step_band(times, level=0.8)
        covered.append((lower < true.step_response(times)) & (true.step_response(times) < upper))
    # Three binomial standard errors of 60 fits.
    assert np.mean(covered) == pytest.approx(0.8, abs=0.155)


def test_a_subclass_may_still_return_a_python_control_system():
    class Ready(Estimator):
        def _fit(self, records):
            return control.tf([1], [1, -0.5], 1)

    assert Ready().fit(Record([0, 1, 0], [0, 0, 1])).dcgain() == 2


def test_the_pole_radius_needs_no_state_for_each_sample_of_dead_time():
    model = ContinuousModel(num=[[1], [2]], den=[[1, 3], [1, 1, 4]], dead_time=[1e9, 0], dt=DT)
    assert model.pole_radius == pytest.approx(np.exp(-0.5 * DT))
    short = replace(model, dead_time=[2.5 * DT, 0])
    assert short.pole_radius == pytest.approx(short.without_noise().pole_radius)
