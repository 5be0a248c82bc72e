import numpy as np
import pytest
import scipy.signal

from plantbench.papers.ettaleb.loops import example_2_1, example_4_1


@pytest.mark.parametrize(
    ("scenario", "s", "beta"),
    [
        (example_2_1(), [1, -1], [1, -1.2, 0.32]),
        (
            example_4_1(),
            [1, -0.4, 0, 0, 0, 0, -0.6],
            np.convolve([1, -0.8], [1, -0.4, 0, 0, 0, 0, 0, 0.06]),
        ),
    ],
)
def test_the_loops_are_the_arma_processes_of_equation_3(scenario, s, beta):
    record, truth = scenario.simulate(0)
    arma = scipy.signal.lfilter(np.convolve([1, -0.5, 0.6], s), beta, truth.signals["noise"][:, 0])
    assert record.y[200:, 0] - 1 == pytest.approx(arma[200:], abs=1e-9)
