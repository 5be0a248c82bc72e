"""Scores of an identified controller and of a power soft sensor."""

import numpy as np

from ...core.maths.criteria import relative_error
from ...core.models.capabilities import HasLaw, ReadsPower
from .base import Metric, Outcome


class ControllerError(Metric):
    """‖Ĉ - C‖ / ‖C‖ over the frequencies of `response_error`, against the nominal controller.

    It applies where all loops have the same linear one.
    """

    kind = "controller_error"
    better = "lower"
    targets = ("controller",)

    def score(self, outcome: Outcome) -> float | None:
        model, evidence = outcome.estimate, outcome.evidence
        laws = evidence.record.controller
        if not isinstance(model, HasLaw) or not laws:
            return None
        angle = evidence.omega * evidence.record.dt
        found, true, *others = (law.response(angle) for law in (model.law, *laws))
        alike = all(np.array_equal(other, true) for other in others)
        return relative_error(found, true) if alike else None


class PowerError(Metric):
    """The mean of abs(reading / power - 1) in %, on a fresh noise-free experiment.

    It applies where the plant logs a channel ``power``. Samples without power are left out.
    """

    kind = "power_error"
    better = "lower"
    targets = ("soft sensor",)

    def score(self, outcome: Outcome) -> float | None:
        model, evidence = outcome.estimate, outcome.evidence
        if not isinstance(model, ReadsPower) or evidence.scenario.is_measured:
            return None
        power = evidence.validation.channels.get("power")
        if power is None or not (on := power > 0).any():
            return None
        return 100 * float(np.abs(model.power(evidence.validation)[on] / power[on] - 1).mean())
