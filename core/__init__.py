"""Records, models and errors: what plants, estimators and the harness have in common."""

from .control_law import ControlLaw
from .errors import (
    ConvergenceWarning,
    DivergedError,
    EstimationError,
    ExcitationWarning,
    InputError,
    NotApplicableError,
    PlantbenchError,
    PlantbenchWarning,
)
from .models.base import Estimate, Model
from .models.continuous import ContinuousModel
from .models.linear import StateSpaceModel
from .models.polynomial import PolynomialModel
from .record import Record

__all__ = [
    "ContinuousModel",
    "ControlLaw",
    "ConvergenceWarning",
    "DivergedError",
    "Estimate",
    "EstimationError",
    "ExcitationWarning",
    "InputError",
    "Model",
    "NotApplicableError",
    "PlantbenchError",
    "PlantbenchWarning",
    "PolynomialModel",
    "Record",
    "StateSpaceModel",
]
