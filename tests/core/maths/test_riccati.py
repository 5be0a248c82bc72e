import numpy as np
import pytest
from scipy.linalg import solve_discrete_are

from plantbench.core.maths.riccati import regulator_gain


@pytest.mark.parametrize("seed", range(30))
def test_the_gain_is_scipys(seed):
    rng = np.random.default_rng(seed)
    order, inputs = rng.integers(1, 7), rng.integers(1, 4)
    a, b = rng.standard_normal((order, order)), rng.standard_normal((order, inputs))
    a *= rng.choice([0.5, 0.9999, 1, 1.3]) / np.abs(np.linalg.eigvals(a)).max()
    root = rng.standard_normal((order + inputs,) * 2) * 10 ** rng.uniform(-2, 0, order + inputs)
    weights = root.T @ root
    q, s, r = weights[:order, :order], weights[:order, order:], weights[order:, order:]
    p = solve_discrete_are(a, b, q, r, s=s)
    expected = np.linalg.solve(b.T @ p @ b + r, b.T @ p @ a + s.T)
    assert regulator_gain(a, b, weights) == pytest.approx(expected, rel=1e-6, abs=1e-8)


def test_a_growing_mode_out_of_reach_has_no_gain():
    with pytest.raises(ValueError, match="finite solution"):
        regulator_gain(np.diag([1.2, 0.5]), np.array([[0.0], [1.0]]), np.eye(3))
