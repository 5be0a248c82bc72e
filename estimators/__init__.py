"""Record in, model out."""

from .base import Estimator
from .polynomial import ARMAX, ARX, BJ, OE
from .subspace.estimator import Subspace

__all__ = ["ARMAX", "ARX", "BJ", "OE", "Estimator", "Subspace"]
