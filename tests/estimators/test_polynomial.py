import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import optimize, signal

from plantbench.core import (
    ConvergenceWarning,
    EstimationError,
    ExcitationWarning,
    NotApplicableError,
    Record,
)
from plantbench.core.maths.polynomials import root_radius
from plantbench.estimators import ARMAX, ARX, BJ, OE
from plantbench.estimators.numerics.pem.predictor import Predictor
from plantbench.estimators.numerics.pem.segments import Segment
from plantbench.estimators.numerics.pem.structure import Structure
from plantbench.scenarios import load

SECOND_ORDER = [ARX(), ARMAX(nc=1), OE(), BJ(nc=1, nd=1)]
PLANT = {"kind": "polynomial", "a": [1, -1.5, 0.7], "b": [0, 1, 0.5]}


@pytest.mark.parametrize("estimator", [ARX(nk=2), OE(nk=2)], ids=["arx", "oe"])
@given(st.integers(0, 10**6))
def test_exact_recovery_from_the_middle_of_a_clean_record(estimator, seed):
    rng = np.random.default_rng(seed)
    pole = rng.uniform(0.3, 0.98) * np.exp(1j * rng.uniform(0.2, 2.5))
    den, num = np.poly([pole, pole.conjugate()]), [0, 0, rng.uniform(0.5, 2), rng.normal()]
    u = 50 + rng.normal(size=400)
    record = Record(u, 700 + signal.lfilter(num, den, u))[7:]
    model = estimator.fit(record)
    found = np.r_[np.convolve(model.a, model.f[0]), model.b[0]]
    np.testing.assert_allclose(found, np.r_[den, num], atol=1e-7)
    np.testing.assert_allclose(model.simulate(record, initial_from=20), record.y, atol=1e-5)


@pytest.mark.parametrize(
    ("estimator", "plant"),
    [
        (ARX(na=1, nb=[1, 2], nk=[0, 3]), {"a": [1, -0.7]}),
        (ARMAX(na=1, nb=[1, 2], nk=[0, 3], nc=1), {"a": [1, -0.7], "c": [1, 0.6]}),
        (OE(nb=[1, 2], nk=[0, 3], nf=[1, 2]), {"f": [[1, -0.9], [1, -1, 0.5]]}),
        (OE(nb=[1, 2], nk=[0, 3], nf=1), {"f": [1, -0.9]}),
        (
            BJ(nb=[1, 2], nk=[0, 3], nf=[1, 2], nc=1, nd=1),
            {"f": [[1, -0.9], [1, -1, 0.5]], "c": [1, 0.4], "d": [1, -0.8]},
        ),
    ],
)
def test_two_inputs_are_recovered_within_the_standard_errors(simulate, estimator, plant):
    plant = plant | {
        "kind": "polynomial",
        "b": [[1], [0, 0, 0, -2, 1]],
        "offset": 3,
        "noise_sd": 0.3,
    }
    record, truth = simulate(plant, samples=2000, reference={"kind": "white", "mean": 4})
    model = estimator.fit(record)
    assert model.parameters.keys() == truth.parameters.keys()
    for name, error in model.standard_errors.items():
        assert abs(model.parameters[name] - truth.parameters[name]) < 4 * error, name
        assert error < 0.1 or name == "offset"  # which carries the gain's error times the mean


@pytest.mark.parametrize("missing", [[], [9, 14, 15]])
@pytest.mark.parametrize("nf", [(0, 0), (2, 3)])
def test_the_gradient_equals_finite_differences(nf, missing):
    rng = np.random.default_rng(0)
    structure = Structure(na=1, nb=(2, 1), nk=(1, 0), nf=nf, nc=3, nd=2)
    signals = [(rng.normal(size=(n, 2)), rng.normal(size=n)) for n in (40, 30)]
    signals[0][1][missing] = np.nan
    predictor = Predictor(structure, [Segment(structure, u, y) for u, y in signals])
    theta = rng.normal(0, 0.2, predictor.size)
    steps = 1e-6 * np.eye(len(theta))
    numeric = np.array([predictor(theta + h)[0] - predictor(theta - h)[0] for h in steps]) / 2e-6
    errors, sensitivities = predictor(theta)
    # Across gaps the rows are forward differences, which keep about half of the 16 digits.
    rtol = 1e-6 if missing else 1e-7
    np.testing.assert_allclose(sensitivities() @ errors, numeric @ errors, rtol, atol=1e-6)
    if not any(nf):  # without a transient to project out, each derivative is exact too
        np.testing.assert_allclose(sensitivities(), numeric, atol=1e-7)


def test_armax_finds_the_minimum_that_scipy_finds(simulate):
    record, _ = simulate(PLANT | {"c": [1, -0.6], "noise_sd": 1}, samples=1000)
    u, y = record.u[:, 0], record.y[:, 0]

    def errors(p):
        equation = y[2:] + p[0] * y[1:-1] + p[1] * y[:-2] - p[2] * u[1:-1] - p[3] * u[:-2] - p[5]
        return signal.lfilter([1], [1, p[4]], equation)

    peer = optimize.least_squares(errors, np.zeros(6), xtol=1e-12, ftol=1e-12)
    model = ARMAX(nc=1).fit(record)
    np.testing.assert_allclose(list(model.parameters.values()), peer.x, atol=1e-4)
    covariance = 2 * peer.cost / (998 - 6) * np.linalg.inv(peer.jac.T @ peer.jac)
    np.testing.assert_allclose(model.covariance, covariance, rtol=0.01, atol=1e-7)


@pytest.mark.parametrize("estimator", SECOND_ORDER, ids=lambda e: e.kind)
def test_units_and_levels_do_not_matter(simulate, estimator):
    record, _ = simulate(PLANT | {"noise_sd": 0.3})
    moved = Record(1e-6 * record.u + 1e-3, 1e6 * record.y - 5e8)
    expected = 1e6 * estimator.fit(record).predict(record) - 5e8
    np.testing.assert_allclose(estimator.fit(moved).predict(moved), expected, atol=10)


@pytest.mark.parametrize("estimator", [ARX(), OE()], ids=["arx", "oe"])
def test_records_are_separate_experiments(simulate, estimator):
    model = estimator.fit([simulate(PLANT, seed)[0][50:90] for seed in range(3)])
    np.testing.assert_allclose(np.convolve(model.a, model.f[0]), PLANT["a"], atol=1e-8)


@pytest.mark.slow
def test_oe_intervals_hold_under_coloured_noise(simulate):
    plant = {"kind": "polynomial", "b": [0, 0.2], "f": [1, -0.8], "d": [1, -0.8], "noise_sd": 0.1}
    inside = []
    for seed in range(200):
        model = OE(nb=1, nf=1).fit(simulate(plant, seed, samples=1000)[0])
        error = model.standard_errors.get("f1", 0)  # a fit that states none counts as a miss
        inside.append(abs(model.parameters["f1"] + 0.8) < 1.96 * error)
    assert np.mean(inside) > 0.95 - 3 * 0.0154  # the binomial deviation of 200 runs


def test_an_unstable_plant_suits_armax_and_stops_oe_at_the_bound(simulate):
    plant = {"kind": "polynomial", "a": [1, -1.1], "b": [0, 0.5], "c": [1, 0.5], "noise_sd": 0.1}
    record, _ = simulate(plant, samples=2000, controller={"kind": "linear", "num": [1]})
    assert ARMAX(na=1, nb=1, nc=1).fit(record).parameters["a1"] == pytest.approx(-1.1, abs=0.015)
    with pytest.warns(ConvergenceWarning, match="stability bound of F"):
        assert root_radius(BJ(nb=1, nf=1, nc=0, nd=1, offset=False).fit(record).f[0]) < 1


@pytest.mark.filterwarnings("ignore::plantbench.core.ConvergenceWarning")
@pytest.mark.parametrize("estimator", SECOND_ORDER, ids=lambda e: e.kind)
@pytest.mark.parametrize(
    "u", [np.full(300, 0.1), np.sin(0.3 * np.arange(300))], ids=["flat", "sine"]
)
def test_poor_excitation_warns_and_gives_no_false_precision(estimator, u):
    record = Record(u, np.random.default_rng(0).normal(size=300))
    with pytest.warns(ExcitationWarning, match="b1"):
        model = estimator.changed({"nb": 3}).fit(record)
    assert model.standard_errors["b1"] == np.inf


def test_an_unfinished_search_warns(simulate):
    record, _ = simulate(PLANT | {"c": [1, 0.9], "noise_sd": 3})
    with pytest.warns(ConvergenceWarning, match="did not converge in 1 "):
        OE(max_iterations=1).fit(record)


@pytest.mark.filterwarnings("ignore::plantbench.core.PlantbenchWarning")
@pytest.mark.parametrize("estimator", [*SECOND_ORDER, BJ(nb=0), OE(nf=0), ARMAX(na=0)])
def test_every_length_gives_a_model_or_says_too_short(simulate, estimator):
    record, _ = simulate(PLANT | {"noise_sd": 0.3})
    outcomes = []
    for length in range(1, 25):
        try:
            outcomes.append(
                np.isfinite(list(estimator.fit(record[:length]).parameters.values())).all()
            )
        except EstimationError as error:
            outcomes.append("too short" in str(error))
    assert all(outcomes)


def test_what_does_not_apply_says_why():
    with pytest.raises(NotApplicableError, match="needs one output"):
        ARX().fit(Record(np.zeros(9), np.zeros((9, 2))))
    with pytest.raises(NotApplicableError, match="2 values of nb"):
        ARX(nb=[1, 1]).fit(Record(np.zeros(9), np.zeros(9)))


def test_box_jenkins_on_the_gas_furnace(public_record, write):
    plant = {"kind": "measured", "inputs": ["InputGasRate"], "outputs": ["CO2"], "validation": 0}
    plant["file"] = str(public_record("gas-furnace.csv"))
    model = BJ(nb=3, nf=1, nc=0, nd=2, nk=3).fit(load(write({"plant": plant})).simulate()[0])
    # From an independent conditional least-squares fit.
    expected = {"b3": -0.530, "b4": -0.380, "b5": -0.519, "f1": -0.549, "d1": -1.531, "d2": 0.632}
    assert {name: model.parameters[name] for name in expected} == pytest.approx(expected, abs=0.02)


@pytest.mark.filterwarnings("ignore:the search ended on the stability bound")
@pytest.mark.parametrize("seed", range(3))
def test_armax_is_as_good_as_oe_on_a_fast_sampled_noisy_output(simulate, seed):
    plant = {"kind": "continuous", "num": [2], "den": [4, 5, 1], "noise_sd": 0.05, "dt": 0.01}
    record, truth = simulate(plant, seed, samples=5000, reference={"kind": "prbs", "hold": 200})
    omega = np.geomspace(0.1, 10, 20)
    response = ARMAX().fit(record).frequency_response(omega)
    # OE is off by up to 0.01 here, and ARMAX with its first errors held at zero by 0.6.
    np.testing.assert_allclose(response, truth.model.sampled_response(omega), atol=0.04)


@pytest.mark.filterwarnings("ignore:the search ended on the stability bound")
def test_drifting_noise_leaves_the_free_run_in_the_middle_of_the_data(simulate):
    plant = {"kind": "polynomial", "b": [0, 1], "f": [1, -0.7], "d": [1, -1], "noise_sd": 0.1}
    for seed in range(5):
        record, _ = simulate(plant | {"offset": 50}, seed, samples=1000)
        misfit = record.y - BJ(nb=1, nf=1, nc=0, nd=1).fit(record).simulate(record)
        assert abs(misfit.mean()) < 0.05 * misfit.std()


def test_exact_data_end_the_search(simulate):
    plant = {"kind": "polynomial", "a": [1, -1.5, 0.7], "b": [0, 0.5, 0.2], "offset": 3}
    for seed in range(3):
        model = ARMAX(nc=1).fit(simulate(plant, seed, samples=1000)[0])
        assert model.details["iterations"] < 10


@pytest.mark.parametrize("seed", range(8))
def test_arx_from_lagged_products_is_least_squares(seed):
    rng = np.random.default_rng(seed)
    na, inputs, offset = int(rng.integers(1, 4)), int(rng.integers(0, 3)), bool(seed % 2)
    nb, nk = (tuple(rng.integers(0, 4, inputs).tolist()) for _ in range(2))
    u, y = rng.normal(3, 2, (80, inputs)), rng.normal(1, 5, 80)
    model = ARX(na=na, nb=nb or 0, nk=nk or 0, offset=offset, review=False).fit(Record(u, y))
    terms = [(-y, lag) for lag in range(1, na + 1)]
    terms += [(x, lag) for x, n, k in zip(u.T, nb, nk, strict=True) for lag in range(k, k + n)]
    first = max(lag for _, lag in terms)
    rows = np.array([x[first - lag : 80 - lag] for x, lag in terms + [(np.ones(80), 0)] * offset])
    theta, (loss,), *_ = np.linalg.lstsq(rows.T, y[first:])
    covariance = loss / (80 - first - len(theta)) * np.linalg.inv(rows @ rows.T)
    np.testing.assert_allclose([*model.parameters.values()], theta, atol=1e-10)
    np.testing.assert_allclose(model.covariance, covariance, atol=1e-10)
