import pytest

from plantbench.papers.goodwin import table3
from plantbench.papers.study import Cell


def cells(*parts):
    return {item.cell: item for part in parts for item in part() if isinstance(item, Cell)}


def test_table_3_needs_the_richer_noise_model(monkeypatch):
    monkeypatch.setattr(table3, "_RUNS", 25)
    found = cells(table3.direct_and_indirect, table3.virtual_closed_loop)
    for name in ("direct: a", "direct: b", "VCL, AR(4) noise: a"):
        assert found[name].value == pytest.approx(found[name].printed, abs=found[name].tolerance)
    assert found["VCL, stated AR(1) noise: a"].value < 0.6
    assert found["indirect: b"].value < 0.17
