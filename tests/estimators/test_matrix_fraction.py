import warnings
from dataclasses import replace

import numpy as np
import pytest
from scipy.signal import lfilter

from plantbench.core import ConvergenceWarning, EstimationError, ExcitationWarning, Record
from plantbench.core.models.fractions import LeftFractionModel
from plantbench.estimators import ARMAX, ARX, matrix_fraction
from plantbench.estimators.matrix_fraction import MatrixARMAX, MatrixARX
from plantbench.estimators.numerics import matrix_noise

A1, C1 = np.array([[-0.7, 0.2], [-0.1, -0.5]]), np.array([[0.5, 0.2], [-0.3, 0.4]])
B2, LEVEL = np.array([[1, 0.5, 0], [-0.4, 0.3, 2]]), np.array([3.0, -1.0])
TRUE = LeftFractionModel(a=[np.eye(2), A1], b=[0 * B2, 0 * B2, B2], c=[np.eye(2), C1], offset=LEVEL)
ORDERS = {"na": 1, "nb": 1, "nk": 2}


def record(seed, samples=400, noise=1.0, c1=C1):
    draws = np.random.default_rng(seed)
    u, y = 2 + draws.standard_normal((samples, 3)), draws.standard_normal((samples, 2))
    e = noise * draws.standard_normal((samples, 2)) @ [[1, 0.5], [0, 0.3]]
    for k in range(2, samples):
        y[k] = B2 @ u[k - 2] - A1 @ y[k - 1] + LEVEL + e[k] + c1 @ e[k - 1]
    return Record(u, y)


def errors(model, true=TRUE):
    truth = model.counterparts(true, {})
    assert truth.keys() == model.parameters.keys()
    return np.array([model.parameters[name] - value for name, value in truth.items()])


def test_clean_experiments_are_recovered_exactly():
    model = MatrixARX(**ORDERS).fit([record(seed, 20, noise=0) for seed in range(2)])
    assert np.abs(errors(model)).max() < 1e-9
    fresh = record(5, noise=0)[2:]
    assert model.simulate(fresh, initial_from=20) == pytest.approx(fresh.y)


@pytest.mark.parametrize(
    ("matrix", "scalar"), [(MatrixARX(), ARX()), (MatrixARMAX(nc=1), ARMAX(nc=1))]
)
def test_one_channel_agrees_with_the_polynomial_estimator(matrix, scalar, monkeypatch):
    monkeypatch.setattr(matrix_fraction, "_SETTLED", 0)  # `ARMAX` makes no such allowance
    whole = record(0)
    single = Record(whole.u[:, 0], whole.y[:, 0])
    ours, theirs = matrix.fit(single), scalar.fit(single)
    for view in ("parameters", "standard_errors"):
        expected = list(getattr(theirs, view).values())
        assert list(getattr(ours, view).values()) == pytest.approx(expected, rel=1e-3, abs=1e-3)


@pytest.mark.parametrize(("estimator", "c1"), [(MatrixARX, 0 * C1), (MatrixARMAX, C1)])
def test_standard_errors_match_the_scatter(estimator, c1):
    models = [estimator(**ORDERS).fit(record(seed, c1=c1)) for seed in range(30)]
    scores = np.array([errors(model) / list(model.standard_errors.values()) for model in models])
    # The root mean square of 30 standard normal values has a standard error of 0.13.
    assert np.sqrt(np.mean(scores**2, axis=0)) == pytest.approx(1, abs=0.45)


def test_extended_least_squares_removes_the_bias_of_coloured_noise():
    data = record(1, 6000)
    plain, extended = MatrixARX(**ORDERS).fit(data), MatrixARMAX(**ORDERS, refine=False).fit(data)
    # The standard errors of A are near 0.008.
    assert np.abs(extended.a[1] - A1).max() < 0.025 < np.abs(plain.a[1] - A1).max()
    assert extended.c[1] == pytest.approx(C1, abs=0.15)


@pytest.mark.parametrize("estimator", [MatrixARX(**ORDERS), MatrixARMAX(**ORDERS)])
def test_units_and_levels_do_not_matter(estimator):
    data, scale = record(2), np.array([1e6, 1e-3])
    moved = Record(data.u * [1, 1e6, 1e-6] + [1e4, 0, 0], data.y * scale + [0, 50])
    predicted = (estimator.fit(moved).predict(moved) - [0, 50]) / scale
    assert predicted == pytest.approx(estimator.fit(data).predict(data), abs=1e-4)


def test_a_structure_that_cannot_hold_the_system_has_no_true_values():
    assert not replace(TRUE, a=[np.eye(2)]).counterparts(TRUE, {})


def test_poor_data_are_reported():
    data = record(3)
    with pytest.raises(EstimationError, match="too short: it has 8 samples"):
        MatrixARX().fit(data[:8])
    with pytest.warns(ExcitationWarning, match=r"B1\[1,2\]"):
        MatrixARX().fit(data.replace(u=data.u * [1, 0, 1]))


def test_the_search_for_many_parameters_ends_where_the_direct_one_does(monkeypatch):
    data, estimator = [record(0), record(1, 1301)], MatrixARMAX(**ORDERS, nc=2)
    direct = estimator.fit(data)
    monkeypatch.setattr(matrix_fraction, "_MANY", 0)
    monkeypatch.setattr(matrix_noise, "_BLOCK", 5000)
    lean, sd = estimator.fit(data), np.array(list(direct.standard_errors.values()))
    # Each search stops within sqrt(3400 × 1e-9) = 0.002 standard errors of the minimum.
    apart = np.subtract(list(lean.parameters.values()), list(direct.parameters.values()))
    assert np.abs(apart / sd).max() < 0.01
    assert np.abs((lean.covariance - direct.covariance) / np.outer(sd, sd)).max() < 1e-3
    with pytest.warns(ExcitationWarning, match=r"determine B2\[1,1\], B2\[1,2\], B2\[2,1\], B2"):
        estimator.fit(data[0].replace(u=data[0].u[:, [0, 0, 2]]))


def test_the_intervals_of_least_squares_allow_for_coloured_errors():
    a, b, c = [np.eye(2), A1], [np.zeros((2, 2)), np.eye(2)], [np.eye(2), C1]
    true, inside = LeftFractionModel(a=a, b=b, nk=1), {True: [], False: []}
    for seed in range(10):
        u, e = np.random.default_rng(seed).standard_normal((2, 2000, 2))
        record = Record(u, true.simulate(u) + LeftFractionModel(a=a, b=c, nk=0).simulate(0.5 * e))
        for review, hits in inside.items():
            model = MatrixARX(na=1, nb=1, offset=False, review=review).fit(record)
            errors = np.subtract([*model.parameters.values()], [*true.parameters.values()])
            hits += list(np.abs(errors) < 1.96 * np.array([*model.standard_errors.values()]))
    assert np.mean(inside[False]) < 0.7 < 0.88 < np.mean(inside[True])  # 0.95 less 3 deviations


def test_the_intervals_allow_for_a_start_up_that_a_slow_noise_model_drags_out():
    def is_covered(seed):
        draws = np.random.default_rng(seed)
        u = draws.standard_normal(600)
        y = lfilter([0, 1], [1, -0.98], u) + draws.standard_normal(600)
        model = MatrixARMAX(na=1, nb=1, review=False).fit(Record(u[300:], y[300:]))
        return abs(model.parameters["A1[1,1]"] + 0.98) < 1.96 * model.standard_errors["A1[1,1]"]

    with warnings.catch_warnings(action="ignore", category=ConvergenceWarning):
        assert np.mean([is_covered(seed) for seed in range(200)]) > 0.9


@pytest.mark.parametrize("block", [1, 700, 10**6])
def test_the_gram_matrix_from_spectra_is_near_the_exact_one(monkeypatch, block):
    monkeypatch.setattr(matrix_noise, "_BLOCK", block)
    white = np.random.default_rng(0).normal(size=(3, 4002))
    regressors = white[:, 1:] + 0.9 * white[[1, 2, 0], :-1]
    regression = matrix_noise.FilteredRegression([regressors], np.array(C1), np.diag([1.0, 2]))
    root = regression.gram_root()
    exact = root @ root.T
    # They differ by the record's ends and the width of a band: a share of about 1/256.
    assert np.abs(regression.approximate_gram() - exact).max() < 0.01 * exact.max()
