import numpy as np
import pytest
from scipy.signal import lfilter

from plantbench.core import InputError

PLANT = {"kind": "hammerstein-wiener", "f": [1, -0.8], "d": [1, -0.5], "noise_sd": 0.1}
SATURATION, KINK = [[-9, -1, 1, 9], [-1, -1, 1, 1]], [[-1, 0, 1], [-0.5, 0, 2]]


@pytest.mark.parametrize("b", [[0, 0.5], [0.5, 0.1]])
def test_the_maps_surround_the_dynamics_and_the_noise_passes_by(simulate, b):
    record, truth = simulate(PLANT | {"b": b, "input_maps": [SATURATION], "output_map": KINK})
    inner = lfilter(b, [1, -0.8], np.clip(record.u[:, 0], -1, 1))
    disturbance = lfilter([1], [1, -0.5], truth.signals["noise"][:, 0])
    assert record.y[:, 0] == pytest.approx(np.where(inner < 0, 0.5, 2) * inner + disturbance)


def test_a_map_needs_rising_points(simulate):
    with pytest.raises(InputError, match=r"output_map: .*rising x"):
        simulate(PLANT | {"output_map": [[1, 0], [0, 1]]})


def test_a_recorded_signal_starts_again(simulate):
    reference = {"kind": "recorded", "values": [1, 2, 4]}
    assert simulate(PLANT, samples=5, reference=reference)[0].u[:, 0].tolist() == [1, 2, 4, 1, 2]
