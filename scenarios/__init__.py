"""Scenario files, bundled suites and measured records."""

from .loading import load
from .scenario import Scenario

__all__ = ["Scenario", "load"]
