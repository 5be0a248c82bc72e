import numpy as np
from hypothesis import given
from hypothesis import strategies as st
from scipy import signal

from plantbench.core.maths.filtering import filtered
from plantbench.core.maths.polynomials import is_stable, root_radius, stabilise

seeds = st.integers(0, 10**6)


@given(seeds, st.integers(0, 5), st.integers(1, 5), st.integers(1, 9))
def test_filter_equals_scipy(seed, order, terms, rows):
    rng = np.random.default_rng(seed)
    den = np.atleast_1d(np.poly(rng.uniform(-0.9, 0.9, order)))
    num, x = rng.normal(size=terms), rng.normal(size=(rows, 40))
    np.testing.assert_allclose(filtered(num, den, x), signal.lfilter(num, den, x), atol=1e-10)


@given(seeds, st.integers(1, 6))
def test_stability_test_agrees_with_the_roots(seed, order):
    polynomial = np.r_[1, np.random.default_rng(seed).normal(0, 0.6, order)]
    assert is_stable(polynomial) == (np.abs(np.roots(polynomial)).max() < 1)
    assert root_radius(stabilise(polynomial, 0.9)) < 0.9 + 1e-4
