"""Signs that the zone has more to it than the model."""

from collections.abc import Iterator

import numpy as np

from ...core.findings import warn
from ...core.maths.residuals import whiteness_test
from ...core.maths.scaling import Scaling
from ...core.models.regenerative.equations import simulate
from ..greybox.stages import StageResult
from .recovery import sensor_noise

# Errors in y below this share of its spread are those of the search, not of the model.
_NEGLIGIBLE = 1e-3
# How often a right model may be said to leave correlated errors.
_CHANCE = 0.005


def warn_of_misfit(last: StageResult, decoupled: StageResult | None) -> None:
    """The model leaves only white noise on y, so any other errors are its own."""
    findings = [*_too_large(last)] or ([*_correlated(decoupled)] if decoupled else [])
    for found, cause in findings:
        said = f"the model leaves {found}, so its standard errors do not hold"
        warn("method", said, f"look for {cause}")


def _too_large(stage: StageResult) -> Iterator[tuple[str, str]]:
    problem = stage.cost.problem
    values = problem.values(stage.theta)
    for v, record, run in zip(values, problem.records, stage.cost.simulate(values), strict=True):
        noise = max(sensor_noise(v, record), _NEGLIGIBLE * record.y.std())
        if (error := np.std(record.y - run["y"])) > 1.5 * noise:
            cause = "a weld outside the windows, coloured noise, or a fault"
            yield f"errors of {error:.2g} in y, more than white noise explains", cause
        spread = Scaling.of([record.u], centred=True).spread[0]
        if (error := np.std(record.u[:, 0] - simulate(v, record)["u"])) > 0.1 * spread:
            yield f"errors of {error:.2g} in u, more than noise explains", "another controller"


def _correlated(stage: StageResult) -> Iterator[tuple[str, str]]:
    problem = stage.cost.problem
    for v, record in zip(problem.values(stage.theta), problem.records, strict=True):
        errors = record.y[:, 0] - simulate(v, record)["y"]
        if errors.std() > _NEGLIGIBLE * record.y.std() and whiteness_test(errors).p_value < _CHANCE:
            cause = "a dead time (set priors.dead_time), a neighbouring zone, or coloured noise"
            yield "correlated errors in y", cause
