"""Trials, scores, gates and stored runs."""

from .comparison import compare
from .conformance.suite import check
from .identification.procedure import identify
from .metrics.base import Metric
from .results import Run
from .runner import run
from .storage.store import load_run
from .stressing.campaign import stress

__all__ = ["Metric", "Run", "check", "compare", "identify", "load_run", "run", "stress"]
