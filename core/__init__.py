"""Records, models and errors: what plants, estimators and the harness have in common."""

from .control_law import ControlLaw
from .decimation import decimate
from .errors import (
    ConvergenceWarning,
    DivergedError,
    EstimationError,
    ExcitationWarning,
    ExtrapolationWarning,
    InputError,
    NotApplicableError,
    PlantbenchError,
    PlantbenchWarning,
    ReviewWarning,
)
from .findings import Finding
from .maths.residuals import input_correlation_test, whiteness_test
from .models.base import Estimate, Model
from .models.continuous import ContinuousModel
from .models.delta import DeltaModel
from .models.diagnosis import Alarm, Diagnosis
from .models.fractions import LeftFractionModel, RightFractionModel
from .models.free_run import prediction_errors
from .models.linear import LinearModel, StateSpaceModel
from .models.polynomial import PolynomialModel
from .models.process import ProcessModel
from .models.static_maps import CustomMap
from .plots import responses  # noqa: F401 - it registers the plots with `notebook.draw`
from .record import Record

__all__ = [
    "Alarm",
    "ContinuousModel",
    "ControlLaw",
    "ConvergenceWarning",
    "CustomMap",
    "DeltaModel",
    "Diagnosis",
    "DivergedError",
    "Estimate",
    "EstimationError",
    "ExcitationWarning",
    "ExtrapolationWarning",
    "Finding",
    "InputError",
    "LeftFractionModel",
    "LinearModel",
    "Model",
    "NotApplicableError",
    "PlantbenchError",
    "PlantbenchWarning",
    "PolynomialModel",
    "ProcessModel",
    "Record",
    "ReviewWarning",
    "RightFractionModel",
    "StateSpaceModel",
    "decimate",
    "input_correlation_test",
    "prediction_errors",
    "whiteness_test",
]
