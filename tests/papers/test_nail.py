from dataclasses import replace

import numpy as np
import pytest

from plantbench.core import InputError, PlantbenchWarning
from plantbench.core.models.linear import StateSpaceModel
from plantbench.design.regulator import lqg_regulator
from plantbench.design.solvents import block_solvents
from plantbench.estimators.matrix_fraction import MatrixARX
from plantbench.harness.metrics.base import Evidence, Outcome
from plantbench.harness.metrics.control import ClosedLoopStable, ControlCost
from plantbench.harness.metrics.structure import OrderCorrect, ValidationVAF
from plantbench.papers.nail import printed
from plantbench.papers.nail.setting import POLES
from plantbench.scenarios import load


@pytest.fixture(scope="module")
def evidence():
    return Evidence.of(load("compressor/compressor-control"), seed=0)


@pytest.mark.parametrize("form", printed.SOLVENTS)
def test_our_solvents_are_the_printed_ones_but_for_one_entry(form):
    theirs = printed.numbers(printed.SOLVENTS[form]).ravel()
    assert np.count_nonzero(np.abs(block_solvents(POLES, 2, form).ravel() - theirs) > 1e-12) == 1


def test_the_suite_assigns_the_papers_poles(evidence):
    expected = [(2 + pole) / (2 - pole) for pole in POLES]
    assert evidence.scenario.metrics[0]["poles"] == pytest.approx(expected, abs=1e-6)


def test_the_true_model_gives_stable_loops_and_a_wrong_sign_does_not(evidence):
    metric = ClosedLoopStable(
        poles=evidence.scenario.metrics[0]["poles"], effort=1e-3, disturbance=1
    )
    true = evidence.truth.model
    for model, stable in [(true, 1), (replace(true, b=-true.b), 0)]:
        scores = metric.score(Outcome(evidence, model))
        assert scores == {"closed_loop_stable:lqg": stable, "closed_loop_stable:solvents": stable}
    smaller = MatrixARX().fit(evidence.record)
    assert list(metric.score(Outcome(evidence, smaller))) == ["closed_loop_stable:lqg"]


def test_a_design_that_cannot_be_made_scores_zero(evidence):
    model = StateSpaceModel(a=np.eye(2) / 2, b=np.ones((2, 2)), c=np.eye(2), dt=3600.0)
    metric = ClosedLoopStable(poles=[[0.1, 0.2], [0.1, -0.2]])
    with pytest.warns(PlantbenchWarning, match="no solvents design.*not block controllable"):
        assert metric.score(Outcome(evidence, model))["closed_loop_stable:solvents"] == 0
    with pytest.raises(InputError, match="poles: must lie inside"):
        ClosedLoopStable(poles=[-1.5])
    with pytest.raises(InputError, match=r"poles: .* lacks its conjugate"):
        ClosedLoopStable(poles=[[0.1, 0.2]])


def test_the_cost_of_control_is_that_of_a_simulated_loop(evidence):
    true, record = evidence.truth.model, evidence.record
    plant, u, y = true.state_space(), record.u.std(axis=0), record.y.std(axis=0)
    noise, load, sensor = np.random.default_rng(0).standard_normal((3, 20_000, 2))

    def simulated(model):
        design = lqg_regulator(model, u, y, effort=0.1, disturbance=0.5)
        x, seen, total = np.zeros(10), np.zeros(10), 0.0
        for e, d, v in zip(
            evidence.truth.plant.noise_sd * noise, 0.5 * u * load, 0.01 * y * sensor, strict=True
        ):
            push, own = -design.feedback @ seen, design.model
            total += np.sum((plant.c @ x / y) ** 2) + 0.1 * np.sum((push / u) ** 2)
            surprise = plant.c @ x + e + v - own.c @ seen
            x = plant.a @ x + plant.b @ (push + d) + plant.k @ e
            seen = own.a @ seen + own.b @ push + design.observer @ surprise
        return total

    metric, wrong = ControlCost(effort=0.1, disturbance=0.5), replace(true, b=3 * true.b)
    assert metric.score(Outcome(evidence, true)) == 1
    # Both loops meet the same noise, so the ratio is known to about 0.5%.
    expected = simulated(wrong) / simulated(true)
    assert expected > 1.05
    assert metric.score(Outcome(evidence, wrong)) == pytest.approx(expected, rel=0.015)
    assert metric.score(Outcome(evidence, replace(true, b=-true.b))) > 2


def test_order_and_vaf_scores(evidence):
    true = evidence.truth.model
    assert OrderCorrect().score(Outcome(evidence, true)) == 1
    assert OrderCorrect().score(Outcome(evidence, MatrixARX().fit(evidence.record))) == 0
    halved = replace(true, b=true.b / 2)
    assert ValidationVAF().score(Outcome(evidence, halved)) == pytest.approx(75, abs=0.2)
