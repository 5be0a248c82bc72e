import json
import logging
import os
import subprocess
import sys
import tempfile
import traceback
import warnings
from pathlib import Path

import pytest
import tomli_w
from hypothesis import settings

from plantbench.cli.main import main
from plantbench.harness import run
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


def _as_command(arguments, folder, streams):
    """What a new interpreter would do with the command, in a fork that has done the imports."""
    code = 1
    try:
        for number, stream in enumerate(streams, 1):
            os.dup2(stream.fileno(), number)
        sys.stdout, sys.stderr = (os.fdopen(n, "w", 1, "utf-8", closefd=False) for n in (1, 2))
        warnings.resetwarnings()
        warnings.simplefilter("ignore", DeprecationWarning)
        warnings._showwarnmsg_impl = lambda m: sys.stderr.write(f"{m.message}\n")
        logging.root.handlers.clear()
        os.chdir(folder)
        sys.argv[1:] = arguments
        main()
    except SystemExit as ended:
        code = ended.code
    except BaseException:  # noqa: BLE001 - as the interpreter would
        traceback.print_exc()
    finally:
        os._exit(code)


def _forked(arguments, folder):
    import matplotlib.figure  # noqa: F401

    run("quick", seeds=1, jobs=1, only="armax")  # the fork inherits a fork server that is running
    with tempfile.TemporaryFile("w+") as out, tempfile.TemporaryFile("w+") as err:
        if not (pid := os.fork()):
            _as_command(arguments, folder, (out, err))
        code = os.waitstatus_to_exitcode(os.waitpid(pid, 0)[1])
        out.seek(0), err.seek(0)
        return subprocess.CompletedProcess(arguments, code, out.read(), err.read())


@pytest.fixture
def cli(tmp_path):
    """Runs the real command in the test's folder. With --json, `.json` is the parsed output.

    With `fresh`, in a new interpreter, which takes seconds longer.
    """

    def refuse(constant):
        raise AssertionError(f"{constant} is not strict JSON")

    def cli(*arguments, fresh=False):
        words = [*map(str, arguments)]
        if fresh or sys.platform != "linux":
            command = [sys.executable, "-m", "plantbench.cli", *words]
            done = subprocess.run(command, cwd=tmp_path, capture_output=True, text=True)
        else:
            done = _forked(words, tmp_path)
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
