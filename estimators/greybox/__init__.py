"""A regularised output-error fit of a model that the user writes down, and its building blocks."""

from .declaration import Parameter, Stage
from .functionals import Barrier, EqualMeans, Functional, InitialCondition, Kullback, LowerVariance

__all__ = [
    "Barrier",
    "EqualMeans",
    "Functional",
    "InitialCondition",
    "Kullback",
    "LowerVariance",
    "Parameter",
    "Stage",
]
