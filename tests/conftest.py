import json
import subprocess
import sys
from pathlib import Path

import pytest
import tomli_w
from hypothesis import settings

from plantbench.scenarios import Scenario

settings.register_profile("seeded", derandomize=True, deadline=None, max_examples=25, database=None)
settings.load_profile("seeded")


@pytest.fixture
def loop():
    """The table of a small ARMAX plant under integral control."""
    return {
        "name": "loop",
        "samples": 500,
        "seeds": 4,
        "plant": {
            "kind": "polynomial",
            "a": [1, -0.8],
            "b": [0, 0.2],
            "c": [1, -0.5, 0.6],
            "noise_sd": 1.0,
        },
        "controller": {"kind": "linear", "num": [0.3], "den": [1, -1]},
        "reference": {"kind": "white", "sd": 2.0},
        "estimators": [{"kind": "armax", "na": 1, "nb": 1, "nc": 2}],
    }


@pytest.fixture
def simulate():
    """simulate(plant, seed, **scenario) gives (record, truth); the default reference is white."""

    def simulate(plant, seed=0, **table):
        defaults = {"name": "test", "samples": 300, "reference": {"kind": "white"}}
        return Scenario(plant=plant, **defaults | table).simulate(seed)

    return simulate


@pytest.fixture
def write(tmp_path):
    """write(table or text, name) puts a file into the test's folder."""

    def write(content, name="loop.toml"):
        text = content if isinstance(content, str) else tomli_w.dumps(content)
        (tmp_path / name).write_text(text, encoding="utf-8")
        return tmp_path / name

    return write


@pytest.fixture
def cli(tmp_path):
    """Runs the real command in the test's folder. With --json, `.json` is the parsed output."""

    def refuse(constant):
        raise AssertionError(f"{constant} is not strict JSON")

    def cli(*arguments):
        command = [sys.executable, "-m", "plantbench.cli", *map(str, arguments)]
        done = subprocess.run(command, cwd=tmp_path, capture_output=True, text=True, timeout=600)
        if "--json" in arguments and done.stdout:
            done.json = json.loads(done.stdout, parse_constant=refuse)
        return done

    return cli


@pytest.fixture
def public_record():
    """The path of a public plant record. Their terms keep them outside the checkout."""

    def public_record(name):
        path = Path(__file__).parents[2] / "shared" / "data" / name
        if not path.exists():
            pytest.skip(f"{name} is not here")
        return path

    return public_record
