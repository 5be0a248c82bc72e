"""Input spectra as weighted lines, and signals that have them."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from ..core.arrays import Array, frozen
from ..core.errors import InputError

_BINARY_ROUNDS = 40


@dataclass(frozen=True, eq=False, init=False)
class Spectrum:
    """Lines at `omega` (rad/s), with shares of the `power` that sum to 1; equal by default."""

    omega: Array
    power: Array

    def __init__(self, omega: ArrayLike, power: ArrayLike | None = None) -> None:
        omega = frozen(omega, "omega")
        power = np.ones_like(omega) if power is None else frozen(power, "power")
        if omega.ndim != 1 or power.shape != omega.shape:
            raise InputError(f"power: expected one value for each of {omega.size} frequencies")
        for name, values in (("omega", omega), ("power", power)):
            if not (np.isfinite(values) & (values >= 0)).all():
                raise InputError(f"{name}: expected finite values from 0, found {values!s:.80}")
        if not power.any():
            raise InputError("power: the spectrum has none")
        vars(self).update(omega=omega, power=frozen(power / power.sum()))


def band_limited_spectrum(
    low: float, high: float, exponent: float = 1.0, lines: int = 400
) -> Spectrum:
    """A density of 1/ω^exponent from `low` to `high`, as the middles of log-spaced cells.

    Parameters
    ----------
    low, high : float
        The ends of the band in rad/s.
    exponent : float
        1 gives every octave the same power, and 0 is white.
    lines : int
        The number of cells.
    """
    _check_band(low, high)
    edges = np.geomspace(low, high, lines + 1)
    return Spectrum(np.sqrt(edges[:-1] * edges[1:]), _power_between(edges, exponent))


def band_limited_noise(
    samples: int,
    dt: float,
    low: float,
    high: float,
    generator: np.random.Generator,
    exponent: float = 1.0,
    binary: bool = False,
) -> Array:
    """A signal of unit power whose density is 1/ω^exponent from `low` to `high` (rad/s).

    Each line of the record's Fourier transform gets the power of its cell, and a random phase. A
    binary signal is ±1: the signs and that spectrum are imposed in turn (van den Bos and Krol,
    "Synthesis of discrete-interval binary signals with specified Fourier amplitude spectra"),
    and some of its power remains outside the band.
    """
    _check_band(low, high)
    spacing, nyquist = 2 * np.pi / (samples * dt), np.pi / dt
    if high > nyquist * (1 + 1e-12):
        raise InputError(f"{high:g} rad/s lies above the Nyquist frequency, {nyquist:.6g} rad/s")
    if low < spacing * (1 - 1e-12):
        raise InputError(
            f"the record holds no whole cycle at {low:g} rad/s; start the band at {spacing:.6g} "
            f"rad/s, or take {int(np.ceil(2 * np.pi / (low * dt)))} samples"
        )
    # The lines at 0 and at Nyquist have no free phase, and stay empty.
    edges = np.clip((np.arange((samples - 1) // 2 + 1) + 0.5) * spacing, low, high)
    edges[-1] = high
    amplitude = np.zeros(samples // 2 + 1)
    amplitude[1 : len(edges)] = np.sqrt(_power_between(edges, exponent))
    phases = generator.uniform(0, 2 * np.pi, len(amplitude))
    signal = np.fft.irfft(amplitude * np.exp(1j * phases), samples)
    if binary:
        return _binary(signal, amplitude)
    return np.asarray(signal / np.sqrt(np.mean(signal**2)))


def _binary(signal: Array, amplitude: Array) -> Array:
    """Clipping moves power upwards, so the aim of each half octave is corrected for it."""
    groups = (2 * np.log2(np.maximum(np.arange(len(amplitude)), 1))).astype(int)
    wanted, aim = np.bincount(groups, amplitude**2), amplitude.copy()
    for _ in range(_BINARY_ROUNDS):
        lines = np.fft.rfft(np.sign(signal))
        found = np.bincount(groups, np.abs(lines) ** 2 * (amplitude > 0))
        shortfall = wanted / wanted.sum() / np.maximum(found / found.sum(), 1e-12)
        aim *= np.minimum(shortfall, 4)[groups] ** 0.1
        signal = np.fft.irfft(aim * np.exp(1j * np.angle(lines)), len(signal))
    return np.where(signal < 0, -1.0, 1.0)


def _power_between(edges: Array, exponent: float) -> Array:
    """The integral of 1/ω^exponent over each cell, up to a factor."""
    logs = np.log(edges / edges[0])
    integral: Array = logs if exponent == 1 else np.expm1((1 - exponent) * logs) / (1 - exponent)
    return np.diff(integral)


def _check_band(low: float, high: float) -> None:
    if not 0 < low < high < np.inf:
        raise InputError(f"the band needs 0 < low < high, found {low:g} and {high:g}")
