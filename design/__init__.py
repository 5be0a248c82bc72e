"""Design tools: what an experiment can tell, and what a model is good for."""

from .bounds import cramer_rao_bound, information_matrix

__all__ = ["cramer_rao_bound", "information_matrix"]
