import control
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.signal import lfilter

from plantbench.core import (
    Estimate,
    EstimationError,
    InputError,
    NotApplicableError,
    Record,
    ReviewWarning,
)
from plantbench.core.maths.delta import substitute
from plantbench.estimators.continuous.closed_loop import CLSRIVC, LoopDecomposition, TailorMade
from plantbench.estimators.continuous.methods import SRIVC, ContinuousOE, PartialMoments
from plantbench.estimators.continuous.output_error import OutputError, SampledOutputError
from plantbench.estimators.continuous.partial_moments import start_values
from plantbench.estimators.continuous.simulation import simulate_loop
from plantbench.scenarios import load

PLANT = {"kind": "continuous", "num": [1, 3], "den": [1, 2, 4], "dt": 0.05}
TRUE = {"den1": 2, "den0": 4, "num1": 1, "num0": 3}
PI = {"kind": "pid", "kp": 1.5, "ti": 0.8}
STEPS = {"kind": "prbs", "hold": 15, "mean": 2.0}
IN_LOOP = [CLSRIVC, LoopDecomposition, TailorMade]
COEFFICIENTS = {"form": "coefficients"}


@pytest.fixture
def loop(simulate):
    def loop(plant=PLANT, seed=0, **table):
        table = {"samples": 1000, "controller": PI, "reference": STEPS} | table
        return simulate(plant, seed, **table)[0]

    return loop


@pytest.mark.parametrize("method", [PartialMoments, SRIVC, ContinuousOE, *IN_LOOP])
def test_clean_stretches_give_the_plant_back(method, loop):
    record = loop(PLANT | {"offset": 5.0, "delay": 0.1})
    model = method(dead_time=0.1, **COEFFICIENTS).fit([record[137:600], record[650:]])
    # The moments take y for a straight line between samples, which errs by (ω dt)²/12.
    tolerance = 5e-3 if method is PartialMoments else 1e-7
    expected = TRUE | {"dead_time": 0.1, "offset": 5}
    assert model.parameters == pytest.approx(expected, rel=tolerance)
    assert Estimate.from_json(model.to_json()).parameters == model.parameters


@pytest.mark.parametrize("method", [SRIVC, ContinuousOE])
def test_the_rao_garnier_system_at_fast_sampling(method):
    num, den = [-6400, 1600], [1, 5, 408, 416, 1600]
    u = np.repeat(np.random.default_rng(0).choice([-1.0, 1.0], 400), 20)
    sampled = control.c2d(control.ss(control.tf(num, den)), 0.005)
    record = Record(u, control.forced_response(sampled, U=u).outputs, 0.005)
    model = method(poles=4, zeros=1, offset=False).fit(record)
    assert [*model.num[0], *model.den[0]] == pytest.approx(num + den, rel=1e-6)


@settings(max_examples=10)
@given(st.floats(0.5, 5), st.floats(3, 30), st.floats(-1e6, 1e6).filter(lambda g: abs(g) > 1e-6))
def test_gain_and_time_constants_of_any_lag(fast, ratio, gain):
    u = np.repeat(np.random.default_rng(1).standard_normal(40), 15)
    plant = control.tf([gain], np.convolve([fast, 1], [fast * ratio, 1]))
    y = control.forced_response(control.c2d(control.ss(plant), 0.5), U=u).outputs
    model = ContinuousOE(zeros=0, offset=False, form="time-constants").fit(Record(u, y, 0.5))
    expected = {"gain": gain, "tp1": fast, "tp2": fast * ratio}
    assert model.parameters == pytest.approx(expected, rel=1e-6)


@pytest.mark.filterwarnings("ignore::plantbench.core.PlantbenchWarning")
@pytest.mark.parametrize("method", [PartialMoments, SRIVC, ContinuousOE, *IN_LOOP])
def test_a_spare_pole_does_not_spoil_the_response(method, loop):
    plant = {"kind": "continuous", "num": [1], "den": [4.5, 1]}
    record = loop(plant, controller={"kind": "linear", "num": [0.3], "den": [1, -1]})
    omega = np.array([0.001, 0.1, 0.5])
    response = method().fit(record).frequency_response(omega)[:, 0, 0]
    # A spare pole is held at 10/dt, which turns the phase by up to ω dt/10.
    assert response == pytest.approx(1 / (4.5j * omega + 1), rel=0.06)


@pytest.mark.parametrize("method", IN_LOOP)
@pytest.mark.parametrize("den", [[1, 1.5, -1], [1, 2, 0]], ids=["unstable", "integrating"])
def test_plants_that_need_their_controller(method, den, loop):
    record = loop(PLANT | {"den": den}, controller=PI | {"kp": 3.0})
    model = method(offset=False, **COEFFICIENTS).fit(record)
    # A mirrored filter does not cancel A, so the straight line between samples of y then shows.
    tolerance = 1e-3 if method is CLSRIVC else 1e-6
    assert [*model.num[0], *model.den[0]] == pytest.approx([1, 3, *den], abs=tolerance)


@pytest.mark.parametrize("anti_windup", [False, True])
def test_the_loop_is_simulated_with_limits_that_it_identified(anti_windup, loop):
    record = loop(controller=PI | {"limits": [0.5, 4.5], "anti_windup": anti_windup})
    assert np.isin(record.u, [0.5, 4.5]).sum() > 30
    method = LoopDecomposition(identify_controller=True, **COEFFICIENTS)
    model = method.fit(record.replace(controller=None))
    assert model.parameters == pytest.approx(TRUE | {"offset": 0}, abs=1e-6)


def test_it_gives_no_standard_errors_that_would_ignore_the_limits(loop):
    record = loop(PLANT | {"noise_sd": 0.01}, controller=PI | {"limits": [1.5, 3.5]})
    with pytest.warns(ReviewWarning, match="at a limit in .* has none"):
        assert not LoopDecomposition(**COEFFICIENTS).fit(record).standard_errors


@pytest.mark.parametrize("objective", [OutputError, SampledOutputError])
@pytest.mark.parametrize("limits", [None, "open", [0.5, 4.5]])
def test_sensitivities_match_finite_differences(objective, limits, loop):
    controller = PI | ({"limits": limits, "anti_windup": True} if isinstance(limits, list) else {})
    record = loop(PLANT | {"noise_sd": 0.05, "delay": 0.05}, controller=controller, samples=300)
    laws = () if limits == "open" else record.controller
    problem = LoopDecomposition(dead_time=0.05).problem([record], laws)
    errors = objective(problem, 0.7)
    theta = errors.from_continuous(start_values(problem)[0].theta)
    for row, step in zip(errors(theta)[1](), 1e-8 * np.eye(len(theta)), strict=True):
        numeric = (errors(theta + step)[0] - errors(theta - step)[0]) / 2e-8
        assert row == pytest.approx(numeric, abs=1e-5 * np.abs(row).max())


def test_tailor_made_follows_equations_15_and_16(loop):
    record = loop(reference={"kind": "steps", "times": [1, 9], "values": [1, -1]}, samples=400)
    problem = TailorMade(offset=False).problem([record], record.controller)
    run, theta = problem.runs[0], np.array([0.1, 0.01, 0.05, 0.008, 0, 0])
    response = SampledOutputError(problem).responses(theta, np.eye(6)[:4])[0]
    a, b = substitute([1, 0.1, 0.01], 1, -1), np.append(0, substitute([0.05, 0.008], 1, -1))
    r, s = run.law.num, run.law.den
    p = np.convolve(s, a) + np.convolve(r, b)
    y, u = (lfilter(np.convolve(r, each), p, run.r) for each in (b, a))
    sigma = [lfilter(np.append([0] * lag, s), p, signal) for signal in (-y, u) for lag in (1, 2)]
    by_powers_of_q = np.kron(np.eye(2), [[1, -1], [0, 1]])
    assert response.y == pytest.approx(y[1:], abs=1e-9)
    assert response.y_slopes == pytest.approx(by_powers_of_q @ np.array(sigma)[:, 1:], abs=1e-6)


def test_instruments_remove_the_bias_of_least_squares(simulate):
    plant, table = PLANT | {"noise_sd": 0.25}, {"samples": 3000, "reference": STEPS}
    records = [simulate(plant, seed, **table)[0] for seed in range(12)]
    for instruments, biased in ((False, True), (True, False)):
        method = PartialMoments(window=4.0, instruments=instruments)
        found = [method.fit(record).parameters["den0"] for record in records]
        assert (abs(np.mean(found) - 4) > 4 * np.std(found) / np.sqrt(12)) == biased


@pytest.mark.slow
def test_only_the_loop_methods_are_unbiased_and_honest_under_coloured_noise(loop):
    noise = {"kind": "coloured-noise", "size": 0.15, "time_constant": 0.3}
    records = [loop(seed=seed, faults=[noise], samples=1500) for seed in range(24)]
    methods = [CLSRIVC(), LoopDecomposition(**COEFFICIENTS)]
    methods += [TailorMade(control_weight=1.0, **COEFFICIENTS), SRIVC()]
    for method in methods:
        models = [method.fit(record) for record in records]
        z = np.array(
            [
                [(m.parameters[n] - v) / m.standard_errors[n] for n, v in TRUE.items()]
                for m in models
            ]
        )
        # The mean of 24 standard normals has sd 0.2, and their rms 0.15.
        assert (np.abs(z.mean(axis=0)).max() < 0.7) == (method.kind != "srivc")
        if method.kind != "srivc":
            assert np.sqrt(np.mean(z**2)) == pytest.approx(1, abs=0.35)


def test_errors_of_time_constants_follow_from_those_of_the_coefficients(simulate):
    plant = {"kind": "continuous", "num": [2], "den": [5, 1], "noise_sd": 0.1}
    record = simulate(plant)[0]
    plain = SRIVC(poles=1).fit(record)
    factored = SRIVC(poles=1, form="time-constants").fit(record)
    expected = plain.standard_errors["den0"] / plain.parameters["den0"] ** 2
    assert factored.standard_errors["tp1"] == pytest.approx(expected, rel=1e-6)


@pytest.mark.parametrize("den", [[1, 2, 4], [1, 2, 0]])
def test_a_model_runs_in_its_loop_as_the_engine_runs_it(den, simulate):
    reference = {"kind": "steps", "times": [1, 9], "values": [3, -1]}
    controller = PI | {"limits": [-2, 4.5], "anti_windup": True}
    plant = PLANT | {"den": den, "delay": 0.07}
    record, truth = simulate(plant, reference=reference, controller=controller)
    again = simulate_loop(truth.model, record)
    assert np.hstack([again.u, again.y]) == pytest.approx(np.hstack([record.u, record.y]), abs=1e-9)


def test_what_does_not_fit_is_refused(simulate, loop):
    with pytest.raises(NotApplicableError, match="needs a closed loop"):
        TailorMade(identify_controller=True).fit(simulate(PLANT)[0])
    with pytest.raises(NotApplicableError, match="whole samples"):
        SRIVC(dead_time=0.07).fit(loop())
    with pytest.raises(EstimationError, match="too short"):
        SRIVC().fit(loop()[:15])
    with pytest.raises(EstimationError, match="r never changes"):
        CLSRIVC().fit(loop(reference={"kind": "constant", "value": 1.0}))
    with pytest.raises(InputError, match="oe-cld can fit fewer"):
        TailorMade(zeros=0)


@pytest.mark.filterwarnings("ignore::plantbench.core.ConvergenceWarning")  # the valve is no lag
def test_a_stable_plant_in_a_loop_gets_a_stable_model():
    record, truth = load("league/valve").simulate(seed=105)
    order, delays = truth.plant.nominal_orders()
    model = SRIVC(review=False).at_order(order, delays, record).fit(record)
    assert model.pole_radius < 1  # left free, its run grows a thousandfold
