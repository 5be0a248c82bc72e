"""One estimator on one seed of one case."""

import math
import time
import traceback
import warnings
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from enum import StrEnum
from typing import Any

from ..core.errors import EstimationError, NotApplicableError, PlantbenchError
from ..core.models.base import Model
from ..core.models.foreign import as_estimate
from ..estimators.base import Estimator
from .exhibits import response_curve
from .metrics.base import Evidence, Metric, Outcome


class Status(StrEnum):
    """How a trial ended."""

    OK = "ok"
    SKIPPED = "skipped"
    ERROR = "error"
    TIMEOUT = "timeout"
    CRASH = "crash"


FAILURES = (Status.ERROR, Status.TIMEOUT, Status.CRASH)


@dataclass(frozen=True)
class TrialResult:
    status: Status
    message: str = ""
    traceback: str = ""
    warnings: tuple[str, ...] = ()
    scores: Mapping[str, float] = field(default_factory=dict)
    curve: list[float] | None = None
    """For the report's Bode fan."""

    @classmethod
    def of_error(cls, error: BaseException) -> "TrialResult":
        ours = isinstance(error, PlantbenchError)
        message = str(error) if ours else f"{type(error).__name__}: {error}"
        return cls(Status.ERROR, message, "".join(traceback.format_exception(error)))


def run_trial(
    evidence: Evidence,
    estimator: Estimator[Any],
    metrics: Sequence[Metric],
    with_curve: bool = False,
    clock: Callable[[], float] = time.process_time,
) -> TrialResult:
    """Fit and score. Whatever the estimator raises becomes the trial's outcome."""
    try:
        with warnings.catch_warnings(record=True) as caught:
            warnings.simplefilter("always")
            began = clock()
            estimate = as_estimate(estimator.fit(evidence.records), evidence.record.dt)
            outcome = Outcome(evidence, estimate, estimator.target, clock() - began)
            _check(outcome)
            scores = _scores(outcome, metrics)
            curve = response_curve(outcome) if with_curve else None
    except NotApplicableError as error:
        return TrialResult(Status.SKIPPED, str(error))
    except BaseException as error:  # noqa: BLE001 - sys.exit too; it is stored, not dropped
        return TrialResult.of_error(error)
    said = tuple(dict.fromkeys(str(warning.message) for warning in caught))
    return TrialResult(Status.OK, warnings=said, scores=scores, curve=curve)


def _check(outcome: Outcome) -> None:
    for name, value in outcome.parameters.items():
        if not math.isfinite(value):
            raise EstimationError(f"the estimator returned {value} for {name}")
    record, model = outcome.evidence.record, outcome.estimate
    shape = record.y.shape[1], record.u.shape[1]
    if outcome.target == "plant" and isinstance(model, Model) and model.shape != shape:
        raise EstimationError(f"the model has (outputs, inputs) = {model.shape}, the plant {shape}")


def _scores(outcome: Outcome, metrics: Sequence[Metric]) -> dict[str, float]:
    scores: dict[str, float] = {}
    for metric in metrics:
        if metric.targets is None or outcome.target in metric.targets:
            score = metric.score(outcome)
            if score is not None:
                scores |= score if isinstance(score, Mapping) else {metric.kind: score}
    for name, value in scores.items():
        if math.isnan(value):  # in the table NaN means "does not apply", and would vanish
            raise EstimationError(f"the score {name} is not a number")
    return {name: float(value) for name, value in scores.items()}
