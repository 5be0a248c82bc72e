import numpy as np
import pytest
from scipy.signal import butter, lfilter
from scipy.stats import multivariate_normal

from plantbench.core import Estimate, EstimationError, InputError, PlantbenchWarning, Record
from plantbench.estimators import RegularisedFIR
from plantbench.estimators.regularised.prior import NormalEquations, Posterior, tuned

PLANT = [0, 0.3, 0.2], [1, -1.5, 0.7]
PULSE = np.eye(1, 600)[0]


def record(seed=0, noise=0.1, samples=500):
    """Away from zero, cut from a longer run, and with coloured noise."""
    u, e = np.random.default_rng(seed).standard_normal((2, samples + 100))
    return Record(u + 2, lfilter(*PLANT, u) + noise * lfilter([1], [1, -0.8], e) - 5)[100:]


def order_30(seed):
    """Random modes, an input in the lowest fifth of the band, and noise of a tenth the power."""
    draws = np.random.default_rng(seed)
    poles = draws.uniform(0.4, 0.95, 15) * np.exp(1j * draws.uniform(0, np.pi, 15))
    g = (draws.normal(size=(15, 2)) @ [1, 1j] * poles ** np.arange(300)[:, None]).real.sum(axis=1)
    u = lfilter(*butter(6, 0.2), draws.standard_normal(900))
    y = lfilter(np.append(0, g), 1, u)
    return Record(u, y + 0.3 * y.std() * draws.standard_normal(900))[400:], np.append(0, g)


@pytest.mark.parametrize("tied", [False, True])
def test_the_posterior_is_that_of_the_textbook(tied):
    normal, lags = np.random.default_rng(0).standard_normal, np.arange(6)
    x, y, hyper = normal((40, 12)), normal(40), np.array([[0.3, 1.0, 0.8], [-0.5, 0.2, -0.4]])
    data = NormalEquations(x.T @ x, x.T @ y, y @ y, 40, direct=[False, True])
    prior = np.zeros((12, 12))
    for own, (scale, decay, angle) in zip([slice(6), slice(6, 12)], hyper, strict=True):
        fall = np.exp(-1 / np.exp(decay))
        dc = fall ** np.add.outer(lags, lags) * np.tanh(angle) ** abs(lags - lags[:, None])
        prior[own, own] = np.exp(2 * scale) * (
            fall ** (2 * np.maximum.outer(lags, lags)) if tied else dc
        )
    prior[6, 7:] = prior[7:, 6] = 0
    found, joint = Posterior(data, hyper, tied), x @ prior @ x.T + np.eye(40)
    gain = prior @ x.T @ np.linalg.inv(joint)
    assert found.mean.ravel() == pytest.approx(gain @ y)
    assert found.covariance() == pytest.approx(found.variance * (prior - gain @ x @ prior))
    assert found.degrees_of_freedom() == pytest.approx(np.trace(x @ gain))
    likelihood = multivariate_normal(cov=found.variance * joint).logpdf(y)
    assert found.cost == pytest.approx(-2 * likelihood - 40 * (1 + np.log(2 * np.pi)))
    costs = [Posterior(data, hyper.ravel() + step, tied).cost for step in 1e-6 * np.eye(6)]
    assert found.gradient() == pytest.approx((np.array(costs) - found.cost) / 1e-6, abs=1e-4)


def test_clean_data_give_every_path_and_its_reduction():
    def experiment(seed):
        u = np.random.default_rng(seed).standard_normal((2, 400))
        first, second = lfilter([0, 1], [1, -0.6], u[0]), lfilter([0, 0, 0, 1], [1, 0.5], u[1])
        y = np.column_stack([first + second, 100 * (first - 2 * second)]) + 4
        y[150, 0] = np.nan
        return Record(u.T, y)[50:]

    model = RegularisedFIR(nk=(1, 3)).fit([experiment(0), experiment(1)])
    model, fresh = Estimate.from_json(model.to_json()), experiment(2)
    small = model.reduced(2)
    assert small.poles() == pytest.approx([-0.5, 0, 0, 0.6], abs=1e-4)
    for each in (model, model.state_space(), small):
        assert np.nanmax(np.abs(each.simulate(fresh, 200) - fresh.y) / [1, 100]) < 1e-3
    with pytest.raises(InputError, match="order: expected 1 to"):
        model.reduced(1000)


@pytest.mark.parametrize("kernel", ["dc", "tc"])
def test_a_high_order_and_a_narrow_input_never_throw_it_off(kernel):
    for seed in range(8):
        data, g = order_30(seed)
        found = RegularisedFIR(kernel=kernel, review=False).fit(data).impulse_response(range(301))
        # Four fifths of the band are unseen, so an error of about 100% is all that can be asked.
        assert np.linalg.norm(found.ravel() - g) < 1.5 * np.linalg.norm(g)


def test_the_hyperparameters_add_the_spread_that_quadrature_gives():
    normal = np.random.default_rng(0).standard_normal
    x = normal((200, 30))
    y = x @ (0.8 ** np.arange(30) * np.cos(np.arange(30) / 2)) + 0.3 * normal(200)
    data = NormalEquations(x.T @ x, x.T @ y, y @ y, 200, direct=[False])
    best = tuned(data, np.array([[0.0, 2.0, 1.0]]), tied=True)
    steps = np.linspace(-2, 2, 25)
    grid = [Posterior(data, best.hyper + np.array([a, b, 0]), True) for a in steps for b in steps]
    weights = np.exp([(best.cost - each.cost) / 2 for each in grid])
    spread = np.cov([each.mean[0] for each in grid], rowvar=False, aweights=weights, bias=True)
    added = best.marginal_covariance() - best.covariance()
    assert np.trace(added) == pytest.approx(np.trace(spread), rel=0.25)


def test_the_bands_cover_in_coloured_noise():
    true, inside = lfilter(*PLANT, PULSE)[:30], []
    for seed in range(20):
        model = RegularisedFIR(length=50, review=False).fit(record(seed))
        errors = np.array(list(model.standard_errors.values()))[:30]
        inside.append(np.abs(model.response[:30, 0, 0] - true) < 1.96 * errors)
    # 20 records of about 8 independent values: 95% ± 1.7%.
    assert 0.9 < np.mean(inside) < 0.995
    band = model.impulse_band(range(30))
    assert (band.upper - band.lower).ravel() == pytest.approx(2 * 1.96 * errors, rel=1e-3)


def test_the_length_follows_the_plant_or_there_is_a_warning():
    u, e = np.random.default_rng(0).standard_normal((2, 1200))
    data = Record(u, lfilter([0, 1], [1, -0.98], u) + 0.1 * e)
    assert RegularisedFIR().fit(data).dc_gain() == pytest.approx(50, rel=0.02)
    with pytest.warns(PlantbenchWarning, match="has not died away after 40 samples"):
        RegularisedFIR(length=40, review=False).fit(data)
    with pytest.raises(EstimationError, match="lower length to 100"):
        RegularisedFIR(length=101).fit(data[:100])
