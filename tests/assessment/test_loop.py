"""A loop round a model that is only ever run from its start, against the closed form."""

import numpy as np
import pytest
from scipy.signal import lfilter

from plantbench.assessment.loop import change_in_loop, controllers_of
from plantbench.assessment.stability import growth, may_need_its_loop, witnessed_growth
from plantbench.core import ControlLaw, PolynomialModel, Record
from plantbench.scenarios import load


def closed(pole, gain, law, r):
    forward = np.convolve([0, gain], law.num)
    whole = np.convolve([1, -pole], law.den) + forward
    return lfilter(np.convolve([1, -pole], law.num), whole, r), lfilter(forward, whole, r)


@pytest.mark.parametrize("pole", [1.02, 1.07, 1.1, 1.13, 1.5])
def test_an_unstable_model_that_the_loop_holds_never_counts_as_diverged(pole):
    law = ControlLaw([pole - 0.2, 0.36 - pole], [1, -1])  # a double pole at 0.6
    for seed in range(8):
        draws = np.random.default_rng(seed)
        r = np.repeat([0, *draws.standard_normal(99)], 30)
        u, y = closed(pole, 1, law, r)
        own, gain = pole + 1e-3 * draws.standard_normal(), 1 + 0.01 * draws.standard_normal()
        moving, steady = (Record(k * u, k * y, r=k * r, controller=law) for k in (1, 0))
        model = PolynomialModel(a=[1, -own], b=[0, gain])
        with np.errstate(all="ignore"):
            found = change_in_loop(model, moving, steady, controllers_of(moving))[1]
        # The loop's equation is solved to 1e-7 of the input's range.
        np.testing.assert_allclose(found[:, 0], closed(own, gain, law, r)[1], atol=1e-5)


def test_a_steady_set_point_does_not_make_the_record_look_unstable():
    record, truth = load("electric-furnace/furnace-healthy").simulate(seed=100)
    # Noise on the output draws the poles of an ARX model inwards a little.
    assert witnessed_growth(record) == pytest.approx(growth(truth.model, len(record)), rel=0.3)
    assert not may_need_its_loop(record)


def test_an_axis_with_friction_needs_its_loop_although_it_looks_like_a_lag():
    record, _ = load("classics/emps").simulate(seed=118)
    assert witnessed_growth(record) < -2
    assert may_need_its_loop(record)
