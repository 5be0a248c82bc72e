import pickle

import numpy as np
import pytest

from plantbench.core import InputError, Record


def test_holds_read_only_float_copies_with_time_first():
    u = np.array([1, 2, 3])
    record = Record(u=u, y=[4, 5, 6], dt=2)
    u[0] = 9
    assert record.u.tolist() == [[1.0], [2.0], [3.0]]
    assert record.time.tolist() == [0, 2, 4]
    for copy in (record, pickle.loads(pickle.dumps(record))):
        with pytest.raises(ValueError, match="read-only"):
            copy.y[0] = 0


def test_a_masked_sample_is_missing():
    record = Record(u=[1, 2], y=np.ma.array([1, 2], mask=[0, 1]))
    assert np.isnan(record.y[1, 0])


def test_a_slice_cuts_every_signal():
    part = Record(u=[1, 2, 3], y=[4, 5, 6], r=[7, 8, 9], channels={"power": [0, 1, 2]})[1:]
    assert (part.r[0, 0], part.channels["power"][0], len(part)) == (8, 1, 2)


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"u": np.zeros((2, 3))}, "time belongs on the first axis"),
        ({"u": [1, 2]}, "u has 2 samples, but y has 3"),
        ({"y": [1, np.inf, 3]}, "sample 1 is infinite"),
        ({"y": [1j, 2, 3]}, "real numbers"),
        ({"y": ["a", "b", "c"]}, "real numbers"),
        ({"dt": 0}, "positive number"),
        ({"input_names": ["a", "b"]}, "1 channel"),
        ({"controller": ([1], [1])}, "ControlLaw"),
    ],
)
def test_bad_input_names_its_cause(changes, message):
    with pytest.raises(InputError, match=message):
        Record(**{"u": [1, 2, 3], "y": [1, 2, 3]} | changes)
