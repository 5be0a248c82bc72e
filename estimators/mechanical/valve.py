"""Backlash, stiction and a dead band, from the command and the output alone."""

import warnings
from collections.abc import Callable, Iterator, Sequence
from dataclasses import replace
from functools import cache
from itertools import combinations, product
from typing import Any, Self

import numpy as np

from ...assessment.feedback import under_feedback
from ...assessment.memo import once
from ...core.arrays import Array
from ...core.errors import SettingError
from ...core.gaps import spans
from ...core.maths.regression import inverse_gram, joined, sandwich
from ...core.maths.scaling import Scaling
from ...core.models.free_run import prediction_errors
from ...core.models.valve import FLAWS, ValveModel, moved, positions
from ...core.record import Record
from ..base import AnyEstimator, Estimator, Lags, Table
from ..numerics.search import forward_differences, minimise
from ..polynomial import BJ
from ..structure.candidates import Candidates
from ..structure.criterion import schwarz
from ..structure.witness import Witness

# The sizes from which the search starts, in standard deviations of the command.
_SIZES = np.geomspace(0.04, 2, 9)
# The times that it halves its step.
_HALVINGS = 6
# A size that a search has picked explains more by chance than a coefficient does.
_PRICE = 2
# The steps of the last search, and the shortest stretch that it takes.
_STEPS, _SHORTEST = 2, 20
# Each sample of dead time is a state, and that search takes the cube of their number.
_MOST_STATES = 200


class Valve(Estimator[ValveModel]):
    """y = G v + e, where v is the position of a valve that does not quite follow its command u.

    A search finds the backlash, stiction or dead band with which a long ARX model predicts best,
    in open or closed loop, and keeps what Schwarz's criterion supports. The valve is that of
    Choudhury, Thornhill and Shah, "Modelling valve stiction".

    Examples
    --------
    >>> u = np.random.default_rng(0).uniform(0, 10, 100).repeat(5)
    >>> y = np.convolve(positions(u[:, None], np.array([[2.0, 0, 0, 0]]))[:, 0], [0, 1, 0.5])[:500]
    >>> model = Valve(dynamics=BJ(nb=2, nf=0, nc=0, nd=0)).fit(Record(u, y))
    >>> round(model.parameters["backlash"], 3)
    2.0
    """

    kind = "valve"
    needs = ("an input",)
    takes_missing = True

    dynamics: AnyEstimator = BJ()
    """What fits G, from the valve's position."""

    def check(self) -> None:
        if self.dynamics.target != "plant":
            raise SettingError("dynamics", f"{self.dynamics.label} does not estimate the plant")

    def settings_for(self, order: int, delays: Lags, record: Record) -> Table:
        return {"dynamics": self.dynamics.at_order(order, delays, record)}

    def at_order(self, order: int, delays: Lags, record: Record) -> Self:
        return self.updated(self.settings_for(order, delays, record))

    def _fit(self, records: Sequence[Record]) -> ValveModel:
        flaws = flaws_in(records)
        best = self._behind(flaws, records)
        if flaws.any():  # play also stands in for a lag that the long ARX model lacks
            skip, feedback = min(map(len, records)) // 20, any(map(under_feedback, records))
            both = self._behind(0 * flaws, records), best
            best = min(both, key=lambda each: schwarz(each[0], records, skip, feedback))
        for each in best[1]:
            warnings.warn(each, stacklevel=2)
        return _polished(best[0], records) if best[0].flaws.any() else best[0]

    def _behind(
        self, flaws: Array, records: Sequence[Record]
    ) -> tuple[ValveModel, Sequence[Warning]]:
        fits = Candidates([moved(each, flaws) for each in records], adapting=True)
        if (fit := fits.fit(self.dynamics)) is None:
            raise fits.failures[self.dynamics]
        return ValveModel(dynamics=fit.model, flaws=flaws), fit.warnings


def _polished(model: ValveModel, records: Sequence[Record]) -> ValveModel:
    """All parameters fitted together, so that the covariance of G allows for those of the valve."""
    parts = [each[span] for each in records for span in spans(each, shortest=_SHORTEST)]
    is_open = model.dynamics.covariance is None or not model.dynamics.comparable
    if is_open or not parts or model.state_count > _MOST_STATES:
        return replace(model, dynamics=replace(model.dynamics, covariance=None))
    spread = Scaling.of([each.y for each in parts], centred=True).spread
    start = np.array(list(model.parameters.values()))

    # Where the data leave a dead time open, a step could ask for more states than memory holds.
    is_delay = np.array([role == "delay" for role in model.roles.values()])
    room = min(max(map(len, parts)) / 4, _MOST_STATES) * model.dt
    longest = np.where(is_delay, start + room, np.inf)

    def errors(values: Array) -> Array:
        trial = model.with_values(np.minimum(values, longest))
        found = ((prediction_errors(trial, x) / spread)[~np.isnan(x.y)] for x in parts)
        return joined(list(found))

    def objective(values: Array) -> tuple[Array, Callable[[], Array]]:
        return errors(values), lambda: forward_differences(errors, values, abs(start) + 1e-6).T

    best = minimise(objective, start, max_iterations=_STEPS, tolerance=1e-4)
    if not np.isfinite(best.loss):
        return replace(model, dynamics=replace(model.dynamics, covariance=None))
    influence = inverse_gram(best.sensitivities)[0] @ best.sensitivities
    own, model = (
        slice(-len(model.dynamics.parameters), None),
        model.with_values(np.minimum(best.theta, longest)),
    )
    covariance = sandwich(influence[own], best.residuals)
    return replace(model, dynamics=replace(model.dynamics, covariance=covariance))


def flaws_in(records: Sequence[Record]) -> Array:
    """As in `ValveModel`; zeros where the valves follow their commands."""
    return _flaws_in(*records)


@once
def _flaws_in(*records: Record) -> Array:
    witness = Witness(records, direct=not any(map(under_feedback, records)))
    commands = np.vstack([each.u for each in records])
    flaws = np.zeros((commands.shape[1], len(FLAWS)))

    @cache  # a compass search comes back to where it has been
    def deviance(values: bytes) -> float:
        table = np.frombuffer(values).reshape(flaws.shape)
        return witness([positions(each.u, table) for each in records])

    for own, command, spread in zip(flaws, commands.T, witness.scaling.spread, strict=True):

        def loss(values: Array, own: Array = own) -> float:
            own[:] = values
            return deviance(flaws.tobytes()) + _PRICE * np.count_nonzero(values) * witness.price

        levels = np.unique(np.nanquantile(command, np.linspace(0.05, 0.95, len(_SIZES))))
        grids = _grids(spread * _SIZES, levels)
        found = [_refined(loss, min(grid, key=loss), spread / 8) for grid in grids if grid]
        best = min([0 * own, *found], key=loss)
        if best[:2].any():  # only the steps that just pass tell stiction, so its minimum is narrow
            reaches = (best[0] / 2 + best[1]) * np.linspace(0.6, 1.6, 2 * len(_SIZES) + 3)
            trails = (share * best[0] / 2 for share in (0, 0.5, 0.75, 1))
            grid = [np.array([2 * a, b - a, 0, 0]) for a, b in product(trails, reaches) if b > a]
            best = min(best, _refined(loss, min(grid, key=loss), spread / 32), key=loss)
        own[:] = best
    return flaws


def _grids(sizes: Array, levels: Array) -> Iterator[list[Any]]:
    """The start values for each sort of flaw."""
    yield [np.array([play, 0, 0, 0]) for play in sizes]
    yield [np.array([*pair, 0, 0]) for pair in product([0, *sizes], sizes / 2)]
    yield [np.array([0, 0, high - low, (low + high) / 2]) for low, high in combinations(levels, 2)]


def _refined(loss: Callable[[Array], float], values: Array, step: float) -> Array:
    """A compass search over the values that are not zero, since the loss has jumps."""
    lowest, axes = loss(values), np.eye(len(values))[values != 0]
    ways = [*axes, *(axes[:1] - axes[1:] / 2), *(axes[:1] + axes[1:] / 2)]
    for halvings in range(_HALVINGS):
        while True:
            near = [values + sign * step / 2**halvings * way for way in ways for sign in (1, -1)]
            near = [np.maximum(each, [0, 0, 0, -np.inf]) for each in near]
            losses = list(map(loss, near))
            if not min(losses) < lowest - 0.1:
                break
            lowest, values = min(losses), near[int(np.argmin(losses))]
    return values
