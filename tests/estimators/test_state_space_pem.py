import numpy as np
import pytest
from scipy.signal import dlsim, lfilter

from plantbench.core import (
    Estimate,
    EstimationError,
    ExcitationWarning,
    Record,
    StateSpaceModel,
)
from plantbench.estimators import ARMAX, BJ, StateSpacePEM

A = np.array([[0.8, 0.3, 0], [-0.3, 0.8, 0], [0, 0, 0.5]])
B, C = np.array([[1, 0], [0.5, -1], [0.3, 1]]), np.array([[1, 0, 1], [0, 0.5, -1]])
K = np.array([[0.3, 0], [0, 0.3], [0.2, -0.1]])
TRUE = StateSpaceModel(a=A, b=B, c=C)
OMEGA = np.array([0.05, 0.4, 1.5])


def record(seed=0, noise=0.3, samples=400):
    """Away from zero, and not at rest. The two innovations correlate and differ in size."""
    normal = np.random.default_rng(seed).standard_normal
    u, e = normal((samples, 2)), noise * normal((samples, 2)) @ [[1, 0.5], [0, 0.2]]
    system = A, np.hstack([B, K]), C, np.eye(2, 4, 2), 1
    return Record(u + 3, dlsim(system, np.hstack([u, e]), x0=[5, -5, 2])[1] - 7)


def error(model):
    return np.abs(model.frequency_response(OMEGA) - TRUE.frequency_response(OMEGA)).max()


@pytest.mark.parametrize("seed", [0, 2, 4, 10])
def test_clean_data_give_the_plant_across_gaps_and_experiments(seed):
    first, second = record(seed, noise=0), record(seed + 1, noise=0, samples=150)
    u, y = first.u.copy(), first.y.copy()
    u[100, 1], y[200:260], y[::7, 0] = np.nan, np.nan, np.nan
    assert error(StateSpacePEM(order=3, shared_offset=True).fit([Record(u, y), second])) < 1e-7


def test_bic_finds_the_order():
    model = StateSpacePEM().fit(record(samples=1000))
    assert model.order == 3
    assert model.details["free_parameters"] == 3 * (2 + 2 * 2) + 2


def test_it_is_armax_for_one_output_also_round_an_unstable_plant():
    r, e = np.random.default_rng(0).standard_normal((2, 3000))
    a, b, c = np.array([1, -1.1, 0]), np.array([0, 0.5, 0]), [1, 0.4]
    y = lfilter(b, a + b, r) + lfilter(c, a + b, 0.2 * e)
    data = Record(r - y, y)
    ours = StateSpacePEM(order=1, review=False).fit(data)
    theirs = ARMAX(na=1, nb=1, nc=1, review=False).fit(data)
    deviation = theirs.standard_errors["a1"]
    # The same likelihood, but for the first sample, and a search that stops within 0.1 of an error.
    assert ours.a[0, 0] == pytest.approx(-theirs.parameters["a1"], abs=0.2 * deviation)
    assert ours.a[0, 0] == pytest.approx(1.1, abs=3 * deviation)
    assert ours.deviation(lambda model: model.poles().real) == pytest.approx([deviation], rel=0.03)


def test_the_bands_cover_responses_and_poles():
    def quantity(model):
        return np.append(np.abs(model.frequency_response(OMEGA)), np.abs(model.poles()))

    estimator, true = StateSpacePEM(order=3, review=False), quantity(TRUE)
    models = [estimator.fit(record(seed)) for seed in range(30)]
    scores = [(quantity(model) - true) / model.deviation(quantity) for model in models]
    # 30 records of at least 5 independent values: the root mean square is 1 ± 0.06.
    assert np.sqrt(np.mean(np.square(scores))) == pytest.approx(1, abs=0.18)


def test_coloured_output_noise_gets_a_state_apart_from_the_plant():
    u, e = np.random.default_rng(0).standard_normal((2, 2000))
    data = Record(u, lfilter([0, 0, 1], [1, -0.4], u) + lfilter([0.2], [1, -0.9], e))
    model = StateSpacePEM(order=1, nk=2).fit(data)
    theirs = BJ(nb=1, nf=1, nk=2, nc=1, nd=1).fit(data)
    assert len(model.a) == 3
    # The same structure, and searches that stop within 0.1 of a standard error.
    assert model.poles() == pytest.approx(theirs.poles(), abs=0.2 * theirs.standard_errors["f1"])
    assert np.ptp(model.dc_gain_band()) == pytest.approx(np.ptp(theirs.dc_gain_band()), rel=0.03)
    assert len(StateSpacePEM(order=1, nk=2, noise="shared", review=False).fit(data).a) == 2


def test_a_delay_adds_states_and_no_parameters():
    data = record(noise=0.05)
    late = Record(np.column_stack([data.u[30:, 0], data.u[:-30, 1]]), data.y[:-30])
    model = Estimate.from_json(StateSpacePEM(order=3, nk=(31, 1)).fit(late).to_json())
    assert len(model.a) == 33
    assert model.covariance.shape == (25, 25)
    shifted = TRUE.frequency_response(OMEGA) * np.exp(-1j * np.outer(OMEGA, [30, 0]))[:, None]
    band = model.band(lambda each: each.frequency_response(OMEGA).real, level=0.9999)
    assert ((band.lower < shifted.real) & (shifted.real < band.upper)).all()
    assert (band.upper - band.lower).max() < 0.3


def test_poor_data_are_reported():
    with pytest.raises(EstimationError, match=r"too short.*lower order"):
        StateSpacePEM(order=9).fit(record(samples=40))
    with pytest.raises(EstimationError, match=r"too many.*lower order"):
        StateSpacePEM(order=200).fit(record(samples=3000))
    data = record()
    with pytest.raises(EstimationError, match="y2 has 0 samples"):
        StateSpacePEM().fit(data.replace(y=data.y * [1, np.nan]))
    with pytest.warns(ExcitationWarning, match="do not excite"):
        StateSpacePEM(order=3, review=False).fit(data.replace(u=data.u[:, [0, 0]]))


def test_a_swelling_hum_does_not_make_a_bounded_plant_unstable():
    u, e = np.random.default_rng(22).standard_normal((2, 100))
    hum = 0.3 * np.sin(0.9 * np.arange(100)) * np.exp(np.linspace(-1.2, 0, 100))
    data = Record(u, lfilter([0, 0.2], [1, -0.8], u) + hum + 0.01 * e)
    assert StateSpacePEM(order=3, noise="shared", review=False).fit(data).pole_radius > 1
    model = StateSpacePEM(order=3, review=False).fit(data)
    assert model.pole_radius <= 1
    assert model.dc_gain().item() == pytest.approx(1, abs=0.05)
