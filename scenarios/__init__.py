"""Scenario files, bundled suites and measured records."""

from .loading import load
from .reading.reader import read
from .scenario import Scenario

__all__ = ["Scenario", "load", "read"]
