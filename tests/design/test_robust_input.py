import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from plantbench.core.errors import InputError
from plantbench.core.models.continuous import ContinuousModel
from plantbench.core.models.polynomial import PolynomialModel
from plantbench.design.bounds import plant_information
from plantbench.design.robust_input import InputDesign
from plantbench.design.spectra import Spectrum, band_limited_noise, band_limited_spectrum


def lag(values):
    return ContinuousModel(num=[values.get("gain", 1.0)], den=[1 / values["corner"], 1])


def resonance(values):
    omega, damping = values["omega"], values["damping"]
    return ContinuousModel(num=[omega**2], den=[1, 2 * damping * omega, omega**2])


def test_the_cost_of_a_sine_has_its_closed_form():
    design = InputDesign(lag, {"corner": (0.5, 8.0)}, points=5)
    ratio = 3.0 / design.plants[:, 0]
    assert design.costs(Spectrum([3.0])) == pytest.approx((1 + ratio**2) ** 2 / ratio**2)


def test_a_narrow_range_gets_one_sine_at_its_geometric_mean():
    best = InputDesign(lag, {"corner": (2.0, 4.5)}, points=21).optimum(0.3, 30.0)
    assert best.omega == pytest.approx([3.0], rel=1e-3)


def test_the_d_optimal_sine_for_gain_and_corner_has_its_closed_form():
    # det M is proportional to x²/(1 + x²)⁴ for x = ω/corner, which peaks at x² = 1/3.
    design = InputDesign(lag, {"gain": (2.0, 2.0), "corner": (1.0, 1.0)}, criterion="D")
    assert design.optimum(0.1, 10.0).omega == pytest.approx([3**-0.5], rel=0.012)  # half a cell


@pytest.mark.parametrize("criterion", "EAD")
def test_no_nearby_or_random_input_beats_the_optimum(criterion):
    design = InputDesign(resonance, {"omega": (1.0, 3.0), "damping": (0.2, 0.7)}, 4, criterion)
    best, generator = design.optimum(0.1, 10.0), np.random.default_rng(0)
    omega = np.append(best.omega, np.geomspace(0.1, 10, 20))
    for share in np.geomspace(0.01, 1, 20):
        other = generator.dirichlet(np.full(len(omega), 0.2))
        mixed = Spectrum(omega, (1 - share) * np.pad(best.power, (0, 20)) + share * other)
        assert design.cost(mixed) >= design.cost(best) * (1 - 2e-3)  # the grid and the merging


def test_the_noise_filter_weighs_as_in_the_information_matrix():
    def family(values):
        b, f = [0, values["b"]], [1, values["f"]]
        return PolynomialModel(b=b, f=f, c=[1, 0.5], d=[1, -0.7], noise_variance=1.0)

    design = InputDesign(family, {"b": (2.0, 2.0), "f": (-0.6, -0.6)}, None, "A", relative=False)
    sine = np.sqrt(2) * np.cos(0.4 * np.arange(20_000))
    information, _ = plant_information(family({"b": 2.0, "f": -0.6}), sine)
    expected = np.trace(np.linalg.inv(information / len(sine))) / 2
    assert design.cost(Spectrum([0.4])) == pytest.approx(expected, rel=2e-3)


def test_what_cannot_be_designed_is_named():
    with pytest.raises(InputError, match="holds 0"):
        InputDesign(lag, {"corner": (-1.0, 1.0)})
    with pytest.raises(InputError, match="tells the parameters apart"):
        InputDesign(lag, {"corner": (1.0, 2.0), "unused": (1.0, 1.0)}, 3).optimum(0.1, 10.0)
    assert InputDesign(lag, {"corner": (1, 1), "gain": (1, 1)}).cost(Spectrum([0.0])) == np.inf


def test_the_band_limited_spectra_have_their_mean_frequencies():
    white, pink = (band_limited_spectrum(1.0, 9.0, exponent) for exponent in (0.0, 1.0))
    assert white.power @ white.omega == pytest.approx(5.0, rel=1e-4)
    assert pink.power @ pink.omega == pytest.approx(8 / np.log(9), rel=1e-4)


def octaves(signal, dt, low, count):
    power = np.abs(np.fft.rfft(signal)) ** 2
    omega = 2 * np.pi * np.fft.rfftfreq(len(signal), dt)
    return np.histogram(omega, low * 2.0 ** np.arange(count + 1), weights=power / power.sum())[0]


@given(st.integers(0, 1000), st.integers(4000, 4100))
def test_one_over_f_noise_gives_each_octave_the_same_power(seed, samples):
    signal = band_limited_noise(samples, 0.1, 0.5, 16.0, np.random.default_rng(seed))
    assert np.mean(signal**2) == pytest.approx(1)
    # The lowest octave has 32 lines, and an edge can cost one.
    assert octaves(signal, 0.1, 0.5, 5) == pytest.approx(0.2, abs=0.007)


@pytest.mark.parametrize("seed", range(3))
def test_binary_noise_keeps_that_shape(seed):
    signal = band_limited_noise(4096, 0.1, 0.5, 16.0, np.random.default_rng(seed), binary=True)
    shares = octaves(signal, 0.1, 0.5, 5)
    assert set(signal) == {-1, 1}
    assert shares.sum() > 8 / np.pi**2  # what a square wave keeps in its fundamental
    assert shares / shares.sum() == pytest.approx(0.2, rel=0.1)
