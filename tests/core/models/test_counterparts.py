import numpy as np

from plantbench.core import PolynomialModel


def test_an_integrators_drift_is_no_true_offset_of_an_output_error_model():
    a = np.poly([1, 0.9, 0.3]) + np.array([0, 0, 0, 1e-15])  # as rounding leaves it
    true = PolynomialModel(a=a, b=[0, 1, 0.5, 0.2], offset=0.1)
    found = PolynomialModel(f=a, b=[0, 1, 0.5, 0.2], offset=0.0).counterparts(true, {})
    assert ("f1" in found, "offset" in found) == (True, False)
