"""What is missing has failed: in gates, in comparisons, and in what a folder says."""

import shutil
from dataclasses import replace
from pathlib import Path
from xml.etree import ElementTree

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from plantbench.harness import compare, load_run, run
from plantbench.reports.junit import junit
from plantbench.scenarios import Scenario

TANK = {
    "name": "tank",
    "samples": 200,
    "plant": {"kind": "polynomial", "b": [0, 0.2], "f": [1, -0.8], "noise_sd": 0.02},
    "reference": {"kind": "white"},
    "estimators": [
        {"kind": "oe", "nb": 1, "nf": 1, "review": False},
        {"kind": "arx", "review": False},
    ],
    "gates": [
        {"metric": "response_error", "statistic": "max", "max": 0.5},
        {"metric": "validation_fit", "statistic": "min", "min": 50},
    ],
}
SCORES = ["response_error", "validation_fit"]
OLD = Path(__file__).parents[1] / "releases" / "cf08070"


@pytest.fixture(scope="module")
def many():
    return run(Scenario(**TANK), seeds=1200, jobs=1)


def part(whole, first, count, **scenario):
    trials = whole.trials[whole.trials["seed"].between(first, first + count - 1)]
    tables = [whole.manifest["scenarios"][0] | scenario]
    return replace(whole, trials=trials.copy(), manifest=whole.manifest | {"scenarios": tables})


@settings(max_examples=150)
@given(
    way=st.sampled_from(["drop", "skip", "fail", "flip", "ruin"]),
    estimator=st.sampled_from(["oe", "arx"]),
    metric=st.sampled_from(SCORES),
    count=st.sampled_from([1, 2, 3, 5, 20, 200]),
    data=st.data(),
)
def test_a_spoiled_run_is_never_green(many, way, estimator, metric, count, data):
    good, bad = part(many, 0, count), part(many, 0, count)
    seeds = data.draw(st.sets(st.integers(0, count - 1), min_size=1))
    trials = bad.trials
    own = trials["estimator"] == estimator
    hit = own & trials["seed"].isin(seeds)
    if way == "drop":
        trials.loc[hit, metric] = np.nan
    elif way in ("skip", "fail"):
        trials.loc[hit, trials.columns[9:]] = np.nan
        trials.loc[hit, "status"] = "skipped" if way == "skip" else "error"
    else:  # the scores of a model with the wrong sign, or with a thousandfold gain
        error = 2.0 if way == "flip" else 1000.0
        trials.loc[own if way == "flip" else hit, SCORES] = error, 100 * (1 - error)
    assert (good.passed, compare(good, good).passed) == (True, True)
    assert not all(gate.passed for gate in bad.gates)
    assert not compare(good, bad).passed
    assert b"<failure" in junit(bad)


@pytest.mark.parametrize("count", [2, 3, 6, 20])
def test_honest_runs_at_other_seeds_seldom_fail(many, count):
    runs = [part(many, first, count) for first in range(0, 1200, count)][:120]
    failed = [not compare(*pair).passed for pair in zip(runs[::2], runs[1::2], strict=True)]
    # With a chance of 5%, more than the mean and two standard deviations are rare.
    assert sum(failed) <= 0.05 * len(failed) + 2 * np.sqrt(0.05 * len(failed))


@pytest.mark.parametrize(("count", "ruined"), [(1, 1), (3, 3), (20, 4), (200, 6)])
def test_a_gross_change_fails_at_other_seeds_too(many, count, ruined):
    bad = part(many, 600, count)
    hit = (bad.trials["estimator"] == "oe") & (bad.trials["seed"] < 600 + ruined)
    bad.trials.loc[hit, SCORES] = 2.0, -100.0
    assert not compare(part(many, 0, count), bad).passed


def test_too_few_seeds_to_tell_do_not_pass(many):
    good, worse = part(many, 0, 3), part(many, 0, 3)
    worse.trials["response_error"] *= 1.5
    for found in (compare(good, worse), compare(part(many, 0, 50), good)):
        assert (found.passed, found.changes[0].verdict) == (False, "undecided")
    assert compare(part(many, 0, 50), part(many, 0, 20)).passed


@pytest.mark.parametrize(
    ("skipped", "allowed", "passed"),
    [(1, 0, [0, 1]), (2, 0.1, [1, 1]), (3, 0.1, [0, 1]), (20, 0.99, [0, 1]), (20, 1, [1])],
)
def test_a_scenario_may_expect_missing_scores(many, skipped, allowed, passed):
    found = part(many, 0, 20, gates=[TANK["gates"][0] | {"max_missing_rate": allowed}])
    hit = (found.trials["estimator"] == "oe") & (found.trials["seed"] < skipped)
    found.trials.loc[hit, ["status", "response_error"]] = "skipped", np.nan
    assert [gate.passed for gate in found.gates] == passed


def test_a_gate_leaves_out_who_estimates_something_else(loop):
    loop["estimators"].append({"kind": "controller"})
    loop["gates"] = [{"metric": "response_error", "max": 1}]
    found = run(Scenario(**loop), seeds=1, jobs=1)
    assert [(gate.estimator, gate.passed) for gate in found.gates] == [("armax", True)]


@given(own=st.floats(-1e3, 100), rival=st.sampled_from([-np.inf, -700.0, -10.0, 0.0, 10.0, 99.0]))
def test_a_relative_gate_is_right_at_either_sign(many, own, rival):
    gate = {"estimator": "oe", "metric": "validation_fit", "relative_to": "arx", "min": 1.0}
    found, own = part(many, 0, 2, gates=[gate]), round(own, 6)
    found.trials["validation_fit"] = [own, own, rival, rival]
    assert found.gates[0].passed == (own >= rival)


def test_a_relative_gate_needs_its_rivals_trials_too(many):
    gate = {"estimator": "oe", "metric": "response_error", "relative_to": "arx", "max": 10}
    found = part(many, 0, 2, gates=[gate])
    found.trials.iloc[-1, found.trials.columns.get_loc("response_error")] = np.nan
    assert not found.passed
    assert "1 of 2 trials of arx lack the score" in found.gates[0].shortfall


def test_an_older_baseline_is_compared_on_the_scores_that_mean_the_same():
    old, new = load_run(OLD / "run"), run(OLD / "noisy-loop.toml", seeds=3, jobs=1)
    found = compare(old, new)
    assert {change.metric for change in found.changes} == {"response_error", "delay_correct"}
    assert (found.passed, len(found.notes)) == (True, 1)
    assert "validation_fit was measured otherwise" in found.notes[0]
    only_fit = old.trials[[*old.trials.columns[:9], "validation_fit"]]
    assert not compare(replace(old, trials=only_fit), new).passed


@pytest.mark.parametrize(("bandwidth", "notes"), [({}, 0), ({"bandwidth": 0.5}, 1)])
def test_a_key_that_the_baseline_lacks_is_a_difference_only_if_it_is_set(many, bandwidth, notes):
    old = part(many, 0, 1)
    (white,) = old.manifest["scenarios"][0]["reference"]
    old = part(many, 0, 1, reference=[{k: v for k, v in white.items() if k != "bandwidth"}])
    new = run(Scenario(**TANK | {"reference": {"kind": "white"} | bandwidth}), seeds=1, jobs=1)
    assert sum("differs" in note for note in compare(old, new).notes) == notes


def test_a_run_that_stops_leaves_no_green_report(loop, write, cli, tmp_path):
    out = tmp_path / "out"
    assert cli("run", write(loop), "--out", out, "--jobs", 1).returncode == 0
    shutil.copytree(out, tmp_path / "baseline")
    assert cli("run", write("samples = ["), "--out", out).returncode == 2
    assert not [*out.rglob("*.xml"), *out.rglob("*.html"), *out.rglob("*.md")]
    assert cli("compare", "baseline", out).returncode == 2
    assert len(load_run(out).trials) == 4


def test_junit_has_only_what_the_schema_of_jenkins_allows(many):
    root = ElementTree.fromstring(junit(part(many, 0, 3)))
    assert set(root.attrib) == {"name", "time", "tests", "failures", "errors"}
    assert set(root[0].attrib) == {*root.attrib, "skipped"}
    assert all(len(each.get("time").partition(".")[2]) == 3 for each in (root, *root, *root[0]))
