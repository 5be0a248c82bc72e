"""A score for the way in which feedback misleads an estimator."""

import numpy as np

from ...core.criteria import relative_error
from ...core.polynomials import evaluate
from .base import Metric, Outcome
from .response import estimated_response


class InverseControllerError(Metric):
    """‖Ĝ + 1/C‖ / ‖1/C‖ over the band, for a single loop with a linear controller C.

    Near 0, the estimator has found the controller instead of the plant.
    """

    kind = "inverse_controller_error"
    usual = False

    def score(self, outcome: Outcome) -> float | None:
        record, response = outcome.evidence.record, estimated_response(outcome)
        if response is None or len(record.controller) != 1 or not record.controller[0].num.any():
            return None
        law, back = record.controller[0], np.exp(-1j * outcome.evidence.omega * record.dt)
        return relative_error(response[:, 0, 0], -evaluate(law.den, back) / evaluate(law.num, back))
