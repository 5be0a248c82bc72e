import base64

import pytest

from plantbench.harness import run
from plantbench.reports import scoreboard
from plantbench.reports.sweeps import sweep_pictures
from plantbench.scenarios import Scenario


def _run(loop, **table):
    return run(Scenario(**loop | table), jobs=1)


def test_a_gate_on_a_rate_shows_its_interval(loop):
    gates = [
        {"metric": "delay_correct", "statistic": "mean", "min": 0.9},
        {"metric": "param:b7", "max": 1},
    ]
    values = [row[-1] for row in scoreboard.gates(_run(loop, gates=gates)).rows]
    # Wilson's lower bound for 4 of 4 is 4 / (4 + 1.96²).
    assert values == ["no trial has this score", "1 (0.51 to 1)"]


def test_an_error_of_exactly_1_is_no_rate(loop):
    (case,) = _run(loop, estimators=[{"kind": "arx", "nb": 0}]).cases
    (row,) = (row for row in case.summary if row["metric"] == "response_error")
    assert (row["median"], row["interval"], case.ranking[0].statistic) == (1, None, "median")


@pytest.mark.parametrize(("seeds", "ranked"), [(5, False), (6, True)])
def test_too_few_seeds_give_no_ranks(loop, seeds, ranked):
    estimators = [*loop["estimators"], {"kind": "arx", "nb": 0}]
    table = scoreboard.ranking(_run(loop, seeds=seeds, estimators=estimators).cases[0])
    assert ("rank" in table.header, "all tied" in table.title) == (ranked, not ranked)
    assert "inf" not in str(table.rows)


def test_estimators_skipped_for_one_reason_share_a_row(loop):
    del loop["controller"]
    result = _run(loop, estimators=[{"kind": "indirect"}, {"kind": "closed-loop-iv"}])
    (row,) = scoreboard.notes(result).rows
    assert (row[2], row[4]) == ("indirect, closed-loop-iv", "8")


def test_a_sweep_is_drawn_along_its_number_even_where_trials_fail(loop):
    sweep = {"samples": [4, 100, 200], "reference.distribution": ["normal", "uniform"]}
    cases = _run(loop, seeds=2, rank_by="response_error", sweep=sweep).cases
    (picture,) = sweep_pictures(cases)
    drawing = base64.b64decode(picture.source.partition(",")[2]).decode()
    assert (drawing.count(">samples<"), drawing.count("reference.distribution = ")) == (2, 2)
    assert not list(sweep_pictures(cases[:2]))
