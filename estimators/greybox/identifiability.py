"""What the data alone say about each parameter, from the Jacobian of the outputs."""

from collections.abc import Iterable
from dataclasses import dataclass

import numpy as np
import scipy

from ...core.arrays import Array
from ...core.errors import EstimationError
from ...core.maths.filtering import filtered
from ...core.maths.regression import autoregression, normalised
from ...core.models.greybox import DETERMINED, run_equations
from .problem import Cost, differences

# A singular value of the Jacobian with unit columns below 1e-6 is the error of the differences.
_NULL = 1e-12
# The deviation, in scales, along a direction without any information. It is finite so that
# rounding in that direction does not spoil the parameters that have no part in it.
_BLIND = 20.0
_NOISE_DRAWS = 200


@dataclass(frozen=True)
class Assessment:
    """Of the estimated parameters, followed by the derived quantities."""

    names: list[str]
    covariance: Array
    shares: dict[str, float]
    combinations: tuple[dict[str, float], ...]


def assess(cost: Cost, theta: Array, places: Array, stepped: Iterable[int] = ()) -> Assessment:
    """Linearise the outputs in the parameters at `places`, leaving priors and functionals out."""
    problem = cost.problem
    labels, scales = [problem.labels[place] for place in places], problem.scales(theta)[places]
    declared = problem.constants.keys() | problem.labels
    derived = [name for name in problem.values(theta)[0] if name not in declared]

    def outputs(theta: Array) -> Array:
        values = problem.values(theta)
        return np.append(cost.outputs(cost.simulate(values)), [values[0][n] for n in derived])

    rows = differences(outputs, problem, theta, places, stepped=stepped) * scales[:, None]
    if not np.isfinite(rows).all():
        name = labels[int(np.argmin(np.isfinite(rows).all(axis=1)))]
        raise EstimationError(f"the equations are not finite near the fitted {name}; bound it")
    jacobian, gradients = np.hsplit(rows, [len(cost.target)])
    gram, norms = normalised(jacobian @ jacobian.T)
    strengths, directions = np.linalg.eigh(gram)
    seen = strengths > _NULL
    directions = directions / norms[:, None]
    # Row i says how the residuals move estimate i.
    influence = directions[:, seen] @ ((directions[:, seen] / strengths[seen]).T @ jacobian)
    blind = np.linalg.qr(directions[:, ~seen])[0]
    influence -= blind @ (blind.T @ influence)
    spread = _spread(cost, theta, influence)
    variances, axes = np.linalg.eigh(spread)
    weak = axes[:, variances > 1 / DETERMINED - 1]
    reach = np.vstack([np.diag(scales), gradients.T])
    covariance = reach @ (spread + _BLIND**2 * blind @ blind.T) @ reach.T
    plausible = (reach**2).sum(axis=1)
    total = plausible + np.diag(covariance)
    shares = np.divide(plausible, total, out=np.ones(len(total)), where=total > 0)
    return Assessment(
        labels + derived,
        covariance,
        dict(zip(labels + derived, shares.tolist(), strict=True)),
        (*_sparse(blind, labels), *_sparse(weak, labels)),
    )


def _spread(cost: Cost, theta: Array, influence: Array) -> Array:
    """The covariance of influence × residuals, allowing for the residuals' colour."""
    values = cost.problem.values(theta)
    clean = cost.outputs(cost.simulate(values))
    if (noisy := cost.stage.noisy_equations) is not None:
        generator = np.random.default_rng(0)

        def draw() -> Array:
            runs = [
                run_equations(lambda *pair: noisy(*pair, generator), *pair)
                for pair in zip(values, cost.problem.records, strict=True)
            ]
            noise: Array = cost.outputs(runs) - clean
            return noise

        errors = np.array([influence @ draw() for _ in range(_NOISE_DRAWS)])
        return np.asarray(errors.T @ errors / _NOISE_DRAWS)
    residuals = np.split(cost(theta)[: len(clean)], cost.edges)
    freedom = len(clean) / max(len(clean) - len(influence), 1)
    total = np.zeros((len(influence),) * 2)
    for series, rows, part in zip(
        cost.series, np.hsplit(influence, cost.edges), residuals, strict=True
    ):
        variance = 1.0 if series[1] in cost.problem.noise_sd else freedom
        if part @ part > 0.25 * len(part):  # far below the noise level there is only rounding
            colour, share = autoregression(part)
            rows, variance = filtered(np.ones(1), colour, rows[:, ::-1]), variance * share
        total += variance * rows @ rows.T
    return total


def _sparse(directions: Array, labels: list[str]) -> list[dict[str, float]]:
    """A basis of the same space in which each vector has a leading parameter to itself."""
    count = directions.shape[1]
    if not count:
        return []
    leaders = np.sort(scipy.linalg.qr(directions.T, mode="r", pivoting=True)[1][:count])
    found = []
    for row in np.linalg.solve(directions[leaders].T, directions.T):
        order = np.argsort(-np.abs(row).round(6), kind="stable")
        found.append({labels[i]: float(row[i]) for i in order if abs(row[i]) >= 0.1})
    return found
