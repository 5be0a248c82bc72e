"""Workers run what the caller has, or say once why they cannot."""

import importlib
import sys
import time
import venv
from pathlib import Path

import pytest

import plantbench.core
from plantbench.core import PlantbenchError, PlantbenchWarning
from plantbench.harness import run
from plantbench.harness.workers import packing, stopwatch
from plantbench.harness.workers.packing import Packer

METHOD = """
import dataclasses, enum, threading
import numpy as np
from plantbench.core import PolynomialModel
from plantbench.estimators import Estimator

NA, LOCK, UNSET, TABLE, WEIGHTS = 1, threading.Lock(), object(), {"gain": 1}, np.ones(2)

class Mode(enum.Enum):
    FAST = 1

@dataclasses.dataclass
class Options:
    gain: float = 1
    limit = 1

OPTIONS = Options()

def part():
    return 1

def fit(record, unset=UNSET, *, scale=1):
    import tuning
    assert unset is UNSET and Mode(1) is Mode.FAST
    held = NA, TABLE["gain"], WEIGHTS[0], OPTIONS.gain, Options.limit, part(), tuning.GAIN, scale
    return PolynomialModel(b=[0, *held])

class Kindless(Estimator):
    def _fit(self, records):
        return PolynomialModel(b=[0, NA])
"""
COUNTS = """
import pathlib, sys
from plantbench.core import PolynomialModel

def fit(record):
    sys.fits = getattr(sys, "fits", 0) + 1
    return PolynomialModel(b=[0, sys.fits, int(pathlib.Path("number").read_text())])
"""
SCRIPT = """
with open(__file__ + ".imports", "a") as file:
    file.write("x")
fits = [lambda record: 1 / 0]
"""


@pytest.fixture
def method(write, tmp_path, monkeypatch):
    write(METHOD, "imported_method.py")
    write("GAIN = 1", "tuning.py")
    monkeypatch.syspath_prepend(tmp_path)
    importlib.import_module("tuning")
    yield importlib.import_module("imported_method")
    del sys.modules["imported_method"], sys.modules["tuning"]


@pytest.fixture
def _bare_python(monkeypatch, tmp_path):
    """Workers start from a Python that has plantbench and its packages only by `sys.path`."""
    venv.create(tmp_path / "bare", symlinks=sys.platform != "win32")
    python = "Scripts/python.exe" if sys.platform == "win32" else "bin/python"
    monkeypatch.setattr(sys, "executable", str(tmp_path / "bare" / python))
    monkeypatch.delenv("PYTHONPATH", raising=False)
    monkeypatch.syspath_prepend(Path(plantbench.core.__file__).parents[2])


@pytest.mark.usefixtures("_bare_python")
def test_a_worker_has_the_callers_search_path_and_variables(method, loop, write, tmp_path):
    path = write(loop | {"seeds": 1})
    method.NA, method.TABLE["gain"], method.WEIGHTS[0], method.OPTIONS.gain = 2, 3, 4, 5
    method.Options.limit, method.part, sys.modules["tuning"].GAIN = 6, lambda: 7, 8
    method.fit.__kwdefaults__["scale"] = 9
    write(SCRIPT, "calling_script.py")
    added = [method.fit, method.Kindless, *importlib.import_module("calling_script").fits]
    trials = run(path, estimators=added, only=["fit", "Kindless", "<lambda>"], jobs=1).trials
    trial = trials.iloc[0]
    assert (tmp_path / "calling_script.py.imports").read_text() == "x"  # not again for its lambda
    assert trials["param:b1"][1] == 2
    assert trial["status"] == "ok", trial["traceback"]
    assert [trial[f"param:b{lag}"] for lag in range(1, 9)] == list(range(2, 10))


def test_a_file_that_was_edited_since_its_import_is_warned_of(method, write):
    write(METHOD.replace("return 1", "return 20"), "imported_method.py")
    with pytest.warns(PlantbenchWarning, match=r"importlib.reload\(imported_method\)"):
        Packer().pickled(method.fit)
    assert Packer().pickled(importlib.reload(method).fit)[1].variables


def test_a_worker_that_cannot_start_stops_the_run_once(loop, write, monkeypatch, tmp_path):
    write("raise ImportError('DLL load failed')", "numpy.py")
    monkeypatch.setenv("PYTHONPATH", str(tmp_path))
    with pytest.raises(PlantbenchError, match=r"cannot start: ImportError: DLL load failed$"):
        run(write(loop), jobs=1)
    monkeypatch.setattr(sys, "executable", str(tmp_path / "gone"))
    with pytest.raises(PlantbenchError, match=r"cannot start: .*gone"):
        run(write(loop), jobs=1)


def test_a_worker_with_another_plantbench_stops_the_run(loop, write, monkeypatch):
    monkeypatch.setattr(packing, "source_digest", lambda: "other")
    with pytest.raises(PlantbenchError, match="is another one, or has changed"):
        run(write(loop), jobs=1)


def test_each_run_has_new_workers_in_the_callers_folder(loop, write, monkeypatch, tmp_path):
    path = write(loop | {"seeds": 1, "estimators": [{"kind": "counts.py:fit"}]})
    write(COUNTS, "counts.py")
    for number in (1, 2):
        (folder := tmp_path / str(number)).mkdir()
        (folder / "number").write_text(str(number))
        monkeypatch.chdir(folder)
        trial = run(path, jobs=1).trials.iloc[0]
        assert (trial["param:b1"], trial["param:b2"]) == (1, number)


def test_a_coarse_process_clock_gives_way_to_the_wall_clock(monkeypatch):
    fine = time.process_time
    monkeypatch.setattr(time, "process_time", lambda: fine() // (1 / 64) / 64)
    assert stopwatch._fine_clock() is time.perf_counter
    monkeypatch.setattr(time, "process_time", time.perf_counter_ns)
    assert stopwatch._fine_clock() is time.process_time
