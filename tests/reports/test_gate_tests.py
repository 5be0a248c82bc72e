import subprocess
import sys

TESTS = """
from plantbench.core import PolynomialModel
from plantbench.reports.testing import gate_tests

def crude(record):
    return PolynomialModel(b=[0, 1])

def broken(record):
    raise KeyError("gain")

test_gates = gate_tests("loop.toml", estimators=[crude, broken], jobs=1)
"""


def test_each_gate_is_a_test_and_so_are_the_trials(loop, write, tmp_path):
    names = ("armax", "crude")
    write(
        loop | {"gates": [{"estimator": n, "metric": "response_error", "max": 0.5} for n in names]}
    )
    command = [sys.executable, "-m", "pytest", "-v", write(TESTS, "test_mine.py")]
    shown = subprocess.run(command, cwd=tmp_path, capture_output=True, text=True).stdout
    for line in (
        "test_gates[loop: trials] FAILED",
        "test_gates[loop: armax: median response_error <= 0.5] PASSED",
        "test_gates[loop: crude: median response_error <= 0.5] FAILED",
        "loop: broken: 4 × error: KeyError: 'gain'",
    ):
        assert line in shown
