import json
from dataclasses import replace

import numpy as np
import pytest

from plantbench.core import PolynomialModel
from plantbench.harness import load_run, run
from plantbench.harness.metrics.base import Evidence, Outcome
from plantbench.harness.metrics.response import ResponseError
from plantbench.harness.plan import plan
from plantbench.harness.shams.scoring import ShamScores, with_shams
from plantbench.harness.trial import run_trial
from plantbench.reports.html import html
from plantbench.scenarios import load

TANK = """
samples = 300
seeds = 6
plant = { kind = "polynomial", a = [1, -0.8], b = [0, 0.2], noise_sd = 0.05 }
reference = { kind = "white" }
estimators = [{ kind = "arx", na = 1, nb = 1 }, { kind = "oe" }, { kind = "bj" }]
gates = [
    { estimator = "arx", metric = "response_error", max = 0.1 },
    { estimator = "arx", metric = "param:a1", statistic = "sd", min = 1e-4 },
    { estimator = "arx", metric = "efficiency", statistic = "mean", min = 0.1 },
    { estimator = "arx", metric = "response_error", relative_to = "oe", max = 5.0 },
    %s
]
"""


def test_it_names_what_trips_each_gate_and_fails_on_one_that_nothing_trips(cli, tmp_path):
    wide = '{ estimator = "arx", metric = "response_error", max = 1e9 }'
    (tmp_path / "tank.toml").write_text(TANK % wide)
    done = cli("run", "tank.toml", "--shams", "--json", "--jobs", 1, "--out", "out")
    assert (done.returncode, done.json["passed"]) == (1, False)
    assert all(gate["passed"] for gate in done.json["gates"])
    tripped = [gate["tripped_by"] for gate in done.json["gates"]]
    assert tripped[0] == tripped[3] == ["no data", "spoiled"]
    assert (tripped[1], "spoiled" in tripped[2], tripped[4]) == (["truth"], True, [])
    assert "no sham trips 1 of 5 gates" in done.stderr
    assert {row["estimator"] for row in done.json["summary"]} == {"arx", "oe"}
    assert not any("sham" in row["metric"] for row in done.json["summary"])
    stored = load_run(tmp_path / "out")
    assert [gate.is_idle for gate in stored.gates] == [False] * 4 + [True]
    stored.manifest["scenarios"][0]["gates"].pop()
    assert replace(stored).passed


def test_on_the_league_it_runs_only_what_is_gated():
    for family in with_shams(plan(["league"])):
        named = {gate.estimator for gate in family.scenario.gates}
        assert [{each.label for each in case.estimators} for case in family.cases] == [named]


def test_detectors_get_their_own_shams_and_their_picture(tmp_path):
    scenario = load("electric-furnace/furnace-lost-resistance")
    found = run(scenario, seeds=1, only="with meter", jobs=1, shams=True, out=tmp_path / "out")
    tripped = {gate.metric: gate.tripped_by for gate in found.gates}
    assert tripped["false_alarm"] == ("always alarms",)
    assert tripped["detected"] == ("never alarms", "spoiled")
    assert tripped["misdiagnosed"] == tripped["param:fault_size"] == ("spoiled",)
    assert json.loads((tmp_path / "out" / "run.json").read_text())["format"] == 3
    stored = load_run(tmp_path / "out")
    time, size, limit = np.reshape(stored.trials["curve"][0], (-1, 3)).T
    assert time[(size > limit) & (limit > 0)][0] == time[limit < 0][0]
    assert "The detectors" in html(stored)


def test_the_prior_misses_the_gates_on_the_zone():
    (case,) = with_shams(plan(["regenerative-furnace/given-welds"]))[0].cases
    scores = run_trial(Evidence.of(case.scenario, 0), case.estimators[0], case.metrics).scores
    assert scores["sham:prior:param:time_constant"] == 222
    assert scores["sham:truth:signal_error:global_temperature"] == 0
    assert scores["sham:prior:signal_error:global_temperature"] > 0.5


def test_a_sham_that_cannot_be_scored_trips_nothing():
    class Picky(ResponseError):
        def score(self, outcome):
            return outcome.estimate.details["mine"]

    evidence = Evidence.of(load("quick/noisy-loop"), 0)
    outcome = Outcome(evidence, replace(evidence.truth.model, details={"mine": 1.0}))
    shams = ShamScores(metrics=(Picky(),), gated=("response_error",))
    assert shams.score(outcome) == {"sham:spoiled:response_error": 1.0}


@pytest.mark.parametrize("seed", range(20))
def test_spoiling_keeps_a_model_stable(seed):
    poles = np.random.default_rng(seed).uniform(0.5, 0.99, 6)
    model = PolynomialModel(a=np.poly(poles), b=[np.array([0, 1.0])])
    assert model.spoiled(0.5).pole_radius < 1
