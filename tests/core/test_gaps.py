import numpy as np
import pytest

from plantbench.core import PolynomialModel, Record
from plantbench.core.gaps import held_out_from
from plantbench.core.models.free_run import free_run

MODEL = PolynomialModel(b=[0, 0.1], f=[1, -0.9])
U = np.repeat(np.random.default_rng(0).normal(size=40), 10)
Y = MODEL.simulate(U)


def test_a_run_starts_again_after_a_long_gap_and_scores_nothing_invented():
    u = U.copy()
    u[[212, 213, *range(250, 300)]] = np.nan
    simulated, measured = free_run(MODEL, Record(u, Y), fitted=200, short_gap=5)
    # A quarter of the last stretch gives its state.
    assert np.flatnonzero(np.isnan(measured)).tolist() == [212, 213, *range(250, 325)]
    counted = ~np.isnan(measured)
    assert simulated[counted] == pytest.approx(Y[counted])


def test_no_scored_output_reaches_the_run():
    u, y = U.copy(), Y.copy()
    u[250:300] = np.nan
    y[200:250], y[325:] = 9, 9
    np.testing.assert_array_equal(*(free_run(MODEL, Record(u, each), 200, 5)[0] for each in (Y, y)))


def test_the_halves_share_the_data_and_not_the_clock():
    u = U.copy()
    u[20:320] = np.nan
    assert (held_out_from(Record(U, Y), 0.5), held_out_from(Record(u, Y), 0.5)) == (200, 350)
