import control
import pytest

from plantbench.core import Record
from plantbench.core.errors import EstimationError, PlantbenchWarning
from plantbench.scenarios.user_estimator import as_estimator

RECORD = Record(u=[0, 1, 0, 1, 1, 0], y=[0, 0, 0.2, 0.16, 0.33, 0.46])


def test_a_fit_that_returns_self_is_told_what_to_return():
    class Chained:
        def fit(self, record):
            return self

    for method in (Chained, Chained()):
        with pytest.raises(EstimationError, match="fit returned self; return the fitted model"):
            as_estimator(method).fit(RECORD)


def test_a_forgotten_dt_is_pointed_out(recwarn):
    as_estimator(lambda record: control.tf([0.2], [1, 0.2])).fit(RECORD)
    assert not recwarn
    with pytest.warns(PlantbenchWarning, match="dt=record.dt"):
        as_estimator(lambda record: control.tf([0.2], [1, -0.8])).fit(RECORD)
