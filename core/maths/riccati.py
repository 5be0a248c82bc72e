"""The stationary gains of linear-quadratic control and of the Kalman filter."""

import numpy as np
import scipy

from ..arrays import Array

# Rounding moves the poles of a triple integrator by about 1e-5.
_OUTSIDE = 1 + 1e-4
# Each doubles the horizon, so these reach a pole within 1e-8 of the unit circle.
_DOUBLINGS = 32


def regulator_gain(a: Array, b: Array, weights: Array) -> Array:
    """The F of u = -F x that minimises the sum of [x; u]' weights [x; u] for x+ = a x + b u.

    Raises `ValueError` where no gain stabilises the system.
    """
    order = len(a)
    joint = (weights + weights.T) / (2 * np.trace(weights))
    q, s, r = joint[:order, :order], joint[:order, order:], joint[order:, order:]
    if (p := _by_doubling(a, b, q, r, s)) is None:
        p = scipy.linalg.solve_discrete_are(a, b, q, r, s=s, balanced=False)
    return np.asarray(np.linalg.solve(b.T @ p @ b + r, b.T @ p @ a + s.T))


def _by_doubling(a: Array, b: Array, q: Array, r: Array, s: Array) -> Array | None:
    """The stabilising solution; None where it does not come out exact.

    SciPy takes 4 to 8 times as long at orders 2 to 10, which doubles a subspace fit's order search.
    See Anderson and Moore, "Optimal Filtering".
    """
    order, solve = len(a), scipy.linalg.lapack.dgesv
    if not (order and len(r)):
        return None
    *_, shares, failed = solve(r, np.hstack([b.T, s.T]))
    step, g, p = a - b @ shares[:, order:], b @ shares[:, :order], q - s @ shares[:, order:]
    first, one = (step, g, p), np.eye(order)
    with np.errstate(over="ignore", invalid="ignore"):
        for _ in range(_DOUBLINGS):
            if failed or not 1e-18 < np.vdot(step, step) < 1e100:
                break
            *_, both, failed = solve(one + g @ p, np.concatenate([step, g], axis=1))
            ahead, spread = both[:, :order], both[:, order:]
            step, g, p = step @ ahead, g + step @ spread @ step.T, p + step.T @ p @ ahead
        if failed or not np.vdot(step, step) <= 1e-18:
            return None
        miss = first[2] + first[0].T @ p @ solve(one + first[1] @ p, first[0])[2] - p
        return np.asarray(p) if np.vdot(miss, miss) <= 1e-22 * np.vdot(p, p) else None


def kalman_gain(a: Array, c: Array, covariance: Array) -> Array:
    """The predictor's gain, from the joint covariance of state and output noise in like units."""
    floor = 1e-9 * np.trace(covariance) + 1e-16  # exact data leave the equation singular
    return regulator_gain(a.T, c.T, covariance + floor * np.eye(len(covariance))).T


def mirroring_gain(a: Array, c: Array) -> Array:
    """The Kalman gain without state noise: a - gain c has the outer poles of a mirrored inside."""
    if np.abs(np.linalg.eigvals(a)).max(initial=0.0) <= _OUTSIDE:
        return np.zeros(c.T.shape)
    form, basis, count = scipy.linalg.schur(a, sort=lambda x, y: np.hypot(x, y) > _OUTSIDE)
    growing, basis = form[:count, :count], basis[:, :count]
    seen = c @ basis
    seen_back = seen @ (back := np.linalg.inv(growing))
    information = scipy.linalg.solve_discrete_lyapunov(back.T, seen_back.T @ seen_back)
    shared = np.linalg.pinv(information) @ seen.T
    return np.asarray(basis @ growing @ shared @ np.linalg.inv(np.eye(len(c)) + seen @ shared))
