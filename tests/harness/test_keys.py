"""What invalidates a stored trial, and what does not."""

import os
import pickle
import subprocess
import sys

import pytest

from plantbench.harness.plan import plan
from plantbench.harness.storage import keys
from plantbench.harness.storage.keys import USERS, Keyer
from plantbench.harness.workers import packing
from plantbench.harness.workers.packing import Packer


def key(path, **options):
    trials = Keyer(Packer()).keys(plan([path], **options)[0].cases[0]).trials
    return list(trials.values())[-1]


@pytest.mark.parametrize(
    ("change", "same"),
    [
        ({"seeds": 9, "description": "new", "max_failure_rate": 0.5}, True),
        ({"gates": [{"metric": "response_error", "max": 1}]}, True),
        ({"estimators": [{"kind": "oe"}, {"kind": "armax", "na": 1, "nb": 1, "nc": 2}]}, True),
        ({"estimators": [{"kind": "armax", "na": 1, "nb": 1, "nc": 1}]}, False),
        ({"gates": [{"metric": "relative_error:a1", "max": 1}]}, False),
        ({"samples": 501}, False),
        ({"band": [0.1, 1]}, False),
        ({"reference": {"kind": "white", "sd": 2.0000001}}, False),
    ],
)
def test_settings(loop, write, change, same):
    assert (key(write(loop)) == key(write(loop | change))) == same


@pytest.mark.parametrize(
    ("statement", "edited"),
    [
        ("pass", "method.py"),
        ("import near", "near.py"),
        ("import near", "far.py"),
        ("from kit import inner", "kit/deep/leaf.py"),
    ],
)
def test_users_source(loop, write, tmp_path, statement, edited):
    (tmp_path / "kit" / "deep").mkdir(parents=True)
    files = {
        "method.py": f"def fit(record):\n    {statement}\n",
        "near.py": "import far\n",
        "far.py": "",
        "kit/__init__.py": "",
        "kit/inner.py": "from .deep.leaf import *\n",
        "kit/deep/leaf.py": "",
    }
    for name, text in files.items():
        write(text, name)
    path = write(loop | {"estimators": [{"kind": "method.py:fit"}]})
    before = key(path)
    write("unrelated", "notes.txt")
    assert key(path) == before
    write(files[edited] + "X = 1\n", edited)
    assert key(path) != before


def test_what_a_closure_holds(loop, write):
    def method(gain):
        return lambda record: gain

    path = write(loop)
    first, same, other = (key(path, estimators=[method(gain)]) for gain in (1, 1, 2))
    assert first == same != other


def test_a_measured_file(write):
    rows = "".join(f"{k % 3},{k % 5}\n" for k in range(40))
    write(f"u,y\n{rows}1,1\n", "log.csv")
    plant = {"kind": "measured", "file": "log.csv", "inputs": "u", "outputs": "y"}
    path = write({"plant": plant, "estimators": [{"kind": "arx"}]})
    before = key(path)
    write(f"u,y\n{rows}1,2\n", "log.csv")
    assert key(path) != before


def test_plantbench_and_its_libraries(loop, write, tmp_path, monkeypatch):
    path = write(loop)
    seen = {key(path)}
    monkeypatch.setattr(keys, "versions", lambda: {"numpy": "0"})
    seen.add(key(path))
    (tmp_path / "estimators").mkdir()
    monkeypatch.setattr(packing, "__file__", str(tmp_path / "harness" / "workers" / "packing.py"))
    for text in ("X = 1", "X = 2"):
        write(text, "estimators/method.py")
        seen.add(key(path))
    assert len(seen) == 4


def test_another_process_finds_the_same_key(loop, write):
    write("class Method:\n    def fit(self, record): ...", "method.py")
    path = write(loop | {"estimators": [{"kind": "method.py:Method"}]})
    script = f"import runpy; print(runpy.run_path({__file__!r})['key']({str(path)!r}))"
    environment = os.environ | {"PYTHONHASHSEED": "1"}
    found = subprocess.check_output([sys.executable, "-c", script], env=environment, text=True)
    assert found.strip() == key(path)


def test_a_measured_record_travels_with_its_case(write):
    file = write("u,y\n" + "".join(f"{k % 3},{k % 5}\n" for k in range(40)), "log.csv")
    plant = {"kind": "measured", "file": "log.csv", "inputs": "u", "outputs": "y"}
    parcel = Packer().parcel(plan([write({"plant": plant})])[0].cases[0])
    file.unlink()
    assert len(pickle.loads(parcel.content).prepare(0, {}).record) == 20


@pytest.mark.parametrize(
    "change",
    [
        {"plant": {"kind": "mine.py:plant"}},
        {"metrics": [{"kind": "mine.py:metric"}]},
        {"reference": {"kind": "mine.py:Noise"}},
        {"estimators": [{"kind": "each-output", "estimators": {"kind": "mine.py:fit"}}]},
    ],
)
def test_a_users_code_is_noticed_wherever_it_stands(loop, write, change):
    code = """
from plantbench.core import PolynomialModel
from plantbench.plants.signals.standard import White
plant = PolynomialModel(b=[0, 0.1])
def metric(estimate, record, truth): ...
def fit(record): ...
class Noise(White): ...
"""
    write(code, "mine.py")
    assert key(write(loop | change)).startswith(USERS)


def test_no_bundled_trial_counts_as_a_users():
    for each in plan(["all", "league"]):
        found = Keyer(Packer()).keys(each.cases[0]).trials.values()
        assert not any(key.startswith(USERS) for key in found)
