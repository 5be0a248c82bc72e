"""What earlier releases stored still opens. `add.py` adds samples."""

import json
import runpy
from pathlib import Path
from types import SimpleNamespace

import pandas as pd
import pytest

from plantbench.core import Estimate
from plantbench.core.models import storage
from plantbench.core.registry import classes_in
from plantbench.harness import load_run
from plantbench.harness.storage import manifest

HERE = Path(__file__).parent
samples = SimpleNamespace(**runpy.run_path(str(HERE / "samples.py")))
STORED = {
    f"{file.parent.name}/{name}": numbers
    for file in sorted(HERE.glob("*/numbers.json"))
    for name, numbers in json.loads(file.read_text()).items()
}


def test_every_model_tag_has_a_sample():
    tags = {vars(each).get("tag") for each in classes_in("plantbench.core.models", Estimate)}
    assert tags - {None, ""} == samples.stored_tags()


@pytest.mark.parametrize(
    ("pattern", "latest"), [("*/*.model.json", storage.FORMAT), ("*/run/run.json", manifest.FORMAT)]
)
def test_every_earlier_format_has_a_sample(pattern, latest):
    stored = {json.loads(file.read_text())["format"] for file in HERE.glob(pattern)}
    assert stored >= set(range(1, latest))


@pytest.mark.parametrize("name", STORED)
def test_a_stored_file_gives_the_same_numbers(name):
    if name.endswith(".toml"):
        numbers = samples.scenario_numbers(HERE / name)
    else:
        numbers = samples.model_numbers(Estimate.from_json((HERE / name).read_text()))
    # Another processor rounds differently.
    assert numbers == pytest.approx(STORED[name], rel=1e-8, abs=1e-10)


@pytest.mark.parametrize("folder", sorted(HERE.glob("*/run")), ids=lambda each: each.parent.name)
def test_a_stored_run_opens_whole(folder):
    run, stored = load_run(folder), pd.read_parquet(folder / "trials.parquet")
    pd.testing.assert_frame_equal(run.trials[stored.columns], stored)
    assert len(run.summary)
    assert run.gates
