"""The Cramér-Rao bound of a linear plant with Gaussian noise, in open and closed loop."""

import numpy as np
from numpy.typing import ArrayLike

from ..core.arrays import Array, columns
from ..core.control_law import ControlLaw
from ..core.errors import InputError
from ..core.maths.filtering import filtered
from ..core.maths.polynomials import is_stable, multiply
from ..core.models.polynomial import PolynomialModel


def information_matrix(
    plant: PolynomialModel,
    reference: ArrayLike,
    reference_variance: ArrayLike = 0.0,
    controller: ControlLaw | None = None,
    *,
    known_start: bool = True,
) -> Array:
    """The Fisher information about `plant.parameters` in one experiment that starts from rest.

    It is the sum over the samples of E[ψψ'] / σ², where ψ is the derivative of the prediction
    error. Each ψ is a linear response to the reference and the noise, so the expectation is exact.

    Parameters
    ----------
    plant : PolynomialModel
        With its `noise_variance`. An `offset` that is not None counts as unknown.
    reference : array of shape (samples,) or (samples, inputs)
        The known part of the reference; in open loop, of the input.
    reference_variance : float, or one for each input
        The variance of white noise added to it, in its units squared.
    controller : ControlLaw, optional
        Closes the loop round a plant with one input. It must have no limits.
    known_start : bool
        Whether the estimator is told that the plant starts from rest. If not, whatever another
        initial state could explain as well, such as the jump to an operating point, is lost.

    Examples
    --------
    >>> plant = PolynomialModel(b=[0, 2.0], noise_variance=0.5)
    >>> information_matrix(plant, np.zeros(101), reference_variance=1.0)
    array([[200.]])
    """
    return _information(plant, reference, reference_variance, controller, True, known_start)


def _information(
    plant: PolynomialModel,
    reference: ArrayLike,
    reference_variance: ArrayLike,
    controller: ControlLaw | None,
    with_noise: bool,
    known_start: bool = True,
) -> Array:
    r = columns(reference, "reference")
    samples, inputs = r.shape
    _check(plant, inputs, controller)
    variance = float(np.squeeze(plant.noise_variance or 0.0))
    silence, pulse = np.zeros(samples), np.eye(1, samples)[0]
    known = _sensitivities(plant, controller, r, silence, plant.offset or 0.0)
    if plant.offset is not None:
        known = np.vstack([known, filtered(plant.d, plant.c, np.ones(samples))])
    if not known_start:
        basis = _transients(plant, samples)
        known = known - known @ basis @ basis.T
    information: Array = known @ known.T
    # White noise that enters at every sample adds each lag of its pulse response as often as
    # that lag fits into the record.
    sources = [(variance * with_noise, np.zeros_like(r), pulse)]
    for index, power in enumerate(np.broadcast_to(np.asarray(reference_variance), inputs)):
        sources.append((power, np.outer(pulse, np.eye(inputs)[index]), silence))
    for power, drive, noise in sources:
        if power:
            rows = _sensitivities(plant, controller, drive, noise, 0.0)
            information[: len(rows), : len(rows)] += (
                power * (rows * np.arange(samples, 0, -1)) @ rows.T
            )
    return information / variance


def _transients(plant: PolynomialModel, samples: int) -> Array:
    """An orthonormal basis, a column each, of what an initial state adds to the errors."""
    memory = max(len(plant.a), *map(len, plant.b)) + len(plant.d) - 2
    poles = multiply(*plant.f)
    pulses = np.eye(max(memory, len(plant.c) - 1) + len(poles) - 1, samples)
    return np.asarray(np.linalg.qr(filtered(np.ones(1), multiply(plant.c, poles), pulses).T)[0])


def cramer_rao_bound(
    plant: PolynomialModel,
    reference: ArrayLike,
    reference_variance: ArrayLike = 0.0,
    controller: ControlLaw | None = None,
) -> Array:
    """The least covariance of an unbiased estimate: the inverse of `information_matrix`.

    Parameters
    ----------
    plant : PolynomialModel
        With its `noise_variance`. An `offset` that is not None counts as unknown.
    reference : array of shape (samples,) or (samples, inputs)
        The known part of the reference; in open loop, of the input.
    reference_variance : float, or one for each input
        The variance of white noise added to it, in its units squared.
    controller : ControlLaw, optional
        Closes the loop round a plant with one input. It must have no limits.
    """
    return invert_information(information_matrix(plant, reference, reference_variance, controller))


def plant_information(
    plant: PolynomialModel,
    reference: ArrayLike,
    reference_variance: ArrayLike = 0.0,
    controller: ControlLaw | None = None,
) -> tuple[Array, Array]:
    """The inverse covariance of A, B and F when C, D and the offset are unknown, and its floor.

    The floor is what the reference alone contributes, and holds however many parameters the noise
    model has. It is Lemma 4 of Goodwin et al., "Robust identification of process models from
    plant data".

    Parameters
    ----------
    plant : PolynomialModel
        With its `noise_variance`. An `offset` that is not None counts as unknown.
    reference : array of shape (samples,) or (samples, inputs)
        The known part of the reference; in open loop, of the input.
    reference_variance : float, or one for each input
        The variance of white noise added to it, in its units squared.
    controller : ControlLaw, optional
        Closes the loop round a plant with one input. It must have no limits.
    """
    own = np.array([role == "response" for role in plant.roles.values()])

    def marginal(with_noise: bool) -> Array:
        whole = _information(plant, reference, reference_variance, controller, with_noise)
        norms = np.sqrt(np.diag(whole))
        norms[norms < 1e-100] = np.inf  # a parameter that this source does not reach
        cross, other = whole[own][:, ~own] / norms[~own], (whole / norms / norms[:, None])[~own]
        lost = cross @ np.linalg.pinv(other[:, ~own], hermitian=True) @ cross.T
        return np.asarray(whole[own][:, own] - lost)

    return marginal(True), marginal(False)


def invert_information(information: Array) -> Array:
    """The inverse. Raises `InputError` if the experiment does not identify the parameters."""
    norms = np.sqrt(np.diag(information))
    if norms.min() < 1e-100 or np.linalg.eigvalsh(information / norms / norms[:, None])[0] < 1e-13:
        raise InputError("the information matrix is singular: the experiment excites too little")
    bound: Array = np.linalg.inv(information / norms / norms[:, None]) / norms / norms[:, None]
    return bound


def _check(plant: PolynomialModel, inputs: int, controller: ControlLaw | None) -> None:
    if inputs != len(plant.b):
        raise InputError(f"the plant has {len(plant.b)} input(s), the reference {inputs}")
    if not plant.noise_variance:
        raise InputError("the bound needs a plant with a noise_variance above 0")
    if not all(is_stable(polynomial) for polynomial in (plant.c, *plant.f)):
        raise InputError("the bound needs a stable predictor, but C or F has an unstable root")
    if controller is not None and (inputs != 1 or controller.limits is not None):
        raise InputError("the closed-loop bound needs one input and a controller without limits")


def _sensitivities(
    plant: PolynomialModel, controller: ControlLaw | None, r: Array, e: Array, offset: float
) -> Array:
    """ψ for a, each b, each f, c and d, up to a common sign, when r and e drive the loop."""
    v = filtered(plant.c, plant.d, e)
    if controller is None:
        u = list(r.T)
        w = [filtered(b, f, each) for b, f, each in zip(plant.b, plant.f, u, strict=True)]
        y = filtered(np.ones(1), plant.a, sum(w) + v + offset)
    else:
        a, b, f, num, den = plant.a, plant.b[0], plant.f[0], controller.num, controller.den
        loop = controller.characteristic(b, multiply(a, f))
        if not is_stable(loop, 1 + 1e-5):
            raise InputError("the bound needs a stable closed loop")
        ahead = controller.on_reference / loop[0]
        num, den, loop = num / loop[0], den / loop[0], loop / loop[0]
        y = filtered(multiply(b, ahead), loop, r[:, 0]) + filtered(
            multiply(f, den), loop, v + offset
        )
        u = [
            filtered(multiply(a, f, ahead), loop, r[:, 0])
            - filtered(multiply(f, num), loop, v + offset)
        ]
        w = [filtered(b, f, u[0])]
    paths = [np.convolve(plant.c, f) for f in plant.f]
    terms = [(-filtered(plant.d, plant.c, y), range(1, len(plant.a)))]
    for path, each, b, nk in zip(paths, u, plant.b, plant.nk, strict=True):
        terms.append((filtered(plant.d, path, each), range(nk, len(b))))
    for path, each, f in zip(paths, w, plant.f, strict=True):
        terms.append((-filtered(plant.d, path, each), range(1, len(f))))
    terms.append((filtered(np.ones(1), plant.c, e), range(1, len(plant.c))))
    terms.append((-filtered(np.ones(1), plant.c, v), range(1, len(plant.d))))
    rows = [np.pad(signal, (lag, 0))[: len(e)] for signal, lags in terms for lag in lags]
    return np.array(rows).reshape(len(rows), len(e))
