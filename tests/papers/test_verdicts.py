"""Every part of every study, with few runs. `plantbench reproduce` has the full number."""

from importlib import import_module

import pytest

from plantbench.papers.reproduce import Reproduction
from plantbench.papers.study import STUDIES, Cell, Figure

FEWER = {
    "ettaleb.delay._SEEDS": 30,
    "ettaleb.parameters._SEEDS": 20,
    "ettaleb.proposition._SEEDS": 30,
    "goodwin.bandwidth._RESONANCE_RUNS": 1,
    "goodwin.bandwidth._LOG_TERM_RUNS": 6,
    "goodwin.bias._RUNS": 15,
    "goodwin.case_studies._RUNS": 5,
    "goodwin.equal_power._RUNS": 60,
    "goodwin.sampled_models._RUNS": 20,
    "goodwin.table3._RUNS": 25,
    "hadid.controller.SEEDS": 10,
    "hadid.diagnosis._SEEDS": 1,
    "hadid.furnace.SEEDS": 2,
    "hadid.power.SEEDS": 3,
    "nail.identification._ORDER_RUNS": 9,
    "vinsonneau.procedure._SEEDS": 1,
}
# These turn on small effects, which only the full number of runs resolves.
SUBTLE = {
    "goodwin": {"indirect: a", "indirect: b", "VCL, AR(4) noise: b"},
    "vinsonneau": {"median relative error of Kb without priors"},
}
# Cells and figures.
COUNTS = {
    "ettaleb": (60, 8),
    "goodwin": (103, 10),
    "hadid": (65, 8),
    "nail": (418, 5),
    "vinsonneau": (28, 2),
}


@pytest.mark.parametrize("paper", STUDIES.kinds)
def test_the_verdicts_are_the_documented_ones(paper, monkeypatch):
    for place, runs in FEWER.items():
        module, name = place.rsplit(".", 1)
        monkeypatch.setattr(import_module(f"plantbench.papers.{module}"), name, runs)
    study = STUDIES.kinds[paper]
    items = [item for part in study.parts for item in part()]
    cells, figures = (tuple(i for i in items if isinstance(i, form)) for form in (Cell, Figure))
    found = Reproduction(paper, study.citation, cells, figures, study.items)
    assert [cell for cell in found.surprises if cell.cell not in SUBTLE.get(paper, ())] == []
    assert (len(cells), len(figures)) == COUNTS[paper]
    assert [result.item for result in found.results] == list(study.items)
    assert sum(len(result.figures) for result in found.results) == len(figures)
