import numpy as np

from plantbench.core.maths.regression import invert, lagged
from plantbench.estimators import ELS
from plantbench.scenarios import load


def test_regressors_tied_by_a_controller_are_never_taken_for_independent():
    # Rounding decides the last pivots; with seed 28 it can leave them positive and the trace not.
    scenario = load("delay/regulated-loop")
    for seed in range(25, 30):
        record, truth = scenario.simulate(seed)
        rows = lagged([(record.y[:, 0], range(1, 26)), (record.u[:, 0], range(1, 26))], 25, True)
        assert invert(rows @ rows.T)[1] > 1e11
        model = ELS(na=1, nb=1, offset=False, first_stage="arx").fit(record)
        np.testing.assert_allclose(model.a, truth.model.a, atol=0.1)  # four standard errors
