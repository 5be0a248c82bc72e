import numpy as np
import pytest

from plantbench.core import Estimate, Record
from plantbench.estimators.bilinear import BilinearARX

TRUE = {
    "a1": -0.9, "a2": 0.2, "b2": 0.5, "b3": -0.1,
    "eta1_2": -0.05, "eta1_3": 0.02, "eta2_2": 0.01, "eta2_3": 0.03, "offset": 2.0,
}  # fmt: skip
ESTIMATOR = BilinearARX(na=2, nb=2, nk=2)


def step(y, u, k):
    total = TRUE["offset"] + sum(TRUE[f"b{j}"] * u[k - j] for j in (2, 3))
    for i in (1, 2):
        total += (sum(TRUE[f"eta{i}_{j}"] * u[k - j] for j in (2, 3)) - TRUE[f"a{i}"]) * y[k - i]
    return total


def record(seed=0, noise=0.0):
    generator = np.random.default_rng(seed)
    u, y = 3 + generator.standard_normal(300), generator.uniform(0, 20, 300)
    for k in range(3, 300):
        y[k] = step(y, u, k) + noise * generator.standard_normal()
    return Record(u, y)


def test_it_recovers_a_bilinear_plant_from_two_experiments():
    model, fresh = ESTIMATOR.fit([record(0), record(1)]), record(2)
    assert model.parameters == pytest.approx(TRUE)
    loaded = Estimate.from_json(model.to_json())
    assert loaded.simulate(fresh, initial_from=30) == pytest.approx(fresh.y)


def test_its_standard_errors_are_those_of_plain_least_squares():
    data = record(noise=0.1)
    u, y, k = data.u[:, 0], data.y[:, 0], np.arange(3, 300)
    products = [y[k - i] * u[k - j] for i in (1, 2) for j in (2, 3)]
    rows = np.array([-y[k - 1], -y[k - 2], u[k - 2], u[k - 3], *products, np.ones(297)])
    squares = np.linalg.lstsq(rows.T, y[k])[1]
    assert ESTIMATOR.fit(data).covariance == pytest.approx(
        squares / (297 - 9) * np.linalg.inv(rows @ rows.T), rel=1e-5
    )


@pytest.mark.parametrize("horizon", [1, 2, 5])
def test_a_prediction_runs_on_from_the_last_known_output(horizon):
    data = record(3, noise=0.5)
    y = data.y[:, 0].copy()
    for k in range(101 - horizon, 101):
        y[k] = step(y, data.u[:, 0], k)
    assert ESTIMATOR.fit(record()).predict(data, horizon)[100, 0] == pytest.approx(y[100])


def test_the_linearisation_is_the_slope_of_the_equation():
    model = ESTIMATOR.fit(record())
    u, y = (np.full(4, value) for value in model.operating_point)
    nudges, linear = np.eye(4)[::-1], model.linearised()
    assert -linear.a[1:] == pytest.approx([step(y + d, u, 3) - step(y, u, 3) for d in nudges[1:3]])
    assert linear.b[0] == pytest.approx([step(y, u + d, 3) - step(y, u, 3) for d in nudges])
