import runpy
import sys

import numba
import pytest

from plantbench.plants.engine.calendar import Engine
from plantbench.plants.engine.stages import Phase

STEPS = """
from plantbench.core.arrays import Indices, Matrix, Vector
from plantbench.plants.engine.stages import Step

@Step
def sizes(k: int, ports: Indices, p: Vector, x: Vector, bus: Matrix) -> int:
    bus[ports[-1], k] = (len(ports), len(p), len(x), bus.shape[0], bus.shape[1], k)[k]
    return 0

@Step
def constant(k: int, ports: Indices, p: Vector, x: Vector, bus: Matrix) -> int:
    bus[ports[0], k] = 7
    return 0
"""


@pytest.fixture
def fresh(write, tmp_path, monkeypatch):
    """fresh(name) gives a step as a new process would find it."""
    monkeypatch.setattr(numba.config, "CACHE_DIR", str(tmp_path / "cache"))
    monkeypatch.syspath_prepend(tmp_path)
    write(STEPS, "two_steps.py")
    yield lambda name: runpy.run_module("two_steps", run_name="two_steps")[name]
    sys.modules.pop("two_steps", None)  # Numba imports it to load from the cache


def written(step):
    engine = Engine(6, 1.0)
    engine.add(Phase.MEASURE, step, engine.rows(4)[-1:], p=[0, 0], x=[0, 0, 0])
    engine.run()
    return engine.bus[-1].tolist()


def test_each_step_has_a_cache_of_its_own_that_follows_its_file(fresh, write):
    for hits in (0, 1):
        sizes, constant = fresh("sizes"), fresh("constant")
        assert (written(sizes), written(constant)) == ([1, 2, 3, 4, 6, 5], [7] * 6)
        assert sizes.machine.cache_hits == constant.machine.cache_hits == hits
    write(STEPS.replace("= 7", "= 80"), "two_steps.py")
    assert written(fresh("constant")) == [80] * 6


@pytest.mark.parametrize("pattern", ["*.nbi", "*.nbc"])
def test_a_steps_empty_cache_file_is_written_anew(fresh, tmp_path, pattern):
    written(fresh("constant"))
    (file,) = tmp_path.rglob(pattern)
    file.write_bytes(b"")
    assert written(fresh("constant")) == [7] * 6
    assert fresh("constant").machine.cache_hits
