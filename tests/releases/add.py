"""python tests/releases/add.py NAME

Has the installed plantbench write what has no sample yet into the folder NAME: a model for each
new tag, a model in a new format, and a run in a new format.
"""

import json
import re
import shutil
import sys
import tempfile
from pathlib import Path

import samples

from plantbench.core import Estimate
from plantbench.harness import run
from plantbench.scenarios import load

HERE = Path(__file__).resolve().parent


def formats(pattern):
    return {json.loads(file.read_text())["format"] for file in HERE.glob(pattern)}


def add_models(folder):
    numbers = {}
    for model in samples.models():
        text = model.to_json()
        tags = set(re.findall(samples.TAG, text))
        if tags - samples.stored_tags() or json.loads(text)["format"] not in formats(
            "*/*.model.json"
        ):
            (folder / f"{model.tag}.model.json").write_text(text)
            numbers[f"{model.tag}.model.json"] = samples.model_numbers(Estimate.from_json(text))
    if numbers:
        rows = [f"{json.dumps(name)}: {json.dumps(values)}" for name, values in numbers.items()]
        (folder / "numbers.json").write_text("{\n" + ",\n".join(rows) + "\n}\n")


def add_run(folder):
    """Of a detector, whose curves a run stores in a form of their own."""
    scenario = load("electric-furnace/furnace-lost-resistance")
    with tempfile.TemporaryDirectory() as scratch:
        written = run(scenario, seeds=1, jobs=1, out=scratch)
        if written.manifest["format"] not in formats("*/run/run.json"):
            shutil.copytree(scratch, folder / "run", ignore=shutil.ignore_patterns(".*"))


if __name__ == "__main__":
    if len(sys.argv) != 2:
        sys.exit(__doc__)
    (new := HERE / sys.argv[1]).mkdir()
    add_models(new)
    add_run(new)
