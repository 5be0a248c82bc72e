"""Min-max input design: the spectrum whose worst case over a range of plants is best.

See Goodwin et al., "Robust identification of process models from plant data", section 7.4.
"""

import itertools
from collections.abc import Callable, Mapping
from typing import Literal, TypeAlias

import numpy as np
import scipy

from ..core.arrays import Array
from ..core.errors import InputError, unknown
from ..core.models.linear import LinearModel, StateSpaceModel
from .spectra import Spectrum

Criterion: TypeAlias = Literal["E", "A", "D"]
#: Parameter values by name -> the plant.
Family: TypeAlias = Callable[[Mapping[str, float]], LinearModel]

_STEP = 1e-5
_TOLERANCE = 1e-4
_ROUNDS = 300
_CUTS_A_ROUND = 12
_MOST_PLANTS = 20_000


class InputDesign:
    """The open-loop inputs of unit power for a plant that is only known to lie in a box.

    An input gives the information M = Σ power Re(S* S) per sample at unit noise variance, where
    S = θ ∂G/∂θ / H is the sensitivity to relative changes of the parameters, and H is the model's
    noise filter. What the noise itself tells about θ is left out.

    Parameters
    ----------
    family : function of a mapping from parameter name to value
        Returns a linear model with one input and any number of outputs.
    ranges : mapping of name to (low, high)
        The unknown parameters. Equal ends give the classical design for one nominal plant.
    points : int, optional
        The plants along each range, ends included; spaced logarithmically if `relative`. By
        default about 200 in all.
    criterion : "E", "A" or "D"
        The cost of one plant: the largest, the mean or the geometric mean of M^-1's eigenvalues.
    relative : bool
        Whether errors count in proportion to the parameter, which then cannot be 0.

    Examples
    --------
    The best input for one first-order plant is a sine at its corner frequency.

    >>> from plantbench.core.models.continuous import ContinuousModel
    >>> def lag(values):
    ...     return ContinuousModel(num=[1.0], den=[1 / values["corner"], 1.0])
    >>> design = InputDesign(lag, {"corner": (2.0, 2.0)})
    >>> best = design.optimum(0.2, 20.0)
    >>> best.omega.round(3), round(design.cost(best), 3)
    (array([2.]), 4.0)
    """

    def __init__(
        self,
        family: Family,
        ranges: Mapping[str, tuple[float, float]],
        points: int | None = None,
        criterion: Criterion = "E",
        relative: bool = True,
    ) -> None:
        if criterion not in ("E", "A", "D"):
            raise InputError(unknown(criterion, "EAD", "criterion"))
        self.criterion, self.names = criterion, tuple(ranges)
        self.plants = _grid(ranges, points, relative)
        """The parameter values, shape (plants, parameters)."""
        scales = np.abs(self.plants) if relative else np.ones_like(self.plants)
        sizes = np.abs(self.plants).max(axis=0)
        steps = _STEP * (scales if relative else scales * np.where(sizes, sizes, 1.0))
        self._factors = scales / (2 * steps)

        def model(values: Array) -> LinearModel:
            found = family(dict(zip(self.names, values.tolist(), strict=True)))
            if not isinstance(found, LinearModel) or found.shape[1] != 1:
                raise InputError("input design needs a linear model with one input")
            return found

        self._noise = [_noise_filter(model(values)) for values in self.plants]
        self._neighbours = [
            [(model(values + move), model(values - move)) for move in np.diag(step)]
            for values, step in zip(self.plants, steps, strict=True)
        ]

    def costs(self, spectrum: Spectrum) -> Array:
        """The cost for each of `plants`; inf where the input does not identify the plant.

        Parameters
        ----------
        spectrum : Spectrum
            The input, as `optimum` or `band_limited_spectrum` gives it.
        """
        information = _information(self._sensitivities(spectrum.omega), spectrum.power)
        with np.errstate(divide="ignore"):
            return np.asarray(1 / _merit(information, self.criterion)[0])

    def cost(self, spectrum: Spectrum) -> float:
        """The cost in the worst case.

        Parameters
        ----------
        spectrum : Spectrum
            The input, as `optimum` or `band_limited_spectrum` gives it.
        """
        return float(self.costs(spectrum).max())

    def optimum(self, low: float, high: float, lines: int = 201) -> Spectrum:
        """The input of least worst-case cost, from log-spaced candidates in a band (rad/s).

        It maximises t subject to 1/cost ≥ t for every plant. With one parameter that is a linear
        programme as it stands. With more, 1/cost is concave in the powers, and its tangent planes
        are added until the answer is within 0.01% of the programme's bound.

        Parameters
        ----------
        low, high : float
            The ends of the band in rad/s.
        lines : int
            The number of candidate frequencies.
        """
        if not 0 < low < high < np.inf or lines < 2:
            raise InputError(
                f"expected 0 < low < high and 2 lines or more, found {low, high, lines}"
            )
        omega = np.geomspace(low, high, lines)
        sensitivities = self._sensitivities(omega)
        power = np.full(lines, 1 / lines)
        merit, slopes = _merit(_information(sensitivities, power), self.criterion)
        if not merit.all():
            plant = dict(zip(self.names, self.plants[merit.argmin()].tolist(), strict=True))
            raise InputError(f"no input in this band tells the parameters apart at {plant}")
        unit, cuts, wanting = merit.min(), np.zeros((0, lines)), np.arange(len(merit))
        best, attained = power, unit
        for _ in range(_ROUNDS):
            if len(self.names) > 1:
                wanting = wanting[np.argsort(merit[wanting])[:_CUTS_A_ROUND]]
            rows = sensitivities[wanting]
            tangents = np.einsum("kwoi,kij,kwoj->kw", rows.conj(), slopes[wanting], rows).real
            cuts = np.vstack([cuts, tangents / unit])
            power, bound = _most_even(cuts)
            merit = _merit(_information(sensitivities, power), self.criterion)[0]
            if merit.min() > attained:
                best, attained = power, merit.min()
            if attained >= (1 - _TOLERANCE) * bound * unit:
                return self._merged(omega, best, attained)
            # The programme's own answer may be singular; next to it the tangent is defined.
            nearby = (1 - _TOLERANCE / 4) * power + _TOLERANCE / 4 * best
            slopes = _merit(_information(sensitivities, nearby), self.criterion)[1]
            wanting = np.flatnonzero(merit < (1 - _TOLERANCE) * bound * unit)
        raise InputError(
            f"the design did not converge in {_ROUNDS} rounds; use fewer parameters or points"
        )

    def _merged(self, omega: Array, power: Array, attained: float) -> Spectrum:
        """A line between two candidates comes out split over both. Join them if that is as good."""
        used = np.flatnonzero(power > 1e-7)
        groups = np.split(used, np.flatnonzero(np.diff(used) > 1) + 1)
        centres = [np.exp(np.average(np.log(omega[each]), weights=power[each])) for each in groups]
        joined = Spectrum(centres, [power[each].sum() for each in groups])
        if self.cost(joined) * attained <= 1 + 10 * _TOLERANCE:
            return joined
        return Spectrum(omega[used], power[used])

    def _sensitivities(self, omega: Array) -> Array:
        """S, shape (plants, frequencies, outputs, parameters)."""
        found = []
        for pairs, factors, noise in zip(self._neighbours, self._factors, self._noise, strict=True):
            changes = [
                up.frequency_response(omega) - down.frequency_response(omega) for up, down in pairs
            ]
            rows = np.concatenate(changes, axis=2) * factors
            found.append(
                rows if noise is None else np.linalg.solve(noise.frequency_response(omega), rows)
            )
        if not np.isfinite(found).all():
            raise InputError("a plant in the range has a pole at one of the frequencies")
        return np.array(found)


def _grid(ranges: Mapping[str, tuple[float, float]], points: int | None, relative: bool) -> Array:
    if not ranges:
        raise InputError("ranges: name at least one unknown parameter")
    for name, (low, high) in ranges.items():
        if not -np.inf < low <= high < np.inf:
            raise InputError(f"{name}: expected [low, high] with low <= high, found {[low, high]}")
        if relative and low <= 0 <= high:
            raise InputError(f"{name}: a range that holds 0 has no relative error; unset relative")
    wide = sum(low < high for low, high in ranges.values())
    count = max(round(201 ** (1 / max(wide, 1))), 2) if points is None else points
    if count < 2 or count**wide > _MOST_PLANTS:
        raise InputError(
            f"points: expected 2 or more, and {_MOST_PLANTS} plants at most; found {count}^{wide}"
        )
    space = np.geomspace if relative else np.linspace
    axes = [space(low, high, count if low < high else 1) for low, high in ranges.values()]
    return np.array(list(itertools.product(*axes)))


def _noise_filter(model: LinearModel) -> StateSpaceModel | None:
    """H; None where it is 1."""
    system = model.state_space()
    if not system.k.any():
        return None
    return StateSpaceModel(a=system.a, b=system.k, c=system.c, d=np.eye(len(system.c)), dt=model.dt)


def _information(sensitivities: Array, power: Array) -> Array:
    used = power > 0
    rows = sensitivities[:, used] * np.sqrt(power[used])[:, None, None]
    return np.asarray(np.einsum("kwoi,kwoj->kij", rows.conj(), rows).real)


def _merit(information: Array, criterion: Criterion) -> tuple[Array, Array]:
    """1/cost of each M, which is 0 for a singular one, and its derivative by M."""
    values, vectors = np.linalg.eigh(information)
    regular = values[:, 0] > 1e-13 * values[:, -1]
    values = np.where(regular[:, None], values, 1.0)
    size = values.shape[1]
    if criterion == "E":
        merit, weights = values[:, 0], np.broadcast_to(np.eye(1, size), values.shape)
    elif criterion == "A":
        merit = 1 / np.mean(1 / values, axis=1)
        weights = (merit[:, None] / values) ** 2 / size
    else:
        merit = np.exp(np.mean(np.log(values), axis=1))
        weights = merit[:, None] / values / size
    return merit * regular, np.einsum("kil,kl,kjl->kij", vectors, weights, vectors)


def _most_even(cuts: Array) -> tuple[Array, float]:
    """The powers that maximise the least of cuts @ power, and that value."""
    count, lines = cuts.shape
    found = scipy.optimize.linprog(
        -np.eye(1, lines + 1, lines)[0],
        A_ub=np.hstack([-cuts, np.ones((count, 1))]),
        b_ub=np.zeros(count),
        A_eq=np.append(np.ones(lines), 0.0)[None],
        b_eq=[1.0],
    )
    if not found.success:
        raise InputError(f"the linear programme failed: {found.message}")
    return np.maximum(found.x[:-1], 0.0), float(found.x[-1])
