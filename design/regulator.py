"""Output feedback designed on a model, and what it does to the real plant."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from ..core.arrays import Array, frozen
from ..core.errors import InputError
from ..core.maths.riccati import kalman_gain, regulator_gain
from ..core.models.linear import LinearModel, StateSpaceModel

#: What the observer expects at each output beside the model's noise, as a share of its spread.
SENSOR_NOISE = 0.01


@dataclass(frozen=True, eq=False)
class Regulator:
    """u = -feedback x, where x+ = A x + B u + observer (y - C x - D u) runs on the model."""

    model: StateSpaceModel
    feedback: Array
    observer: Array

    def poles(self, plant: LinearModel) -> Array:
        """Of the loop round a plant; it is stable if all lie inside the unit circle."""
        return np.linalg.eigvals(self.loop(plant))

    def loop(self, plant: LinearModel) -> Array:
        """The loop's transition matrix, for the plant's state followed by the observer's."""
        real, model = plant.state_space(), self.model
        if real.shape != model.shape or not model.runs_at(real.dt):
            raise InputError(
                f"the plant has shape {real.shape} and dt = {real.dt:g} s, the model "
                f"{model.shape} and {model.dt:g} s"
            )
        driven = model.b + self.observer @ (real.d - model.d)
        own = model.a - self.observer @ model.c - driven @ self.feedback
        return np.block([[real.a, -real.b @ self.feedback], [self.observer @ real.c, own]])


def lqg_regulator(
    model: LinearModel,
    input_spread: ArrayLike = 1.0,
    output_spread: ArrayLike = 1.0,
    effort: float = 1.0,
    disturbance: float = 0.1,
    feedback: ArrayLike | None = None,
) -> Regulator:
    """Linear-quadratic feedback with a Kalman observer, on the model's state-space form.

    With each signal in units of its spread, the feedback minimises Σ |y|² + `effort` |u|², unless
    another `feedback` is given. The observer expects the model's own noise, white noise of size
    `disturbance` at the inputs, and 0.01 more at the outputs. Without the disturbance, a model with
    no noise dynamics would never look at y.

    Parameters
    ----------
    model : LinearModel
        Of the plant, with at least one state.
    input_spread : float, or array of shape (inputs,)
        Each input's usual size, in its own units.
    output_spread : float, or array of shape (outputs,)
        Each output's usual size, in its own units.
    effort : float
        The weight of the inputs against the outputs.
    disturbance : float
        The standard deviation of the noise at each input, as a share of its spread.
    feedback : array of shape (inputs, states), optional
        The F of u = -F x for the state of ``model.state_space()``, in place of the optimal one.
    """
    system = model.state_space()
    (outputs, inputs), order = system.shape, len(system.a)
    u, y = _spread(input_spread, inputs, "input"), _spread(output_spread, outputs, "output")
    if not (order and effort > 0 and disturbance >= 0):
        raise InputError(
            "expected a model with states, effort > 0 and disturbance ≥ 0; found order "
            f"{order}, {effort:g} and {disturbance:g}"
        )
    # The Riccati solver needs states of like size: as large as inputs and noise make them.
    drive = np.hstack([system.b * u, system.k * y])
    reach = [np.linalg.matrix_power(system.a, power) @ drive for power in range(order)]
    x = np.linalg.norm(np.hstack(reach), axis=1)[:, None]
    x[x == 0] = 1
    a, b, k = system.a * x.T / x, system.b * u / x, system.k * y / x
    c, d = system.c * x.T / y[:, None], system.d * u / y[:, None]
    variance = np.atleast_2d(0.0 if system.noise_variance is None else system.noise_variance)
    noise, load = np.vstack([k, np.eye(outputs)]), disturbance * np.vstack([b, d])
    covariance = noise @ (variance / np.outer(y, y)) @ noise.T + load @ load.T
    covariance[order:, order:] += SENSOR_NOISE**2 * np.eye(outputs)
    weights = np.hstack([c, d]).T @ np.hstack([c, d]) + np.diag([0] * order + [effort] * inputs)
    try:
        observer = x * kalman_gain(a, c, covariance) / y
        gain = u[:, None] * regulator_gain(a, b, weights) / x.T if feedback is None else feedback
    except ValueError as error:
        raise InputError(f"no regulator stabilises this model ({error})") from None
    gain = frozen(gain, "feedback", ndmin=2)
    if gain.shape != (inputs, order):
        raise InputError(f"feedback: expected shape {(inputs, order)}, found {gain.shape}")
    return Regulator(system, gain, observer)


def _spread(values: ArrayLike, count: int, side: str) -> Array:
    spread = frozen(values, f"{side}_spread")
    if spread.shape not in ((1,), (count,)) or not (spread > 0).all():
        raise InputError(f"{side}_spread: expected 1 or {count} positive values, found {spread}")
    return np.broadcast_to(spread, count)
