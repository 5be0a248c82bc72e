import numpy as np
import pytest
import scipy.signal

from plantbench.papers.ettaleb import Ettaleb, delay, parameters, proposition
from plantbench.papers.ettaleb.loops import example_2_1, example_4_1
from plantbench.papers.study import Cell, Figure

# These compare small effects, and need the study's full number of runs.
SUBTLE = ("largest bias", "delay by variable regression", "share of right delays: ARMAX")


@pytest.mark.parametrize(
    ("scenario", "s", "beta"),
    [
        (example_2_1(), [1, -1], [1, -1.2, 0.32]),
        (
            example_4_1(),
            [1, -0.4, 0, 0, 0, 0, -0.6],
            np.convolve([1, -0.8], [1, -0.4, 0, 0, 0, 0, 0, 0.06]),
        ),
    ],
)
def test_the_loops_are_the_arma_processes_of_equation_3(scenario, s, beta):
    record, truth = scenario.simulate(0)
    arma = scipy.signal.lfilter(np.convolve([1, -0.5, 0.6], s), beta, truth.signals["noise"][:, 0])
    assert record.y[200:, 0] - 1 == pytest.approx(arma[200:], abs=1e-9)


@pytest.mark.slow
def test_the_verdicts_hold_with_fewer_runs(monkeypatch):
    for module in (delay, parameters, proposition):
        monkeypatch.setattr(module, "_SEEDS", 30)
    items = [item for part in Ettaleb.parts for item in part()]
    cells = [item for item in items if isinstance(item, Cell) and not item.cell.startswith(SUBTLE)]
    assert len(cells) == 57
    assert [cell for cell in cells if cell.verdict is not cell.documented] == []
    titles = [item.title for item in items if isinstance(item, Figure)]
    assert [title[7] for title in titles if title.startswith("Figure")] == list("123456")
