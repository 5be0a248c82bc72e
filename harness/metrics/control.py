"""Scores for what a model is for: the controller that is designed on it."""

import warnings

import numpy as np
import scipy

from ...core.arrays import Array
from ...core.errors import InputError, PlantbenchWarning, SettingError
from ...core.maths.scaling import Scaling
from ...core.models.linear import LinearModel
from ...core.record import Record
from ...core.settings import NonNegative, Positive
from ...design.regulator import SENSOR_NOISE, Regulator, lqg_regulator
from ...design.solvents import Form, Side, block_solvents, solvent_gain
from .base import Metric, Outcome


class Designed(Metric):
    """A score of an LQG design, with every signal in units of its spread in the record."""

    usual = False

    effort: Positive = 1.0
    """The weight of the inputs against that of the outputs; more is milder."""
    disturbance: NonNegative = 0.1
    """The white disturbance that the observer expects at the inputs, as a share of their spread."""

    def regulator(
        self, model: LinearModel, record: Record, feedback: Array | None = None
    ) -> Regulator:
        return lqg_regulator(model, *_spreads(record), self.effort, self.disturbance, feedback)


def _spreads(record: Record) -> tuple[Array, Array]:
    u, y = (Scaling.of([signal], centred=True).spread for signal in (record.u, record.y))
    return u, y


def _models(outcome: Outcome) -> tuple[LinearModel, LinearModel] | None:
    """The estimate and the true plant, if both are linear models at one period."""
    model, plant = outcome.linear, outcome.evidence.truth.model
    if model is None or plant is None or model.dt != plant.dt:
        return None
    return model.state_space(), plant


class ControlCost(Designed):
    """What an LQG design on the estimate costs on the true plant, over a design on the truth.

    The cost is the stationary mean of |y|² + `effort` |u|² under the plant's own noise and the
    `disturbance`, with every signal in units of its spread in the record. 1 is the least. An
    unstable loop, or a design that cannot be made, scores infinity. A nonlinear plant is judged by
    its linearisation.
    """

    kind = "control_cost"
    better = "lower"

    def score(self, outcome: Outcome) -> float | None:
        if (models := _models(outcome)) is None:
            return None
        (model, plant), record = models, outcome.evidence.record
        try:
            least = self._cost(self.regulator(plant, record), plant, record)
        except InputError:  # nothing can be designed for this plant, whatever the estimate
            return None
        try:
            return (
                self._cost(self.regulator(model, record), plant, record) / least if least else None
            )
        except InputError as error:
            warnings.warn(f"no lqg design: {error}", PlantbenchWarning, stacklevel=1)
            return np.inf

    def _cost(self, regulator: Regulator, plant: LinearModel, record: Record) -> float:
        real, (u, y), loop = plant.state_space(), _spreads(record), regulator.loop(plant)
        if np.abs(np.linalg.eigvals(loop)).max() >= 1:
            return np.inf
        observer, feedback = regulator.observer, regulator.feedback
        noise = np.vstack([real.k, observer])
        variance = np.atleast_2d(0.0 if real.noise_variance is None else real.noise_variance)
        load = self.disturbance * u * np.vstack([real.b, observer @ real.d])
        sensor = SENSOR_NOISE * y * np.vstack([np.zeros_like(real.k), observer])
        variance = variance * np.eye(len(y)) if variance.size == 1 else variance
        drive = noise @ variance @ noise.T + load @ load.T + sensor @ sensor.T
        outputs = np.hstack([real.c, -real.d @ feedback]) / y[:, None]
        inputs = np.hstack([np.zeros_like(real.b.T), feedback]) / u[:, None]
        weights = outputs.T @ outputs + self.effort * inputs.T @ inputs
        return float(np.sum(weights * scipy.linalg.solve_discrete_lyapunov(loop, drive)))


class ClosedLoopStable(Designed):
    """1 where feedback and a Kalman observer, designed on the estimate, stabilise the true plant.

    ``closed_loop_stable:lqg`` uses linear-quadratic feedback, with every signal in units of its
    spread in the record. ``closed_loop_stable:solvents`` assigns `poles` by block solvents, for
    models that have that many states. A design that cannot be made scores 0, with a warning. A
    nonlinear plant is judged by its linearisation.
    """

    kind = "closed_loop_stable"
    better = "higher"

    poles: tuple[float | tuple[float, float], ...] = ()
    """In the z-plane; a complex one as [real, imaginary], and its conjugate as well."""
    form: Form = "controllable"
    """The solvents' form."""
    side: Side = "right"
    """Right or left solvents."""

    def check(self) -> None:
        if (np.abs(self._poles) >= 1).any():
            raise SettingError("poles", "must lie inside the unit circle, as the model is discrete")
        if self.poles:
            block_solvents(self._poles, 1)

    @property
    def _poles(self) -> Array:
        return np.array([complex(*np.ravel(pole)) for pole in self.poles])

    def score(self, outcome: Outcome) -> dict[str, float]:
        if (models := _models(outcome)) is None:
            return {}
        system, plant = models[0].state_space(), models[1]
        scores = {}
        for design in ["lqg", "solvents"][: 2 if len(self.poles) == len(system.a) else 1]:
            try:
                gain = None
                if design == "solvents":
                    solvents = block_solvents(self._poles, system.shape[1], self.form, self.side)
                    gain = solvent_gain(system.a, system.b, solvents, self.side)
                regulator = self.regulator(system, outcome.evidence.record, gain)
                stable = np.abs(regulator.poles(plant)).max() < 1
            except InputError as error:
                warnings.warn(f"no {design} design: {error}", PlantbenchWarning, stacklevel=1)
                stable = False
            scores[f"{self.kind}:{design}"] = float(stable)
        return scores
