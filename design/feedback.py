"""What feedback does to an experiment: the room that it makes, and the bias that it causes.

See Goodwin et al., "Robust identification of process models from plant data", sections 7.3 to 9.1.
The loop is u = controller (r - y), for a plant with one input.
"""

from dataclasses import dataclass, replace

import numpy as np
import scipy
from numpy.typing import ArrayLike

from ..core.arrays import Array, frozen
from ..core.control_law import ControlLaw
from ..core.errors import InputError
from ..core.maths.polynomials import evaluate, is_stable, multiply, root_radius, stabilise
from ..core.models.polynomial import PolynomialModel

_NO_FEEDBACK = ControlLaw([0.0])


@dataclass(frozen=True, eq=False)
class EqualPowerDesign:
    """A closed-loop experiment with the output power of an open-loop one.

    Its reference is `num`/`den` times the open-loop experiment's input.
    """

    gain: float
    """μ: the information about the plant is at least this many times that of the open loop."""
    num: Array
    den: Array
    output_power: float


def equal_power_design(
    plant: PolynomialModel, controller: ControlLaw, input_variance: float
) -> EqualPowerDesign:
    """Spend on excitation the output power that the controller takes from the noise (Theorem 6).

    The open-loop experiment has a white input. The reference gives u the same spectrum, μ times
    as strong. μ is above 1 only if the controller lowers the noise's share of the output.

    Parameters
    ----------
    plant : PolynomialModel
        With one input, and with its `noise_variance`.
    controller : ControlLaw
        It must stabilise the plant, and have no limits.
    input_variance : float
        Of the open-loop experiment, in the input's units squared.
    """
    loop = _characteristic(plant, controller)
    poles = np.convolve(plant.a, plant.f[0])
    if not is_stable(np.convolve(poles, plant.d)):
        raise InputError("the plant or its noise is not stable: an open loop has no output power")
    if not 0 < input_variance < np.inf:
        raise InputError(f"input_variance: expected a positive number, found {input_variance!r}")
    lead = np.trim_zeros(controller.num, "f")
    if not lead.size or np.isclose(np.abs(np.roots(lead)), 1).any():
        raise InputError(
            "the controller blocks a frequency, where no reference can excite the loop"
        )
    shift = np.exp(-1j * _grid(poles, plant.d, loop))
    g, h, s = _responses(plant, controller, shift)
    variance = _noise_variance(plant)
    signal = input_variance * np.mean(np.abs(g) ** 2)
    power = signal + variance * np.mean(np.abs(h) ** 2)
    room = power - variance * np.mean(np.abs(s * h) ** 2)
    if room <= 0 or not signal:
        raise InputError(
            "under this controller the noise alone exceeds the open loop's output power"
        )
    # u/r = P A F/Q, whose magnitude has this stable inverse.
    zeros = stabilise(lead / lead[0], 1.0, reflect=True)
    scale = np.sqrt(room / signal) * np.linalg.norm(zeros) / np.linalg.norm(lead)
    return EqualPowerDesign(
        float(room / signal), scale * loop, np.convolve(poles, zeros), float(power)
    )


def biased_response(
    plant: PolynomialModel,
    controller: ControlLaw,
    reference_variance: float,
    omega: ArrayLike,
    virtual: ControlLaw | None = None,
    noise: tuple[ArrayLike, ArrayLike] = ((1.0,), (1.0,)),
) -> Array:
    """The response at `omega` (rad/s) that a fit with a wrong noise model aims at.

    The reference is white, and the fit's noise model is fixed at `noise` = (C, D). Without a
    `virtual` controller this is the direct method's G + (H0 - H) Φwu/Φu (equation 59). With one it
    is the virtual closed loop's G λ - (1 - λ)/virtual (equation 73). The response is not causal,
    so a fit only approaches it: `asymptotic_model` gives the limit.
    """
    virtual = virtual or _NO_FEEDBACK
    shift = np.exp(-1j * frozen(omega, "omega") * plant.dt)
    aim, _ = _aim(plant, controller, reference_variance, virtual, noise, shift)
    return np.asarray(evaluate(virtual.den, shift) * aim / (1 - evaluate(virtual.num, shift) * aim))


def asymptotic_model(
    plant: PolynomialModel,
    controller: ControlLaw,
    reference_variance: float,
    virtual: ControlLaw | None = None,
    noise: tuple[ArrayLike, ArrayLike] = ((1.0,), (1.0,)),
) -> PolynomialModel:
    """A y = B u of the plant's own orders, as such a fit finds it in an endless record.

    It minimises the weighted distance from `biased_response` (equation 57), searching from the
    plant itself.

    Parameters
    ----------
    plant : PolynomialModel
        With one input, and with its `noise_variance`.
    controller : ControlLaw
        It must stabilise the plant, and have no limits.
    reference_variance : float
        Of the white reference, in the output's units squared.
    virtual : ControlLaw, optional
        The controller of a virtual closed loop; the direct method if left out.
    noise : pair of arrays of shape (coefficients,)
        The fit's fixed noise model (C, D), in ascending powers of q^-1.
    """
    virtual = virtual or _NO_FEEDBACK
    loops = [_characteristic(plant, controller), _characteristic(plant, virtual, "virtual")]
    shift = np.exp(-1j * _grid(*loops, plant.d, frozen(noise[0])))
    aim, weight = _aim(plant, controller, reference_variance, virtual, noise, shift)
    start = PolynomialModel(a=np.convolve(plant.a, plant.f[0]), b=plant.b, nk=plant.nk)
    num, den = evaluate(virtual.num, shift), evaluate(virtual.den, shift)

    def distance(values: Array) -> Array:
        model = start.with_values(values)
        a, b = evaluate(model.a, shift), evaluate(model.b[0], shift)
        return np.asarray(np.sqrt(weight) * (b / (a * den + b * num) - aim)).view(float)

    values = np.array(list(start.parameters.values()))
    found = scipy.optimize.least_squares(distance, values, method="lm", x_scale="jac", ftol=1e-12)
    model = replace(start.with_values(found.x), dt=plant.dt)
    fitted = virtual.characteristic(model.b[0], model.a)
    if not found.success or not is_stable(fitted):
        raise InputError("the bias is so large that the fit has no stable limit near the plant")
    return model


def _aim(
    plant: PolynomialModel,
    controller: ControlLaw,
    reference_variance: float,
    virtual: ControlLaw,
    noise: tuple[ArrayLike, ArrayLike],
    shift: Array,
) -> tuple[Array, Array]:
    """Equation 59 for the path from x = L u + P y to y, and the weight Φx/|H|² of its error."""
    if not 0 <= reference_variance < np.inf:
        raise InputError(f"reference_variance: expected 0 or more, found {reference_variance!r}")
    real = evaluate(_characteristic(plant, controller), shift)
    imagined = evaluate(_characteristic(plant, virtual, "virtual"), shift)
    if plant.b[0][0]:
        raise InputError("the bias formulas need a plant with a delay")
    laws = (controller.num, controller.den, virtual.num, virtual.den)
    num, den, virtual_num, virtual_den = (evaluate(each, shift) for each in laws)
    # The disturbance of A F y = B u + ..., which stays finite for a plant that integrates.
    push = evaluate(np.convolve(plant.f[0], plant.c), shift) / evaluate(plant.d, shift)
    from_reference = imagined * num / real
    from_noise = push * (virtual_num * den - virtual_den * num) / real
    variance = _noise_variance(plant)
    spectrum = reference_variance * np.abs(from_reference) ** 2 + variance * np.abs(from_noise) ** 2
    if not spectrum.all():
        raise InputError("nothing excites the fit's input: give the reference a variance")
    assumed = evaluate(frozen(noise[0]), shift) / evaluate(frozen(noise[1]), shift)
    bias = (virtual_den * push / imagined - assumed) * variance * from_noise.conj() / spectrum
    return evaluate(plant.b[0], shift) / imagined + bias, spectrum / np.abs(assumed) ** 2


def _characteristic(plant: PolynomialModel, law: ControlLaw, role: str = "real") -> Array:
    if len(plant.b) != 1:
        raise InputError(f"the loop needs a plant with one input, found {len(plant.b)}")
    if law.limits is not None:
        raise InputError(f"the formulas are linear, but the {role} controller has limits")
    loop = law.characteristic(plant.b[0], multiply(plant.a, plant.f[0]))
    if not is_stable(loop):
        if not law.num.any():
            raise InputError("the plant is not stable, so it needs a controller, real and virtual")
        raise InputError(f"the {role} controller does not stabilise the plant")
    return loop


def _responses(plant: PolynomialModel, law: ControlLaw, shift: Array) -> tuple[Array, Array, Array]:
    """G, H and the sensitivity."""
    poles = evaluate(np.convolve(plant.a, plant.f[0]), shift)
    h = evaluate(plant.c, shift) / evaluate(np.convolve(plant.a, plant.d), shift)
    s = poles * evaluate(law.den, shift) / evaluate(_characteristic(plant, law), shift)
    return evaluate(plant.b[0], shift) / poles, h, s


def _noise_variance(plant: PolynomialModel) -> float:
    if plant.noise_variance is None:
        raise InputError("the plant needs a noise_variance")
    return float(np.squeeze(plant.noise_variance))


def _grid(*denominators: Array) -> Array:
    """Midpoints over (0, π). Their mean is off by the slowest pole to the power 2 × count."""
    radius = max(map(root_radius, denominators))
    count = int(np.clip(12 / max(1 - radius, 1e-9), 512, 2**20))
    return (np.arange(count) + 0.5) * np.pi / count
