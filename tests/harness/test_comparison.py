import json
from dataclasses import replace
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

from plantbench.core import InputError
from plantbench.estimators import ARMAX
from plantbench.harness import run
from plantbench.harness.comparison import compare
from plantbench.harness.differences import holm
from plantbench.harness.storage.store import RunFolder, load_run
from plantbench.scenarios import Scenario

STORED = load_run(Path(__file__).parents[1] / "releases" / "e2f2f9b" / "run")
ERRORS = np.random.default_rng(0).rayleigh(0.05, 200)


def made(first_seed=0, status="ok", estimator="mine", **scores):
    """A run of one estimator with these scores."""
    count = len(next(iter(scores.values())))
    fixed = {"scenario": "stored", "case": "{}", "estimator": estimator, "status": status}
    said = dict.fromkeys(("message", "traceback", "warnings", "curve"), "")
    table = pd.DataFrame(fixed | said | {"seed": first_seed + np.arange(count)} | scores)
    strict = STORED.manifest["scenarios"][0] | {"max_failure_rate": 0.0}
    return replace(STORED, trials=table, manifest=STORED.manifest | {"scenarios": [strict]})


def verdicts(found):
    return {change.metric: change.verdict for change in found.changes}


@pytest.mark.slow
def test_a_real_estimator_that_loses_a_fifth_of_its_accuracy(loop, tmp_path, cli):
    method = ARMAX(na=1, nb=1, nc=2)

    def wasteful(record):  # the error grows as 1 / sqrt(samples)
        return method.fit(record[: round(len(record) / 1.2**2)])

    both = run(Scenario(**loop), seeds=200, estimators=[wasteful], jobs=1)
    for name in ("armax", "wasteful"):
        rows = both.trials[both.trials["estimator"] == name].assign(estimator="armax")
        with RunFolder(tmp_path / name) as folder:
            folder.save(replace(both, trials=rows))
    assert compare(tmp_path / "armax", tmp_path / "armax").passed
    assert (
        verdicts(compare(tmp_path / "wasteful", tmp_path / "armax"))["response_error"] == "improved"
    )
    done = cli("compare", "armax", "wasteful", "--json")
    assert (done.returncode, done.json["passed"]) == (1, False)
    change = next(each for each in done.json["changes"] if each["metric"] == "response_error")
    assert change["verdict"] == "regressed"
    assert 0.1 < change["effect"] < 0.35  # 0.2, with a standard error near 0.04


@pytest.mark.parametrize(
    ("factor", "verdict"),
    [
        (1.0, "unchanged"),
        (1.03, "unchanged"),
        (1.2, "regressed"),
        (0.8, "improved"),
        (np.where(np.arange(200) < 15, np.inf, 1), "regressed"),
        (np.where(np.arange(200) < 3, np.inf, 1), "regressed"),
        (
            np.resize([4, 0.9, 0.8, 0.7, 0.6], 200) ** 1.3,
            "unclear",
        ),
    ],
)
def test_significance_and_size_both_count(factor, verdict):
    found = compare(made(response_error=ERRORS), made(response_error=ERRORS * factor))
    assert (verdicts(found), found.passed) == ({"response_error": verdict}, verdict != "regressed")


def test_scales():
    shares = (np.arange(200) >= 20) * 1.0
    before = made(
        validation_fit=100 - ERRORS, response_error=ERRORS * 1e-14, delay_correct=np.ones(200),
        fit_seconds=ERRORS,
    )  # fmt: skip
    after = made(
        validation_fit=100 - 1.2 * ERRORS, response_error=ERRORS * 1e-13, delay_correct=shares,
        fit_seconds=2 * ERRORS,
    )  # fmt: skip
    effects = {change.metric: change.effect for change in compare(before, after).changes}
    assert effects == pytest.approx(
        {"validation_fit": 0.2, "response_error": 0, "delay_correct": 0.1}
    )


@pytest.mark.slow
def test_chance_alone_seldom_fails_a_comparison_of_many_metrics():
    rng = np.random.default_rng(1)

    def draw():
        return made(**{f"response_error:{n}": rng.rayleigh(0.05, 60) for n in range(12)})

    # At most 5% of 40 in the mean, and more than 5 once in 70; without the correction about 18.
    assert sum(not compare(draw(), draw()).passed for _ in range(40)) <= 5


def test_other_seeds_are_compared_unpaired():
    other = np.random.default_rng(1).rayleigh(0.05, 200)
    same, worse = (
        compare(made(response_error=ERRORS), made(1000, response_error=factor * other))
        for factor in (1, 1.5)
    )
    assert (same.passed, worse.passed, same.changes[0].paired) == (True, False, False)


def test_what_fails_or_vanishes_is_a_regression():
    baseline, first = made(response_error=ERRORS), np.arange(200) == 0
    crashed = made(
        status=np.where(first, "crash", "ok"), response_error=np.where(first, np.nan, ERRORS)
    )
    assert verdicts(compare(baseline, crashed))["failed"] == "regressed"
    assert compare(crashed, crashed).passed
    assert verdicts(compare(baseline, made(coverage=ERRORS))) == {"response_error": "missing"}
    assert not compare(baseline, made(status="skipped", response_error=ERRORS * np.nan)).passed
    broken = made(status="error", response_error=ERRORS * np.nan)
    assert not compare(broken, broken).passed
    with pytest.raises(InputError, match="in common"):
        compare(baseline, made(estimator="other", response_error=ERRORS))


def test_holm_by_hand():
    assert holm([0.04, 0.01, 0.03, 0.5]) == pytest.approx([0.09, 0.04, 0.09, 0.5])


@pytest.mark.parametrize(
    ("before", "after", "compared"),
    [
        (["log.csv"], ["log.csv"], 1),
        (["jan/data.csv", "feb/data.csv"], ["jan/data.csv", "feb/data.csv"], 2),
        (["data.csv", "old/data.csv", "b.csv"], ["data.csv", "old/data.csv", "b.csv"], 3),
        (["jan/data.csv"], ["feb/data.csv", "jan/data.csv"], 1),
        (["jan/data.csv", "feb/data.csv"], ["jan/data.csv", "mar/data.csv"], 1),
    ],
)
def test_swept_files_match_in_another_checkout(before, after, compared):
    def swept(folder, separator, files):
        trials = [
            made(response_error=ERRORS * sum(file.encode())).trials.assign(
                case=json.dumps({"plant.file": folder + file.replace("/", separator)})
            )
            for file in files
        ]
        return replace(made(response_error=ERRORS), trials=pd.concat(trials, ignore_index=True))

    found = compare(swept("/home/project/", "/", before), swept("D:\\ci\\", "\\", after))
    assert [change.effect for change in found.changes if change.n] == [0] * compared
    assert found.passed == (compared == len(before))
