"""Models describe themselves, and a user's class is treated as a built-in one."""

import json
import sys
from dataclasses import dataclass, field

import numpy as np
import pytest

from plantbench.core import (
    ContinuousModel,
    CustomMap,
    Estimate,
    InputError,
    LeftFractionModel,
    LinearModel,
    PolynomialModel,
    StateSpaceModel,
)
from plantbench.core.models.block_oriented import BlockOrientedModel
from plantbench.core.models.controller import GeneralControllerModel
from plantbench.core.models.greybox import GreyBoxModel
from plantbench.core.models.process import IntegratingModel
from plantbench.core.models.stacked import StackedModel
from plantbench.harness.metrics.base import METRICS, Evidence, Outcome
from plantbench.scenarios import Scenario


@dataclass(frozen=True, kw_only=True)
class Lag(LinearModel):
    """Its parameters are spelt like those of a noise model and an offset."""

    c1: float
    offset_gain: np.ndarray
    doubled: float = field(init=False, default=0.0)
    shape = (1, 1)

    @property
    def parameters(self):
        return {"c1": self.c1, "offset_gain": self.offset_gain.item()}

    def state_space(self):
        return StateSpaceModel(a=self.c1, b=self.offset_gain, c=1, dt=self.dt)


LAG = Lag(c1=0.8, offset_gain=np.array([0.2]))
ARMAX = PolynomialModel(a=[1, -0.5], b=[0, 2], c=[1, 0.3], d=[1, 0.1], offset=4.0)
ROLES = [
    (LAG, {}),
    (ARMAX, {"c1": "noise", "d1": "noise", "offset": "level"}),
    (
        StackedModel(parts=[LAG, ARMAX]),
        {"c1_y2": "noise", "d1_y2": "noise", "offset_y2": "level"},
    ),
    (
        ContinuousModel(num=[[1], [2]], den=[[1, 1], [1, 2]], dead_time=[1, 2]),
        {"dead_time_u1": "delay", "dead_time_u2": "delay"},
    ),
    (IntegratingModel(gain=[2], integrators=[1], drift=3.0), {"drift": "level"}),
    (
        LeftFractionModel(a=[[[1]]], b=[[[2]]], c=[[[1]], [[0.5]]], offset=[3]),
        {"C1[1,1]": "noise", "offset[1]": "level"},
    ),
    (
        BlockOrientedModel(layers=[[CustomMap(function=np.power, values=[2], offset=1.0)]]),
        {"1.1.offset": "level"},
    ),
    (GreyBoxModel(values={"c1": 1.0, "drift": 2.0}, reported=["c1", "drift"]), {}),
]


@pytest.mark.parametrize(("model", "expected"), ROLES, ids=lambda each: type(each).__name__)
def test_roles_are_declared_and_not_read_from_names(model, expected):
    assert model.roles == dict.fromkeys(model.parameters, "response") | expected


def test_changed_moves_the_named_parameters_alone():
    controller = GeneralControllerModel(num=[3], den=[1, -1], control_offset=2, reference_num=[1])
    for model, name in ((ARMAX, "c1"), (controller, "t0"), (controller, "control_offset")):
        assert model.changed({name: 0.7}).parameters == model.parameters | {name: 0.7}
    with pytest.raises(InputError, match='did you mean "offset"'):
        ARMAX.changed({"ofset": 1.0})


def test_a_users_model_is_saved_and_loaded_also_inside_a_stack():
    loaded = Estimate.from_json(StackedModel(parts=[LAG, ARMAX]).to_json()).parts[0]
    assert type(loaded) is Lag
    assert loaded.parameters == LAG.parameters


def test_loading_names_a_missing_class_and_imports_nothing(tmp_path, monkeypatch):
    (tmp_path / "my_models.py").write_text("class Lag: ...", encoding="utf-8")
    monkeypatch.syspath_prepend(tmp_path)
    document = json.loads(LAG.to_json()) | {"model": "my_models:Lag"}
    with pytest.raises(InputError, match=r'^the model is a Lag; import its module "my_models"'):
        Estimate.from_json(json.dumps(document))
    assert "my_models" not in sys.modules


def test_a_class_that_its_fields_do_not_rebuild_is_not_saved():
    class Hidden(Lag):
        def __init__(self, pole):
            super().__init__(c1=pole, offset_gain=np.ones(1))

    with pytest.raises(InputError, match="a Hidden cannot be saved"):
        Hidden(0.5).to_json()


@pytest.mark.parametrize("model", [LAG, StackedModel(parts=[LAG])], ids=["own", "stack"])
def test_any_linear_model_gets_the_scores_of_one(model):
    plant = {"kind": "polynomial", "a": [1, -0.8], "b": [0, 0.2]}
    scenario = Scenario(name="lag", samples=100, plant=plant, reference={"kind": "white"})
    outcome = Outcome(Evidence.of(scenario, 0), model)
    for kind in ("order_correct", "control_cost"):
        assert METRICS.build({"kind": kind}).score(outcome) == pytest.approx(1)
