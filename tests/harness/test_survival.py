"""Nothing that an estimator does takes the run down, or changes another trial."""

import sys

import psutil
import pytest

from plantbench.estimators import ARX
from plantbench.harness import run
from plantbench.harness.workers.fork_server import FORK_SERVER
from plantbench.scenarios import load

METHODS = """
import ctypes, os, pathlib, subprocess, sys, time
import numpy as np
from plantbench.core import PolynomialModel
from plantbench.estimators import ARX

def raises(record):
    raise KeyError("gain \\ud800" + "x" * 100_000)

def exits(record):
    sys.exit(0)

def interrupts(record):
    raise KeyboardInterrupt

def aborts(record):
    if os.fork() == 0:  # it holds the worker's pipes
        time.sleep(1e3)
    os.abort()

def hangs(record):
    sleeper = [sys.executable, "-c", "import time; time.sleep(1e3)"]
    children = [subprocess.Popen(sleeper, start_new_session=new) for new in (False, True)]
    pathlib.Path(__file__).with_name("pids").write_text(" ".join(str(c.pid) for c in children))
    ctypes.PyDLL(None).sleep(1000)  # with the interpreter's lock held

def hoards(record):
    return [np.ones(2_000_000) for _ in range(100)]

def prints(record):
    os.write(1, b"\\x80" * 100_000)
    print(sys.stdin.read())
    return good(record)

def writes(record):
    record.y[0] = 0

def forces(record):
    for array in (record.u, record.y, record.controller[0].num):
        (array if array.base is None else array.base).flags.writeable = True
        array.flags.writeable = True
        array[:] = 0
    np.seterr(all="raise")
    return "done"

def not_a_number(record):
    return PolynomialModel(b=[0, np.nan])

def unstable(record):
    return PolynomialModel(a=[1, -30], b=[0, 1])

def good(record):
    import slow_import
    return ARX(na=1, nb=1).fit(record)
"""
EXPECTED = {
    "raises": ("error", "KeyError", "in raises"),
    "exits": ("error", "SystemExit: 0", "sys.exit(0)"),
    "interrupts": ("error", "KeyboardInterrupt", "in interrupts"),
    "aborts": ("crash", "signal 6", "in aborts"),
    "hangs": ("timeout", "no result after 3 s", "in hangs"),
    "hoards": ("error", "memory_limit is 200 MB", "in hoards"),
    "prints": ("ok", "", ""),
    "writes": ("error", "read-only", "in writes"),
    "forces": ("error", "the estimator returned str", "UnusableResultError"),
    "not_a_number": ("error", "returned nan for b1", "UnusableResultError"),
    "unstable": ("ok", "", ""),
    "good": ("ok", "", ""),
}


@pytest.mark.skipif(sys.platform != "linux", reason="only Linux caps memory")
def test_each_misdeed_is_one_trials_outcome(loop, write, tmp_path, alive):
    write(METHODS, "methods.py")
    write("import time; time.sleep(3.5); held = bytearray(300_000_000)", "slow_import.py")
    loop["estimators"] = [{"kind": f"methods.py:{name}"} for name in EXPECTED]
    path = write(loop | {"timeout": 3, "memory_limit": 200, "seeds": 1})
    before = {child.pid for child in psutil.Process().children(recursive=True)}
    result = run(path, jobs=1, out=tmp_path / "out")
    trials = result.trials.set_index("estimator")
    for name, (status, message, trace) in EXPECTED.items():
        trial = trials.loc[name]
        assert trial["status"] == status, (name, trial["traceback"])
        assert message in trial["message"]
        assert trace in trial["traceback"]
    assert len(trials.loc["raises", "message"]) < 2100
    alone = ARX(na=1, nb=1).fit(load(path).simulate(0)[0])
    assert trials.loc["good", "param:a1"] == alone.parameters["a1"]
    assert not result.passed
    assert not alive(map(int, (tmp_path / "pids").read_text().split()))
    left = {child.pid for child in psutil.Process().children(recursive=True)} - before
    FORK_SERVER.close()
    assert not alive(left)


def test_a_run_without_a_success_fails_whatever_it_allows(loop, write):
    write(METHODS, "methods.py")
    loop["estimators"] = [{"kind": "methods.py:exits"}, {"kind": "arx", "nb": [1, 1]}]
    result = run(write(loop | {"max_failure_rate": 1.0}), jobs=1)
    assert (result.counts["error"], result.counts["skipped"], result.passed) == (4, 4, False)
