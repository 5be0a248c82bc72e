import numpy as np
import pytest

from plantbench.core import ControlLaw, InputError, PolynomialModel
from plantbench.design import cramer_rao_bound
from plantbench.estimators import BJ

N = 50_000


def test_open_loop_arx_has_its_closed_form():
    plant = PolynomialModel(a=[1, -0.8], b=[0, 0.2], noise_variance=0.25)
    output_variance = (0.2**2 * 4 + 0.25) / (1 - 0.8**2)
    bound = N * cramer_rao_bound(plant, np.zeros(N), reference_variance=4)
    np.testing.assert_allclose(bound, np.diag([0.25 / output_variance, 0.25 / 4]), atol=1e-4)


def test_a_set_point_informs_a_closed_loop():
    # Ettaleb's example 2.1; the figures come from an independent frequency-domain calculation.
    plant = PolynomialModel(a=[1, -0.8], b=[0, 0.2], c=[1, -0.5, 0.6], noise_variance=1.0)
    bound = cramer_rao_bound(plant, np.ones(N), controller=ControlLaw([3, -2.4], [1, -1]))
    np.testing.assert_allclose(np.sqrt(N * np.diag(bound)), [0.913, 0.447, 1.306, 0.807], atol=1e-3)


def test_closed_loop_box_jenkins_agrees_with_a_long_fit(simulate):
    plant = {"kind": "polynomial", "b": [0, 0.5], "f": [1, -0.7], "c": [1, 0.3], "d": [1, -0.9]}
    pid = {"kind": "pid", "kp": 0.6, "ti": 4}
    record, truth = simulate(plant | {"noise_sd": 0.5, "offset": 2}, samples=N, controller=pid)
    bound = cramer_rao_bound(truth.model, np.zeros(N), 1.0, record.controller[0])
    fitted = BJ(nb=1, nf=1, nc=1, nd=1).fit(record).covariance
    # The least certain factor is 1 / (1 + d1)² in the offset's variance: 4% a deviation.
    np.testing.assert_allclose(np.diag(bound), np.diag(fitted), rtol=0.12)


def test_proportional_feedback_without_a_reference_has_no_bound():
    plant = PolynomialModel(a=[1, -0.8], b=[0, 0.2], noise_variance=1.0)
    with pytest.raises(InputError, match="singular"):
        cramer_rao_bound(plant, np.zeros(100), controller=ControlLaw([1.0]))
