"""A broken run resumes, and ends with the numbers of an unbroken one."""

import signal
import subprocess
import sys

import psutil
import pytest

from plantbench.core import InputError, PolynomialModel
from plantbench.harness import run
from plantbench.harness.comparison import compare
from plantbench.harness.storage.store import RunFolder, load_run

pytestmark = pytest.mark.skipif(sys.platform == "win32", reason="uses POSIX signals and limits")

METHOD = """
import ctypes, os, pathlib
import numpy as np
from plantbench.estimators import ARX

calls = 0

def fit(record):
    global calls
    calls += 1
    if str(calls) == os.environ.get("FAIL_AT"):
        raise OSError("a passing fault")
    if str(calls) == os.environ.get("STICK_AT"):
        pathlib.Path("stuck").touch()
        ctypes.PyDLL(None).sleep(1000)
    return ARX(na=1, nb=1).fit(record[np.random.randint(50) :])
"""


def test_after_kill_ctrl_c_and_a_full_disk(
    loop, write, tmp_path, monkeypatch, wait, alive, assert_same
):
    import resource

    write(METHOD, "method.py")
    path = write(loop | {"seeds": 60, "estimators": [{"kind": "method.py:fit"}]})
    out, stuck = tmp_path / "out", tmp_path / "stuck"
    journal = out / "journal.jsonl"

    def start(**options):
        command = [sys.executable, "-m", "plantbench.cli", "run", path, "--jobs", "1", "--out", out]
        command += ["--resume"] * out.exists()
        return subprocess.Popen(command, cwd=tmp_path, stderr=subprocess.PIPE, text=True, **options)

    def stored():
        return journal.read_bytes().count(b"response_error") if journal.exists() else 0

    monkeypatch.setenv("STICK_AT", "12")
    monkeypatch.setenv("FAIL_AT", "3")
    for total, ending, code in ((10, signal.SIGKILL, -9), (20, signal.SIGINT, 130)):
        process = start(preexec_fn=lambda: signal.signal(signal.SIGINT, signal.default_int_handler))
        assert wait(lambda total=total: stuck.exists() and stored() == total)
        with pytest.raises(InputError, match="another run is using the folder"), RunFolder(out):
            pass
        family = [child.pid for child in psutil.Process(process.pid).children(recursive=True)]
        process.send_signal(ending)
        said = process.communicate(timeout=60)[1]
        assert "Traceback" not in said
        assert (f"--out {out} --resume\n" in said) == (code == 130)
        assert (process.returncode, alive(family)) == (code, [])
        stuck.unlink()
    monkeypatch.delenv("STICK_AT")
    monkeypatch.delenv("FAIL_AT")

    room = (journal.stat().st_size + 5000,) * 2
    process = start(preexec_fn=lambda: resource.setrlimit(resource.RLIMIT_FSIZE, room))
    assert "the same command with --resume" in process.communicate(timeout=120)[1]
    assert process.returncode == 2
    assert not journal.read_bytes().endswith(b"\n")
    with pytest.raises(InputError, match="did not finish"):
        compare(out, out)

    resumed, unbroken = run(path, jobs=1, out=out, resume=True), run(path, jobs=1)
    assert 20 < resumed.reused < 60
    assert_same(resumed, unbroken)
    again = run(path, out=out, resume=True)
    assert again.reused == 60
    assert_same(again, unbroken)
    assert_same(load_run(out), unbroken)
    assert {file.name for file in out.iterdir()} - {".lock"} == {
        "run.json", "trials.parquet", "exhibits.json"
    }  # fmt: skip


def test_an_edit_runs_only_that_estimator_again_and_the_old_run_is_kept(loop, write, tmp_path):
    method = "from plantbench.core import *\ndef fit(record):\n    from gains import B\n"
    write(method + "    return PolynomialModel(b=[0, B])", "method.py")
    write("B = 1.0", "gains.py")
    loop["estimators"].append({"kind": "method.py:fit"})
    path, out = write(loop), tmp_path / "out"
    run(path, jobs=1, out=out)
    write("B = 2.0", "gains.py")
    edited = run(path, seeds=5, jobs=1, out=out)
    (earlier,) = (load_run(folder) for folder in (out / "earlier").iterdir())
    assert edited.reused == 4
    for result, gain in ((earlier, 1), (edited, 2)):
        assert set(result.trials.query("estimator == 'fit'")["param:b1"]) == {gain}


def test_a_users_trials_run_again_and_an_old_run_is_kept_if_it_differs(loop, write, tmp_path):
    file = write("1.0", "gain.txt")

    def fit(record):
        return PolynomialModel(b=[0, float(file.read_text())])

    def outcome(**options):
        found = run(write(loop), estimators=[fit], jobs=1, out=tmp_path / "out", **options)
        kept = len(list(tmp_path.glob("out/earlier/*")))
        return found.reused, found.trials["param:b1"].iloc[-1], kept

    assert (outcome(), outcome()) == ((0, 1, 0), (4, 1, 0))
    write("2.0", "gain.txt")
    assert (outcome(resume=True), outcome()) == ((8, 1, 0), (4, 2, 1))
