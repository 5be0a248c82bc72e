"""From the last stage of a grey-box fit to the fields of its model, with the warnings due."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from ...core.findings import warn
from ...core.maths.regression import mark_undetermined
from ...core.models.greybox import DETERMINED
from .identifiability import Assessment
from .stages import StageResult

# A functional or prior that costs more than this is four standard deviations from the data.
_STRAINED = 16.0


def model_fields(
    results: Sequence[StageResult], assessment: Assessment, reported: Sequence[str]
) -> dict[str, Any]:
    """The arguments of a `GreyBoxModel`. It warns of reported quantities that are undetermined."""
    last = results[-1]
    problem = last.cost.problem
    values = problem.values(last.theta)
    signals = last.cost.simulate(values)
    places = [assessment.names.index(name) for name in reported]
    undetermined = np.array([assessment.shares[name] < DETERMINED for name in reported])
    covariance = assessment.covariance[np.ix_(places, places)]
    _warn(last, [sum(r * r for r in each) for each in last.cost.penalties(values, signals)])
    record = problem.records[0]
    return {
        "values": values[0] | dict(zip(problem.labels, last.theta.tolist(), strict=True)),
        "reported": tuple(reported),
        "covariance": mark_undetermined(covariance, undetermined, reported),
        "shares": assessment.shares,
        "combinations": assessment.combinations,
        "signals": signals[0],
        "channels": (record.y.shape[1], record.u.shape[1]),
        "dt": record.dt,
        "details": {"stages": tuple(result.summary() for result in results)},
    }


def _warn(last: StageResult, penalties: Sequence[float]) -> None:
    problem = last.cost.problem
    if not last.converged:
        message = f"the last stage did not converge in {last.iterations} iterations"
        warn("convergence", message, "raise max_iterations", setting="max_iterations")
    bound = (last.theta == problem.bounds).any(axis=0) & (last.theta != problem.start)
    if bound.any():
        names = ", ".join(np.array(problem.labels)[bound])
        warn(
            "limit", f"the search ended on the bounds of {names}, where standard errors do not hold"
        )
    distances = ((last.theta - problem.start) / problem.scales(problem.start)) ** 2
    strained = [
        f"the prior of {label}"
        for label, (_, each), cost in zip(problem.labels, problem.unknowns, distances, strict=True)
        if each.prior and cost > _STRAINED
    ]
    strained += [
        f"{type(functional).__name__} of {functional.of}"
        for functional, cost in zip(last.cost.functionals, penalties, strict=True)
        if cost > _STRAINED
    ]
    if strained:
        warn("method", f"the data contradict {', '.join(strained)}, which may bias the fit")
