import pandas as pd

from plantbench.estimators import ARX
from plantbench.harness import run
from plantbench.harness.store import load_run
from plantbench.scenarios import Scenario


def test_armax_reaches_the_bound_with_honest_intervals(loop):
    summary = run(Scenario(**loop | {"samples": 3000}), seeds=400).summary.set_index("metric")
    # The mean squared error of 400 runs is itself uncertain by sqrt(2/400) = 7%.
    assert 0.85 <= summary.loc["efficiency", "mean"] <= 1.15
    assert 0.92 <= summary.loc["coverage", "mean"] <= 0.98


def test_workers_and_rivals_change_no_number_and_the_folder_keeps_them(loop, tmp_path):
    scenario = Scenario(**loop, sweep={"plant.noise_sd": [0.1, 1.0]})
    alone = run(scenario, jobs=1, out=tmp_path)
    beside = run(scenario, jobs=2, estimators=[lambda record: ARX().fit(record)])
    assert beside.counts["ok"] == 16
    shared = beside.trials.query("estimator == 'armax'").reset_index(drop=True)
    columns = alone.trials.columns.drop("fit_seconds")
    pd.testing.assert_frame_equal(alone.trials[columns], shared[columns], check_exact=True)
    pd.testing.assert_frame_equal(load_run(tmp_path).summary, alone.summary, check_exact=True)
