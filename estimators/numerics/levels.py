"""An operating point for each experiment, and a trend, for a method that knows of neither.

The records are shifted to one level and fitted, the model's errors correct the shifts, and so on.
Broyden's secant method speeds that up, and tells how much the unknown shifts add to the covariance.
"""

import warnings
from collections.abc import Callable, Sequence
from dataclasses import replace
from itertools import compress
from typing import TypeVar

import numpy as np
import scipy

from ...assessment.feedback import has_set_point, under_feedback
from ...assessment.profile import pieces_of
from ...assessment.replay import replay
from ...assessment.stability import UNSTABLE, growth
from ...core.arrays import Array
from ...core.findings import warn
from ...core.gaps import bridged
from ...core.maths.regression import joined, least_squares, sandwich
from ...core.maths.scaling import Scaling
from ...core.maths.windows import window_edges, window_sums
from ...core.models.base import Model
from ...core.record import Record

M = TypeVar("M", bound=Model)

# The rounds that are usually enough, and the most.
_USUAL_ROUNDS, _ROUNDS = 4, 20
# The shifts have settled when the next step is this many of their standard errors. Only further
# fits show what they add to a covariance, so a model that states one goes nearer.
_SETTLED, _NEARER = 0.3, 0.05
# A step is at most so many times the correction, since a method that picks its own size is noisy.
_BOLDEST = 20
# A scaled step below this is rounding.
_EXACT = 1e-8
# The scaled shift by which the errors are differentiated. For a linear model any would do.
_PROBE = 0.1
# A shorter record tells nothing beyond its own level and state, and is left out.
_SHORTEST = 4
# The windows of each past signal that stand in for the plant before there is a model.
_WINDOWS = 12


class Levels:
    """The shifts of some records, a row for each: of the inputs, of the outputs, and the outputs'
    rise over the record. All are in units of the signal's spread.

    A linear plant answers a shift of its input with one of its output. Moving the inputs to one
    level too then keeps the shifts from trading against the gain.
    """

    def __init__(self, records: Sequence[Record], own: bool, trend: bool, linear: bool) -> None:
        self.records = records
        inputs, outputs = records[0].u.shape[1], records[0].y.shape[1]
        self.u, self.y = slice(inputs), slice(inputs, inputs + outputs)
        self.outputs, self.rise = outputs, slice(self.y.stop, None)
        self.free = np.repeat([own and linear, own, trend], [inputs, outputs, outputs])
        both = [np.hstack([record.u, record.y]) for record in self.records]
        self.means = np.array([Scaling.of([each], True).centre for each in both])
        spread = Scaling.of(
            [z - mean for z, mean in zip(both, self.means, strict=True)], True
        ).spread
        self.spread = np.concatenate([spread, spread[self.y]])
        self.shares = np.array([len(each) for each in both]) / sum(map(len, both))

    def balanced(self, shifts: Array) -> Array:
        """With levels that cancel, so that the model has the experiments' mean offset."""
        mean = np.tensordot(self.shares, shifts, 1)
        mean[self.rise] = 0
        return np.asarray(shifts - mean)

    def shifted(self, record: Record, row: Array) -> Record:
        """Less the shifts. The reference and the controller's limits follow."""
        row = row * self.spread
        du, dy = row[self.u], row[self.y] + np.outer(_ramp(len(record)), row[self.rise])
        r = record.r
        if r is not None:
            change = dy if has_set_point(record) else du
            r = r - change if change.shape[-1] % r.shape[1] == 0 else r
        laws = [
            law.in_units(u_shift=-shift) for law, shift in zip(record.controller, du, strict=False)
        ]
        return record.replace(u=record.u - du, y=record.y - dy, r=r, controller=laws)

    def apply(self, shifts: Array) -> list[Record]:
        return [self.shifted(*pair) for pair in zip(self.records, shifts, strict=True)]

    def start(self) -> Array:
        """From a long ARX model that has a constant and a slope for each record."""
        shifts = np.zeros((len(self.records), len(self.free)))
        shifts[:, : self.y.stop] = self.means / self.spread[: self.y.stop]
        shifts = self.balanced(shifts * self.free)
        records, centre = self.apply(shifts), self.shares @ self.means
        reach = int(np.median(list(map(len, records)))) // 8
        count = min(_WINDOWS, reach * len(records) // self.y.stop)
        same_row = not any(map(under_feedback, records))
        lags = [1 - same_row] * self.u.stop + [1] * (self.y.stop - self.u.stop)

        def regression(record: Record) -> tuple[Array, Array]:
            signals = (np.hstack([record.u, record.y]) - centre) / self.spread[: self.y.stop]
            pairs = zip(np.nan_to_num(bridged(signals)).T, lags, strict=True)
            rows = np.vstack([window_sums(x, window_edges(lag, reach, count)) for x, lag in pairs])
            usable = ~np.isnan(signals).any(axis=1) & (np.arange(len(record)) >= reach)
            trends = np.array([np.ones(len(record)), self.free[-1] * _ramp(len(record))])
            return np.vstack([trends, rows])[:, usable], signals[usable, self.y].T

        def without_own(rows: Array, target: Array) -> Array:
            own, rest = rows[:2], np.vstack([rows[2:], target])
            return np.asarray(rest - rest @ np.linalg.pinv(own) @ own)

        table, outputs = joined([without_own(*regression(each)) for each in records]), self.outputs
        if table.shape[1] <= len(table):
            return shifts
        theta = np.array([least_squares(table[:-outputs], target) for target in table[-outputs:]])

        def errors(record: Record) -> Array:
            rows, target = regression(record)
            left = target - theta @ rows[2:]
            if left.size and not self.free[self.y.start]:  # the constant is then the model's
                left -= left.mean(axis=1, keepdims=True)
            return np.asarray(left.ravel())

        steps = [self._correction(errors, record)[0] for record in records]
        return self.balanced(shifts + steps)

    def corrections(self, model: Model, records: Sequence[Record]) -> tuple[Array, Array]:
        """The further shifts that best explain a model's errors, and their covariance if the model
        were exact."""
        found = [self._correction(self._errors_of(model, record), record) for record in records]
        covariance = scipy.linalg.block_diag(*(block for _, block in found))
        steps = np.array([step for step, _ in found])
        balance = self.balanced(np.eye(steps.size).reshape(*steps.shape, -1))
        balance = balance.reshape(steps.size, -1)
        return self.balanced(steps), balance @ covariance @ balance.T

    def _errors_of(self, model: Model, like: Record) -> Callable[[Record], Array]:
        spans = pieces_of(like, _SHORTEST)
        is_held = under_feedback(like) or growth(model, len(like)) > UNSTABLE

        def errors(record: Record) -> Array:
            runs = (replay(model, record[span], is_held, levelled=False) for span in spans)
            pairs = zip(spans, runs, strict=True)
            parts = [record.y[:0], *(record.y[span] - run.simulated for span, run in pairs)]
            return np.asarray(np.vstack(parts) / self.spread[self.y]).T.ravel()

        return errors

    def _correction(self, errors: Callable[[Record], Array], record: Record) -> tuple[Array, Array]:
        size = len(self.free)
        with np.errstate(all="ignore"):
            here = errors(record)
            slopes = np.zeros((size, len(here)))
            for index in np.flatnonzero(self.free):
                moved = self.shifted(record, _PROBE * np.eye(size)[index])
                slopes[index] = (here - errors(moved)) / _PROBE
        here, slopes = here[~np.isnan(here)], slopes[:, ~np.isnan(here)]
        if not (len(here) and np.abs(slopes).max() + np.abs(here).max() < 1e50):
            return np.zeros(size), np.zeros((size, size))  # too short, or the run overflows
        # Each output has one constant, which shifts of u and of y may both give. The smallest do.
        levels = np.linalg.svd(slopes[: self.y.stop] @ slopes[: self.y.stop].T)[0]
        ways = scipy.linalg.block_diag(levels[:, : self.outputs], np.eye(self.outputs))
        influence = ways @ scipy.linalg.pinv(slopes.T @ ways, atol=1e-6, rtol=1e-6)
        step = influence @ here
        return step, sandwich(influence, here - step @ slopes)


def _ramp(samples: int) -> Array:
    return np.linspace(-0.5, 0.5, samples)


def levelled(model: Model, records: Sequence[Record], own: bool, trend: bool) -> Sequence[Record]:
    """The records less the shifts that suit a given model best."""
    if not (own or trend):
        return records
    levels = Levels(records, own, trend, bool(model.linear))
    return levels.apply(levels.corrections(model, records)[0])


def fit_levelled(fit: Callable[[Sequence[Record]], M], levels: Levels) -> M:
    """The model, with the shifts in its details."""
    usable = [bool(pieces_of(record, _SHORTEST)) for record in levels.records]
    if not any(usable):
        return fit(levels.records)  # which says that they are too short
    shifts = levels.start()
    history: list[tuple[Array, Array, dict[str, float]]] = []
    for rounds in range(1, _ROUNDS + 1):
        records = levels.apply(shifts)
        with warnings.catch_warnings(record=True) as caught:
            warnings.simplefilter("always")
            model = fit(list(compress(records, usable)))
        pull, covariance = levels.corrections(model, records)
        history.append((shifts.ravel(), pull.ravel(), model.parameters))
        slope, moves = _secants(history, np.linalg.matrix_rank(covariance, hermitian=True))
        step = np.linalg.solve(slope, pull.ravel())
        step *= min(_BOLDEST * np.abs(pull).max() / (np.abs(step).max() + 1e-300), 1)
        deviations = np.sqrt(np.abs(np.diag(covariance)))
        share = _SETTLED if model.covariance is None else _NEARER
        settled = np.abs(step) <= share * deviations + _EXACT
        if rounds >= _USUAL_ROUNDS:  # what is left may be the jitter of the method itself
            settled |= np.abs(pull.ravel()) <= deviations
        if settled.all() or rounds == _ROUNDS:
            break
        shifts = shifts + step.reshape(shifts.shape)
    for each in caught:  # only the last fit's concern the user
        warnings.warn(each.message, stacklevel=2)
    if not settled.all():
        said = "the experiments' levels or trends do not settle, since they trade against the model"
        warn("limit", said, "use longer records, or lower orders")
    values, details = shifts * levels.spread, dict(model.details)
    if levels.free[levels.y.start]:
        details |= {"input_shifts": values[:, levels.u], "output_shifts": values[:, levels.y]}
    if levels.free[-1]:
        seconds = np.array([[(len(each) - 1) * each.dt] for each in levels.records])
        details["trends"] = values[:, levels.rise] / seconds
    if model.covariance is None:
        return replace(model, details=details)
    added = moves @ np.linalg.solve(slope, covariance) @ moves.T
    return replace(model, details=details, covariance=model.covariance + _positive(added))


def _secants(
    history: Sequence[tuple[Array, Array, dict[str, float]]], rank: int
) -> tuple[Array, Array]:
    """By how much a step of the shifts lowers the pull, and moves the parameters.

    Along a direction that no recent step took, the model is taken not to follow.
    """
    shifts, pull, parameters = history[-1]
    earlier = [
        each for each in history[-1 - max(rank, 1) : -1] if each[2].keys() == parameters.keys()
    ]
    unit = np.eye(len(shifts))
    if not earlier:
        return unit, np.zeros((len(parameters), len(shifts)))
    steps = np.array([shifts - each[0] for each in earlier]).T
    falls = np.array([each[1] - pull for each in earlier]).T
    moves = np.array(
        [[parameters[name] - each[2][name] for each in earlier] for name in parameters]
    )
    lengths = np.linalg.norm(steps, axis=0)
    inverse = np.linalg.pinv(steps / lengths, rcond=0.02) / lengths[:, None]
    slope = unit + (falls - steps) @ inverse
    if np.linalg.eigvals(slope).real.min() < 0.005:  # the secants contradict each other
        slope = unit
    return slope, moves @ inverse


def _positive(matrix: Array) -> Array:
    """The nearest covariance matrix."""
    scale = np.sqrt(np.abs(np.diag(matrix))) + 1e-150
    values, vectors = np.linalg.eigh((matrix + matrix.T) / 2 / scale / scale[:, None])
    return np.asarray((vectors * np.maximum(values, 0)) @ vectors.T * scale * scale[:, None])
