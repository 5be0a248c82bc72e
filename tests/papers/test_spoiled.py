"""A study must notice when its estimators are wrong."""

import warnings
from importlib import import_module

import pytest

from plantbench.estimators.base import ESTIMATORS, Estimator
from plantbench.papers.study import Cell


@pytest.mark.parametrize(
    ("part", "fewer", "kind", "table"),
    [
        ("ettaleb.parameters.example", {"_SEEDS": 8}, "els", "Example 2.1, off-line ELS"),
        ("goodwin.sampled_models.table_1", {"_RUNS": 20}, "delta", "Table 1"),
        ("hadid.power.power_sensor", {"SEEDS": 3}, "power-sensor", "Section III"),
        ("hadid.controller.controller", {"SEEDS": 3}, "controller", "Table III"),
        ("hadid.furnace.furnace_model", {"SEEDS": 2}, "oe-cld", "Table IV"),
        ("hadid.diagnosis.diagnosis", {"_SEEDS": 1}, "diagnosis", "Section IV-C"),
        ("nail.identification.signals", {}, "matrix-arx", "Section 6"),
        ("vinsonneau.figures.reconstruction", {}, "regenerative-grey-box", "Figure 4"),
    ],
)
@pytest.mark.slow
def test_a_study_fails_with_spoiled_estimators(monkeypatch, part, fewer, kind, table):
    module, name = f"plantbench.papers.{part}".rsplit(".", 1)
    for constant, runs in fewer.items():
        monkeypatch.setattr(import_module(module), constant, runs)

    def surprises():
        with warnings.catch_warnings(action="ignore"):
            cells = [
                each for each in getattr(import_module(module), name)() if isinstance(each, Cell)
            ]
        return [c for c in cells if c.table == table and c.verdict is not c.documented]

    assert not surprises()
    spoiled = lambda self, records: Estimator.fit(self, records).spoiled(0.75)  # noqa: E731
    monkeypatch.setattr(ESTIMATORS.kinds[kind], "fit", spoiled)
    found = surprises()
    assert found
    assert all(cell.checked for cell in found)
