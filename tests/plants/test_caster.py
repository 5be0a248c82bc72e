import numpy as np
import scipy.signal
from numpy.testing import assert_allclose

from plantbench.scenarios import Scenario


def cast(samples, faults=(), **settings):
    plant = {"kind": "caster", **settings}
    return Scenario(name="test", plant=plant, samples=samples, faults=faults).simulate()


def test_the_level_is_the_integral_of_the_delayed_gate():
    record, truth = cast(300, gain=0.2, delay=1.3, dt=0.5)
    poured = np.r_[0, np.cumsum(record.u[:-1, 0]) * 0.5]  # exact and piecewise linear
    level = 0.2 * np.interp(record.time - 1.3, record.time, poured)
    disturbance = scipy.signal.lfilter([1], [1, -0.9], truth.signals["noise"][:, 0])
    assert_allclose(record.y[:, 0], level + disturbance, atol=1e-12)


def test_the_set_point_acts_as_sines_added_to_the_gate():
    record, _ = cast(2048, noise_sd=0.0)
    time, lines = np.arange(2048), np.arange(8)
    angles = 2 * np.pi * np.outer(time, [2, 3, 5, 8, 13, 21, 34, 55]) / 512
    added = 0.2 * np.cos(angles - np.pi * lines * (lines + 1) / 8).sum(axis=1)
    # y = G/(1 + G C) d, with G = 0.1 q^-4/(1 - q^-1) and C = (1.05 - q^-1)/(1 - q^-1)
    level = scipy.signal.lfilter([0, 0, 0, 0, 0.1, -0.1], [1, -2, 1, 0, 0.105, -0.1], added)
    assert_allclose(record.y[1024:, 0], level[1024:], atol=1e-9)


def test_a_clogging_nozzle_lowers_the_gain():
    fault = {"kind": "parameter-step", "parameter": "gain", "factor": 0.5, "start": 100}
    record, truth = cast(200, [fault], noise_sd=0.0)
    assert_allclose(np.diff(record.y[120:, 0]), 0.05 * record.u[117:-4, 0], atol=1e-12)
    assert truth.parameters["b4"] == 0.05
