import json
import subprocess
import sys

import numpy as np
import pandas as pd
import pytest

from plantbench.core import InputError
from plantbench.harness.identification import procedure
from plantbench.scenarios import load

NOISY_METHOD = """
import os, control
print("loading")
def fit(record):
    print("fitting")
    os.write(1, b"from C")
    return control.tf([0.2], [1, -0.8], record.dt)
"""


def test_quick_shows_arx_biased_and_armax_not(cli, tmp_path):
    done = cli("run", "quick", "--json", fresh=True)
    assert done.returncode == 0, done.stderr
    a1 = {row["estimator"]: row for row in done.json["summary"] if row["metric"] == "param:a1"}
    errors = {
        name: abs(row["mean"] + 0.8) / row["sd"] * row["n"] ** 0.5 for name, row in a1.items()
    }
    assert errors["armax"] < 4 < 20 < errors["arx"]  # in standard errors
    folder = tmp_path / "plantbench-runs" / "quick"
    written = {"trials.parquet", "report.html", "summary.md", "junit.xml", "run.json"}
    assert written <= {file.name for file in folder.iterdir()}
    page = (folder / "report.html").read_bytes()
    (folder / "report.html").unlink()
    assert cli("report", folder, "--json").json["summary"] == done.json["summary"]
    assert (folder / "report.html").read_bytes() == page


def test_json_stays_clean_and_a_missed_gate_exits_with_1(cli, loop, write):
    write(NOISY_METHOD, "mine.py")
    loop["gates"] = [{"metric": "response_error", "max": 1e-9}]
    done = cli("run", write(loop), "--estimator", "mine.py:fit", "--json")
    assert done.returncode == 1
    assert {gate["estimator"]: gate["passed"] for gate in done.json["gates"]} == {
        "armax": False,
        "fit": True,
    }


def test_bad_input_is_one_line_and_leaves_earlier_results(cli, loop, write, tmp_path):
    assert cli("run", write(loop), "--out", "out").returncode == 0
    stored = [tmp_path / "out" / name for name in ("run.json", "trials.parquet", "exhibits.json")]
    before = [file.read_bytes() for file in stored]
    write(loop | {"estimators": [{"kind": "armx"}]})
    for arguments, message in [
        (["loop.toml"], 'loop.toml: estimators[0].kind: unknown "armx"; did you mean "armax"?'),
        (["lost.toml"], "lost.toml: no such file"),
        ([""], "is empty"),
        (["quik"], 'did you mean "quick"?'),
        (["quick", "--seeds", "0"], "seeds: expected 1 or more"),
        (["quick", "--seeds", "many"], "'--seeds'"),
        (["quick", "--sedes", "3"], "See plantbench run --help."),
    ]:
        done = cli("run", *arguments, "--out", "out")
        assert (done.returncode, done.stdout, done.stderr.count("\n")) == (2, "", 1)
        assert message in done.stderr
    assert before == [file.read_bytes() for file in stored]


def test_a_diverging_loop_fails_and_says_so(cli, loop, write):
    loop["controller"]["num"] = [30]
    done = cli("run", write(loop), "--json")
    assert (done.returncode, done.json["trials"]["error"]) == (1, 4)
    assert "the loop diverges" in done.stderr


def test_simulate_writes_full_precision(cli, loop, write, tmp_path):
    assert cli("simulate", write(loop), "--seed", 3, "--truth", "--out", "a.csv").returncode == 0
    frame = pd.read_csv(tmp_path / "a.csv", dtype=str).map(float)
    record, truth = load(tmp_path / "loop.toml").simulate(seed=3)
    assert list(frame)[:4] == ["time", "r", "u", "y"]
    expected = np.hstack([record.y, truth.signals["noise"]])
    np.testing.assert_array_equal(frame[["y", "true_noise"]], expected)


def test_simulate_replaces_no_input(cli, write, tmp_path):
    data = write("u,y\n" + "".join(f"{k % 3},{k % 5}\n" for k in range(40)), "log.csv")
    scenario = write(
        {"plant": {"kind": "measured", "file": "log.csv", "inputs": ["u"], "outputs": ["y"]}}
    )
    alias = tmp_path / "LOG.csv"
    if not alias.exists():  # as it does where the disk ignores case
        alias.hardlink_to(data)
    for file, message in [(scenario, "ends in .csv"), (alias, "the scenario's own data")]:
        before = file.read_bytes()
        done = cli("simulate", scenario, "--out", file.name)
        assert (done.returncode, file.read_bytes()) == (2, before)
        assert message in done.stderr


def test_list_shows_kinds_and_their_settings(cli):
    assert "max_iterations" in cli("list", "armax").stdout
    assert "polynomial" in [
        entry["kind"] for entry in cli("list", "plants", "--json").json["plants"]
    ]


@pytest.mark.parametrize("argument", ["--help", "list"])
def test_quick_answers_import_nothing_slow(argument):
    command = [sys.executable, "-X", "importtime", "-m", "plantbench.cli", argument]
    log = subprocess.run(command, capture_output=True, text=True, check=True).stderr
    imported = {line.rpartition("|")[2].strip() for line in log.splitlines()}
    assert "typer" in imported
    slow = (
        "numba.",
        "pandas.",
        "control.",
        "matplotlib.",
        "scipy.linalg.",
        "scipy.signal.",
        "scipy.special.",
    )
    assert not [name for name in imported if name.startswith(slow)]


@pytest.mark.skipif(sys.platform != "linux", reason="only a fork inherits the stand-in")
def test_identify_hands_on_just_the_flags_that_were_given(cli, monkeypatch):
    def refuse(files, progress, **options):
        raise InputError(json.dumps(options, default=str))

    monkeypatch.setattr(procedure, "identify", refuse)
    flags = "--input u --output y --no-time --header 0 --input-before 0 --test b.csv --no-sentinels"
    done = cli("identify", "a.csv", *flags.split())
    assert json.loads(done.stderr.removeprefix("plantbench: ")) == {
        "inputs": ["u"],
        "outputs": ["y"],
        "time": [],
        "header": 0,
        "input_before": [0.0],
        "test": "b.csv",
        "sentinels": False,
    }
