"""The package is described in pyproject.toml."""

import shutil
from pathlib import Path

from setuptools import setup

# setuptools would ship the deleted modules of an earlier build, and the registries load them all.
if (stale := Path(__file__).parent / "build" / "lib").exists():
    shutil.rmtree(stale)

setup()
