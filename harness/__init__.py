"""Trials, scores, gates and stored runs."""

from .results import Run
from .runner import run

__all__ = ["Run", "run"]
