import control
import numpy as np
import pytest
from hypothesis import assume, given
from hypothesis import strategies as st

from plantbench.core import InputError, PlantbenchWarning
from plantbench.design.solvents import (
    block_solvents,
    block_vandermonde,
    gain_norms,
    pole_error,
    solvent_gain,
    solvent_polynomial,
)

designs = pytest.mark.parametrize(
    ("form", "side"),
    [(f, s) for f in ("diagonal", "controllable", "observable") for s in ("right", "left")],
)


def random_problem(seed, size, blocks):
    """An orthogonal A, and poles that keep apart, with as many pairs as the seed says."""
    draws, order = np.random.default_rng(seed), size * blocks
    a, b = np.linalg.qr(draws.standard_normal((order, order)))[0], draws.normal(size=(order, size))
    pairs = draws.integers((order - blocks * (size % 2) * (size > 1)) // 2 + 1)
    upper = 0.8 * np.exp(1j * (np.linspace(0.4, 2.6, pairs) + draws.uniform(-0.1, 0.1, pairs)))
    real = np.linspace(-0.8, 0.8, order - 2 * pairs) + draws.uniform(-0.03, 0.03, order - 2 * pairs)
    return a, b, draws.permutation(np.concatenate([upper, upper.conj(), real]))


@designs
@given(st.integers(0, 10**6), st.integers(1, 3), st.integers(1, 3))
def test_assigned_poles_land(form, side, seed, size, blocks):
    a, b, poles = random_problem(seed, size, blocks)
    assume(np.linalg.cond(control.ctrb(a, b)[:, : len(a)]) < 100)
    solvents = block_solvents(poles, size, form, side)
    assume(np.linalg.cond(block_vandermonde(solvents, side)) < 1e4)
    gain = solvent_gain(a, b, solvents, side)
    assert gain.dtype == float
    assert pole_error(a - b @ gain, poles) < 1e-6


@designs
def test_solvents_solve_their_polynomial(form, side):
    poles = [-1, -2 + 1j, -2 - 1j, -3, -0.5, -4, -1.5 + 2j, -2.5, -1.5 - 2j, -0.2, -3.3, -0.7]
    for size in (2, 3):
        solvents = block_solvents(poles, size, form, side)
        polynomial = solvent_polynomial(solvents, side)
        for s in solvents:
            value = np.zeros((size, size))
            for block in polynomial:
                value = (value @ s if side == "right" else s @ value) + block
            assert np.abs(value).max() < 1e-7 * np.abs(polynomial).max()


def test_one_input_has_one_gain_whatever_the_method():
    a, b, _ = random_problem(0, 1, 4)
    poles = [-1, -2 + 1j, -3, -2 - 1j]
    assert solvent_gain(a, b, block_solvents(poles, 1)) == pytest.approx(control.place(a, b, poles))


def test_norms():
    assert gain_norms([[3, 0, 0], [0, 0, -4], [0, 2, 0]]) == pytest.approx(
        {"1": 4, "2": 4, "inf": 4, "fro": 29**0.5}
    )
    assert gain_norms([[1, -2]]) == pytest.approx({"1": 2, "2": 5**0.5, "inf": 3, "fro": 5**0.5})


A, B, _ = random_problem(1, 2, 2)
SOLVENTS = block_solvents([-1, -2, -3, -4], 2)


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: solvent_gain(A, B, block_solvents([-1, -2, -1, -3], 2)), "matrix is singular"),
        (lambda: solvent_gain(A, B[:, [0, 0]], SOLVENTS), "not block controllable.*rank 2, not 4"),
        (lambda: solvent_gain(A, np.eye(4, 3), SOLVENTS), "order 4 is no multiple of its 3"),
        (lambda: solvent_gain(A, B, SOLVENTS[:1]), "needs 2 of size 2, found 1"),
        (lambda: solvent_gain(A, B.T, SOLVENTS), r"found \(4, 4\) and \(2, 4\)"),
        (lambda: block_solvents([-1, -2, -3], 2), "a multiple of 2"),
        (lambda: block_solvents([-1, -2 + 1j], 2), "lacks its conjugate"),
        (lambda: block_solvents([1j, -1j, 2j, -2j, 3j, -3j], 3), "need 2 real pole"),
        (lambda: block_solvents([-1], 1, "diagonl"), 'did you mean "diagonal"'),
    ],
)
def test_bad_input_is_named(call, message):
    with pytest.raises(InputError, match=message):
        call()


def test_a_design_that_rounding_ruins_is_flagged():
    poles = np.arange(1.0, 10)
    with pytest.warns(PlantbenchWarning, match="ill-conditioned"):
        solvent_gain(np.diag(poles), np.ones((9, 1)), block_solvents(-3 * poles, 1))
