import numpy as np
from scipy.signal import max_len_seq

from plantbench.plants.signals.shift_register import maximal_length


def test_every_order_gives_scipys_sequence():
    for order in range(2, 25):
        assert np.array_equal(maximal_length(order), max_len_seq(order)[0]), order
