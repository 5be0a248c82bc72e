import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from plantbench.core.errors import InputError
from plantbench.estimators.recursive import recursive_least_squares


def problem(seed=0, size=3, samples=200):
    rng = np.random.default_rng(seed)
    rows = rng.normal(size=(size, samples)) * np.geomspace(1e-6, 1e6, size)[:, None]
    return rows, rng.normal(size=samples) + (rows / rows.std(axis=1)[:, None]).sum(axis=0)


@given(st.integers(0, 1000), st.integers(1, 6), st.floats(0.8, 1), st.integers(30, 200))
def test_each_estimate_is_the_weighted_batch_solution(seed, size, forgetting, seen):
    rows, target = problem(seed, size)
    scale, weights = rows.std(axis=1), np.sqrt(forgetting) ** np.arange(seen)[::-1]
    batch = np.linalg.lstsq((rows[:, :seen] * weights).T / scale, target[:seen] * weights)[0]
    found = recursive_least_squares(rows, target, forgetting).trajectory[seen - 1]
    assert found * scale == pytest.approx(batch, abs=1e-6)


def test_errors_come_before_the_update_and_residuals_after():
    rows, target = problem()
    run = recursive_least_squares(rows, target, 0.95)
    assert run.errors[1:] == pytest.approx(target[1:] - (run.trajectory[:-1] * rows.T[1:]).sum(1))
    assert run.residuals == pytest.approx(target - (run.trajectory * rows.T).sum(1), abs=1e-9)


def test_a_missing_sample_is_skipped():
    rows, target = problem()
    rows[1, 50], target[120:150] = np.nan, np.nan
    kept = ~np.isnan(target + rows[1])
    run = recursive_least_squares(rows, target, 0.9)
    assert run.theta == pytest.approx(
        recursive_least_squares(rows[:, kept], target[kept], 0.9).theta
    )
    assert np.array_equal(np.isnan(run.errors), ~kept)


def test_forgetting_survives_a_long_stretch_without_excitation():
    x = np.concatenate([np.ones(20_000), np.random.default_rng(0).normal(size=100)])
    assert recursive_least_squares([x, x**0], 2 * x + 3, 0.9).theta == pytest.approx([2, 3])


def test_extended_form_equals_the_textbook_recursion():
    rows, target = problem(size=2)
    rows, target = rows / np.sqrt(np.mean(rows**2, 1))[:, None], target / np.mean(target**2) ** 0.5
    theta, p, past = np.zeros(4), 1000 * np.eye(4), [0, 0]
    for column, y in zip(rows.T, target, strict=True):
        phi = np.array([*column, *past])
        gain = p @ phi / (1 + phi @ p @ phi)
        theta, p = theta + gain * (y - theta @ phi), p - np.outer(gain, phi @ p)
        past = [y - theta @ phi, past[0]]
    assert recursive_least_squares(rows, target, 1, 1000, 2).theta == pytest.approx(theta)


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"regressors": np.ones((5, 2))}, r"found \(5, 2\) and \(5,\)"),
        ({"target": [1, 2, np.inf, 4, 5]}, "infinite"),
        ({"forgetting": 1.5}, "forgetting"),
        ({"initial_variance": 0}, "initial_variance"),
        ({"residual_lags": -1}, "residual_lags"),
    ],
)
def test_bad_arguments(change, message):
    with pytest.raises(InputError, match=message):
        recursive_least_squares(**{"regressors": np.ones((2, 5)), "target": np.ones(5)} | change)
