import numpy as np
import pytest

from plantbench.core import Estimate, EstimationError, ExtrapolationWarning, Record
from plantbench.core.maths.criteria import fit_percent
from plantbench.estimators import ARX, NARX
from plantbench.estimators.narx.sizing import forward

TERMS = {
    "y1: y1[k-1]": 0.5,
    "y1: u1[k-2]": 1.0,
    "y1: u2[k-1] y2[k-1]": -0.3,
    "y2: y2[k-2]": -0.4,
    "y2: u2[k]": 0.7,
    "y2: u1[k-1]^2 y1[k-1]": 0.2,
}


def record(seed=0, noise=0.0, samples=400, size=1.0):
    draws = np.random.default_rng(seed)
    u = size * draws.uniform(-1, 1, (samples + 20, 2))
    y = noise * draws.standard_normal(u.shape)
    for k in range(2, len(u)):
        y[k, 0] += 0.5 * y[k - 1, 0] + u[k - 2, 0] - 0.3 * u[k - 1, 1] * y[k - 1, 1]
        y[k, 1] += -0.4 * y[k - 2, 1] + 0.7 * u[k, 1] + 0.2 * u[k - 1, 0] ** 2 * y[k - 1, 0]
    return Record(u, y)[20:]


def test_each_step_takes_the_term_that_a_full_regression_would():
    x = np.random.default_rng(0).standard_normal((60, 13)) @ np.tri(13).T
    path, chosen = forward(x.T @ x, target=12, candidates=12, most=5, least_gain=0), []
    for _ in range(5):
        rest = set(range(12)) - set(chosen)
        chosen.append(min(rest, key=lambda j: np.linalg.lstsq(x[:, [*chosen, j]], x[:, 12])[1]))
    assert path.terms.tolist() == chosen
    assert path.weights(5) == pytest.approx(np.linalg.lstsq(x[:, chosen], x[:, 12])[0])


def test_the_equations_are_found_across_gaps_and_experiments():
    first = record()
    u, y = first.u.copy(), first.y.copy()
    u[100, 0], y[[200, 350], 1] = np.nan, np.nan
    model = NARX(shared_offset=True).fit([Record(u, y), record(1, samples=100)])
    assert Estimate.from_json(model.to_json()).parameters == pytest.approx(TERMS)
    assert "- 0.3 u2[k-1] y2[k-1]" in str(model)
    # A standard error is at most 0.02 here.
    noisy = NARX().fit(record(noise=0.1, samples=1000))
    assert noisy.parameters == pytest.approx(TERMS, abs=0.06)


def test_an_operating_point_changes_nothing():
    def moved(data):
        return Record(data.u * [1e3, 1] + [5e4, -2], data.y * [1, 1e-4] + [300, 1])

    model, fresh = NARX().fit(moved(record())), moved(record(1))
    assert fit_percent(fresh.y, model.simulate(fresh, initial_from=10)).min() > 99.999


@pytest.mark.parametrize("horizon", [1, 2, 5])
def test_a_prediction_is_a_free_run_from_the_measured_past(horizon):
    model, data = NARX(offset=False).fit(record()), record(1, noise=0.05, samples=40)
    u, y = data.u, data.y.copy()
    for k in range(31 - horizon, 31):
        y[k, 0] = 0.5 * y[k - 1, 0] + u[k - 2, 0] - 0.3 * u[k - 1, 1] * y[k - 1, 1]
        y[k, 1] = -0.4 * y[k - 2, 1] + 0.7 * u[k, 1] + 0.2 * u[k - 1, 0] ** 2 * y[k - 1, 0]
    assert model.predict(data, horizon)[30] == pytest.approx(y[30])


def test_of_degree_one_it_is_arx():
    u, y = np.random.default_rng(0).standard_normal((2, 300))
    for k in range(1, 300):
        y[k] = 0.7 * y[k - 1] + u[k - 1] + 0.2 * y[k]
    ours = NARX(na=1, nb=1, nk=1, degree=1, offset=False).fit(Record(u, y)).parameters
    theirs = ARX(na=1, nb=1, offset=False).fit(Record(u, y)).parameters
    assert ours == pytest.approx({"y: u[k-1]": theirs["b1"], "y: y[k-1]": -theirs["a1"]})


def test_far_from_the_data_the_free_run_is_bounded_and_says_so():
    data = record()
    with pytest.warns(ExtrapolationWarning, match="u1 leaves the range that the model has seen"):
        y = NARX().fit(data).simulate(np.full((200, 2), 30.0))
    assert (np.abs(y - data.y.mean(axis=0)) < 1.5 * np.ptp(data.y, axis=0)).all()


def test_a_refusal_names_the_setting_to_lower():
    with pytest.raises(EstimationError, match=r"candidate terms.*lower degree, na or nb"):
        NARX(na=50, nb=50, degree=9).fit(record())
    with pytest.raises(EstimationError, match=r"too short.*lower na"):
        NARX(na=20, nb=2, degree=1).fit(record(samples=30))


def test_silverbox(public_record):
    path = public_record("SNLS80mV.csv")
    data = Record(*np.loadtxt(path, delimiter=",", skiprows=1, usecols=(0, 1)).T)
    model, test = NARX(review=False).fit(data[40650:60650]), data[105712:127400]
    # The best published figure, here from a third of the training part.
    assert np.sqrt(np.mean((model.simulate(test, 50) - test.y)[50:] ** 2)) < 0.30e-3
