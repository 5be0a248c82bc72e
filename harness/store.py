"""The run folder."""

import json
from pathlib import Path
from typing import Any

from ..core.errors import InputError
from ..scenarios.text import read_text
from .files import make_folder, strict_json, write_atomically
from .manifest import FORMAT
from .results import Run


def check_folder(folder: Path) -> None:
    """Refuse a folder before the work, rather than lose the work after it."""
    make_folder(folder)
    if (folder / "run.json").exists():
        _manifest(folder)  # only a run that this version understands may be replaced


def save(run: Run, folder: Path) -> None:
    write_atomically(folder / "trials.parquet", run.trials.to_parquet(index=False))
    write_atomically(folder / "exhibits.json", strict_json(run.exhibits))
    write_atomically(folder / "run.json", strict_json(run.manifest, indent=1))


def load_run(folder: Path) -> Run:
    """Open a stored run."""
    import pandas as pd

    if not (folder / "run.json").is_file():
        raise InputError(f"{folder}: not a run folder: it has no run.json")
    manifest, path = _manifest(folder), folder / "trials.parquet"
    try:
        trials = pd.read_parquet(path)
    except (OSError, ValueError) as error:
        raise InputError(f"{path}: cannot be read: {error}") from None
    return Run(manifest, trials, _document(folder / "exhibits.json"))


def _document(path: Path) -> Any:
    try:
        return json.loads(read_text(path))
    except json.JSONDecodeError as error:
        raise InputError(f"{path}: not valid JSON: {error}") from None


def _manifest(folder: Path) -> dict[str, Any]:
    path = folder / "run.json"
    manifest = _document(path)
    if not isinstance(manifest, dict) or not {"format", "scenarios"} <= manifest.keys():
        raise InputError(f"{path}: was not written by plantbench; choose another folder")
    if manifest["format"] != FORMAT:
        found = f"has format {manifest['format']!r}, but this plantbench reads {FORMAT}"
        raise InputError(f"{path}: {found}; upgrade plantbench")
    return manifest
