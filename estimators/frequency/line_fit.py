"""Transfer functions fitted at the excited lines.

See Goodwin, Agüero, Welsh, Adams, Yuz and Rojas, "Robust identification of process models from
plant data", sections 2 and 10.
"""

from collections.abc import Sequence
from dataclasses import replace
from typing import Literal

import numpy as np

from ...core.arrays import Array
from ...core.errors import (
    EstimationError,
    NotApplicableError,
)
from ...core.findings import warn
from ...core.maths.regression import inverse_gram
from ...core.models.frequency_response import FrequencyResponse
from ...core.models.linear import LinearModel
from ...core.models.polynomial import PolynomialModel
from ...core.models.stacked import StackedModel
from ...core.record import Record
from ...core.settings import Count, NonNegative, Order
from ..base import Estimator, Lags, Table
from ..numerics.delays import Delays
from ..numerics.search import Minimum
from .etfe import ETFE, Frequencies
from .level import fitted_offset
from .lines import excited_lines
from .rational import Likelihood, Spectra, best_minimum, in_shift

# The ratio of losses that noise on a few lines does not explain.
_MUCH_WORSE = 10

# The lines for an input without any: how many, and the cycles of the lowest in a record.
_GRID, _FEWEST_CYCLES = 40, 5


class LineFit(Estimator[LinearModel]):
    """Fits B/F to each element of the ETFE, at the excited lines alone.

    Feedback cannot draw it to -1/C, as long as the excitation outweighs the noise at those lines.
    Each line counts by the input power that the element had to itself. One output gives a
    polynomial model. Several give a state-space model, and ``details["outputs"]`` holds each
    output's polynomials.
    """

    kind = "line-fit"

    frequencies: Literal["excited"] | Frequencies = "excited"
    """The lines of a periodic reference, or a list in rad/s."""
    skip: NonNegative | None = None
    """The seconds left for the start to die away; a fifth of the record or a period if left out."""
    poles: Order = 2
    """The order of each F."""
    nb: Count = 2
    """The number of terms in each B."""
    delays: Delays = (1, 1)
    """[lowest, highest] lag `nk` of the first input term; each element takes its best."""
    integrator: bool = False
    """Whether every element also has the pole A = 1 - q^-1."""
    stable: bool = True
    """Whether F is kept stable."""
    offset: bool = True
    """Whether to fit a constant."""
    max_iterations: Count = 200
    """The most Levenberg-Marquardt steps from one start value."""

    def settings_for(self, order: int, delays: Lags, record: Record) -> Table:
        table: Table = {"poles": order, "nb": order, "delays": (min(delays), max(delays))}
        try:
            excited_lines([record], self.skip, self.label)
        except (NotApplicableError, EstimationError):  # no lines stand out, so it takes a grid
            period = max(len(record) // _FEWEST_CYCLES, 8)
            harmonics = np.unique(np.geomspace(1, 0.45 * period, _GRID).astype(int))
            table["frequencies"] = 2 * np.pi * harmonics / period / record.dt
        return table

    def _fit(self, records: Sequence[Record]) -> LinearModel:
        etfe = ETFE(frequencies=self.frequencies, skip=self.skip, name=self.label).fit(records)
        unknowns = self.poles + self.nb + (self.delays[1] > self.delays[0])
        if 2 * len(etfe.omega) < unknowns:
            raise NotApplicableError(
                f"{self.label} needs {-(-unknowns // 2)} excited lines for these orders, and has "
                f"{len(etfe.omega)}"
            )
        rows = [self._output(etfe, records, index) for index in range(etfe.shape[0])]
        if len(rows) == 1:
            return replace(rows[0], details={"etfe": etfe})
        system = StackedModel(parts=rows).state_space()
        return replace(system, details={"etfe": etfe, "outputs": tuple(rows)})

    def _output(
        self, etfe: FrequencyResponse, records: Sequence[Record], output: int
    ) -> PolynomialModel:
        paths = [self._element(etfe, output, index) for index in range(etfe.shape[1])]
        b, f, nk = zip(*paths, strict=True)
        model = PolynomialModel(
            a=np.array([1.0, -1.0] if self.integrator else [1.0]), b=b, f=f, nk=nk, dt=etfe.dt,
            operating_input=np.asarray(etfe.operating_input) if self.offset else None,
        )  # fmt: skip
        return replace(model, offset=fitted_offset(model, records, output) if self.offset else None)

    def _element(self, etfe: FrequencyResponse, row: int, column: int) -> tuple[Array, Array, int]:
        """B, F and the lag of one element."""
        angle, weights = etfe.omega * etfe.dt, np.sqrt(etfe.details["weights"][:, column])
        weights = weights / weights.max()
        y = weights * etfe.response[:, row, column]
        scale = np.abs(y).max() or 1.0
        u = weights / -np.expm1(-1j * angle) if self.integrator else weights
        costs = {
            lag: Likelihood(
                Spectra(angle, u * np.exp(-1j * lag * angle), y / scale), self.poles, self.nb
            )
            for lag in range(self.delays[0], self.delays[1] + 1)
        }
        found = {lag: self._search(cost) for lag, cost in costs.items()}
        lag = min(found, key=lambda lag: found[lag][1].loss)
        (free, best), cost = found[lag], costs[lag]
        path = f"from input {column + 1} to output {row + 1}"
        if best.loss > _MUCH_WORSE * free.loss + 1e-12:
            warn(
                "limit",
                f"an unstable model {path} fits far better",
                "set stable = false, or integrator",
            )
        best.warn_if_unfinished()
        if inverse_gram(best.sensitivities)[1].any():
            warn("excitation", f"the lines do not determine the model {path}", "lower the orders")
        b = np.r_[np.zeros(lag), scale * in_shift(best.theta[cost.b])]
        return b, in_shift(np.r_[1.0, best.theta[cost.p]]), lag

    def _search(self, cost: Likelihood) -> tuple[Minimum, Minimum]:
        """The best fit, and the best that is allowed."""
        free = best_minimum(cost, cost.starts(), self.max_iterations)
        if not self.stable or np.array_equal(cost.stable(free.theta), free.theta):
            return free, free
        starts = (cost.stable(start, reflect=True) for start in (free.theta, *cost.starts()))
        return free, best_minimum(cost, starts, self.max_iterations, cost.stable)
