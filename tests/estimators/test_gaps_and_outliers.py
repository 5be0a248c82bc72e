import numpy as np
import pytest
from scipy import linalg, signal

from plantbench.core import EstimationError, Record
from plantbench.core.maths.criteria import relative_error
from plantbench.estimators import ARMAX, ARX, BJ, OE
from plantbench.estimators.numerics.pem.gaps import whiten

LAG = {"kind": "polynomial", "b": [0, 0.2], "noise_sd": 0.1}
CASES = [
    (ARX(na=1, nb=1), LAG | {"a": [1, -0.8]}),
    (ARMAX(na=1, nb=1, nc=2), LAG | {"a": [1, -0.8], "c": [1, -0.5, 0.6]}),
    (OE(nb=1, nf=1), LAG | {"f": [1, -0.8]}),
    (BJ(nb=1, nf=1, nc=1, nd=1), LAG | {"f": [1, -0.8], "c": [1, 0.5], "d": [1, -0.6]}),
]
each_structure = pytest.mark.parametrize(
    ("estimator", "plant"), CASES, ids=[e.kind for e, _ in CASES]
)


@each_structure
def test_a_value_too_large_to_square_is_named(estimator, plant):
    u, y = np.random.default_rng(0).standard_normal((2, 200))
    y[[7, 100]] = np.nan, 1e200
    with pytest.raises(EstimationError, match=r"y is 1e\+200 at sample 100"):
        estimator.fit(Record(u, y))


def with_gaps(signal, share, seed):
    return np.where(np.random.default_rng(seed).random(signal.shape) < share, np.nan, signal)


def deviations(model, truth):
    errors = model.standard_errors
    return np.array(
        [(model.parameters[name] - truth.parameters[name]) / errors[name] for name in errors]
    )


@pytest.mark.parametrize("placeholder", [0, 1e3])
def test_the_filter_gives_the_gaussian_likelihood_of_the_samples_present(placeholder):
    c, ad, rng = np.array([1, -0.5, 0.6]), np.array([1, -1.1]), np.random.default_rng(0)
    colour = linalg.toeplitz(signal.lfilter(c, ad, np.eye(30)[0]), np.zeros(30))
    y, seen = colour @ rng.normal(size=30), rng.random(30) > 0.3
    rows = signal.lfilter(ad, c, np.where(seen, y, placeholder))[None]
    log_variances = whiten(rows, (~seen).astype(np.int64), c, ad, np.inf)
    root = np.linalg.cholesky(colour[seen] @ colour[seen].T)
    np.testing.assert_allclose(rows[0, seen], np.linalg.solve(root, y[seen]), atol=1e-9)
    assert log_variances == pytest.approx(2 * np.log(np.diag(root)).sum())


@pytest.mark.parametrize("estimator", [ARX(), OE(), ARX(robust=True)], ids=["arx", "oe", "robust"])
def test_clean_data_with_gaps_in_both_signals_are_recovered_exactly(simulate, estimator):
    record, _ = simulate({"kind": "polynomial", "a": [1, -1.5, 0.7], "b": [0, 1, 0.5]}, samples=900)
    y = with_gaps(record.y, 0.2, 1)
    y[300:450] = np.nan
    model = estimator.fit(Record(with_gaps(record.u, 0.02, 0), y))
    found = np.r_[np.convolve(model.a, model.f[0]), model.b[0]]
    np.testing.assert_allclose(found, [1, -1.5, 0.7, 0, 1, 0.5], atol=1e-7)


@each_structure
def test_a_third_of_the_outputs_missing_brings_no_bias(simulate, estimator, plant):
    record, truth = simulate(plant, samples=30_000)
    model = estimator.fit(record.replace(y=with_gaps(record.y, 0.33, 0)))
    assert np.abs(deviations(model, truth)).max() < 4
    assert model.noise_variance == pytest.approx(0.01, rel=0.04)  # four times sqrt(2 / 20000)


@each_structure
@pytest.mark.parametrize("size", [2, 1e6])
def test_outliers_are_found_and_do_no_harm(simulate, estimator, plant, size):
    faults = [{"kind": "outliers", "rate": 0.05, "size": size, "where": "log"}]
    record, truth = simulate(plant, samples=3000, faults=faults)
    model = estimator.changed({"robust": True}).fit(record)
    wild = np.count_nonzero(record.y != truth.signals["output"])
    assert model.details["outliers"] == pytest.approx(wild, abs=15)
    assert np.abs(deviations(model, truth)).max() < 4


def test_robust_oe_stays_near_its_clean_error(simulate):
    omega, errors = np.geomspace(np.pi / 1000, np.pi, 256), []
    faults = [{"kind": "outliers", "rate": 0.05, "size": 5}]
    for seed in range(40):
        clean, truth = simulate(CASES[2][1], seed, samples=2000)
        wild, _ = simulate(CASES[2][1], seed, samples=2000, faults=faults)
        fits = [(False, clean), (False, wild), (True, wild)]
        models = [OE(nb=1, nf=1, robust=robust).fit(record) for robust, record in fits]
        true = truth.model.frequency_response(omega)
        errors.append([relative_error(model.frequency_response(omega), true) for model in models])
    clean, plain, robust = np.median(errors, axis=0)
    assert robust < 1.5 * clean < plain / 4


def test_a_record_of_gaps_says_so():
    with pytest.raises(EstimationError, match="50 samples, 50 missing"):
        OE().fit(Record(np.ones(50), np.full(50, np.nan)))


@pytest.mark.parametrize(("rate", "size"), [(0.2, 4), (0.3, 20), (0.3, 500)])
@pytest.mark.parametrize(
    "estimator", [ARX(robust=True), ARMAX(nc=1, robust=True), OE(robust=True)], ids=lambda e: e.kind
)
def test_many_outliers_neither_hide_nor_set_the_initial_state(simulate, estimator, rate, size):
    plant = LAG | {"a": [1, -1.5, 0.7], "b": [0, 1, 0.5], "c": [1, -0.5], "noise_sd": 0.3}
    faults, omega = [{"kind": "outliers", "rate": rate, "size": size}], np.geomspace(0.003, 3, 50)
    for first in range(3):
        record, truth = simulate(plant, first, samples=1000, faults=faults)
        y = record.y.copy()
        y[first] = truth.signals["output"][first] + size
        response = estimator.fit(record.replace(y=y)).frequency_response(omega)
        # Clean data give 0.01, or 0.02 with the bias of ARX; one wild value left in, 0.1 or more.
        assert relative_error(response, truth.model.frequency_response(omega)) < 0.06


@pytest.mark.parametrize("seed", range(2))
def test_a_wild_value_after_a_gap_of_the_input_starts_no_stretch(simulate, seed):
    plant = LAG | {"a": [1, -1.5, 0.7], "b": [0, 1, 0.5], "c": [1, -0.5], "noise_sd": 0.3}
    record, _ = simulate(
        plant, seed, samples=600, faults=[{"kind": "outliers", "rate": 0.1, "size": 20}]
    )
    model = ARMAX(nc=1, robust=True).fit(record.replace(u=with_gaps(record.u, 0.1, seed)))
    np.testing.assert_allclose(model.a, plant["a"], atol=0.04)  # four standard errors
