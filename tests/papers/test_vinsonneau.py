from dataclasses import replace

import numpy as np
import pytest

from plantbench.harness.metrics.base import Evidence, Outcome
from plantbench.harness.metrics.hidden import SignalError, SwitchError, WeldError, WindowOverlap
from plantbench.scenarios import load


def test_the_scores_measure_planted_errors():
    scenario = load("regenerative-furnace/given-welds")
    evidence = Evidence.of(scenario, 0)
    model, truth = scenario.estimators[0].fit(evidence.record), evidence.truth
    within = evidence.record.channels["weld"][:, None] > 0
    switches = {name: true + 182 for name, true in truth.parameters.items() if "switch" in name}
    signals = {
        "global_temperature": truth.signals["global_temperature"] + 0.25,
        "weld_disturbance": truth.signals["weld_disturbance"] + 3 * within,
        "weld_window": np.ones_like(within),
    }
    outcome = Outcome(evidence, replace(model, values=model.values | switches, signals=signals))
    assert SignalError().score(outcome)["signal_error:global_temperature"] == pytest.approx(0.25)
    assert SwitchError().score(outcome) == pytest.approx(2)
    assert WeldError().score(outcome) == pytest.approx(3)
    assert WindowOverlap().score(outcome) == pytest.approx(within.mean())
