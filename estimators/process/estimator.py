"""The process-model estimator."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Annotated

import numpy as np
from pydantic import Field

from ...assessment.feedback import carries_noise, under_feedback
from ...core.errors import EstimationError, SettingError, ShortRecordError
from ...core.findings import warn
from ...core.gaps import with_every_input
from ...core.maths.regression import colour_of
from ...core.models.polynomial import input_suffix
from ...core.models.process import ProcessModel
from ...core.record import Record
from ...core.settings import ONE_OR_MORE, Order, Positive
from ..base import Lags, LinearEstimator, Table
from ..numerics.constraints import Constrained
from ..numerics.delays import mismatch
from ..numerics.fitting import scalings
from .problem import Form, Limits, Problem
from .search import Fit, Search
from .units import Units

# A stretch between gaps of the input has to pay for its own initial state.
_SHORTEST = 10
# So many rows stand for the steady time before a record; the review needs a few to see a step.
_PAST = 8
# A start at rest is given up where that divides the loss by this. A rough structure gains less.
_MUCH_BETTER = 3
# The order of D in a loop, at first and at most.
_USUAL_ND, _MOST_ND = 2, 12


class Process(LinearEstimator[ProcessModel], Constrained):
    """y = gain exp(-dead_time s) / ((1 + tp1 s)(1 + tp2 s)) u + offset + e/D, for each input.

    The low-order models that controllers are tuned from, with times in seconds and a dead time
    that need not be a whole number of samples. It minimises the output error, whitened by D, as
    a closed loop needs. The standard errors allow for the colour that is left.

    Examples
    --------
    >>> step = np.arange(100) >= 10
    >>> record = Record(u=step, y=2 - 2 * np.exp(-np.maximum(np.arange(100) - 13.5, 0) / 20))
    >>> {name: round(value, 4) + 0 for name, value in Process().fit(record).parameters.items()}
    {'gain': 2.0, 'tp1': 20.0, 'dead_time': 3.5, 'offset': 0.0}
    """

    kind = "process"
    fits_free_run = True
    needs = ("an input", "one output")
    takes_missing = True

    lags: Annotated[int, Field(ge=0, le=2)] = 1
    """The number of time constants, which come out in rising order; 0 needs an integrator."""
    integrator: bool = False
    """Whether the plant integrates; the gain is then per second, and the offset a `drift`."""
    dead_time: bool = True
    """Whether to fit a dead time."""
    max_dead_time: Positive | None = None
    """The longest dead time to try, in seconds; a fifth of the record if left out."""
    underdamped: bool = False
    """Whether the two lags are a pair 1 + 2 zeta1 tw1 s + (tw1 s)², which can oscillate."""
    zero: bool = False
    """Whether to fit a factor 1 + tz1 s, for an overshoot or an inverse response."""
    nd: Order | None = None
    """The order of D. By default 0 in open loop; where the record shows a closed loop it is 2, or
    up to 12 if that leaves coloured errors."""
    at_rest: bool = False
    """Whether each record starts steady at its first input; if not, the state is fitted."""
    input_before: Annotated[tuple[float, ...], ONE_OR_MORE] | None = None
    """The value of each input at which the plant was steady before each record, for a step in
    the first row."""

    def check(self) -> None:
        if not (self.lags or self.integrator):
            raise SettingError("lags", "can be 0 only with integrator = true")
        if self.underdamped and self.lags != 2:
            raise SettingError("underdamped", f"needs lags = 2, found {self.lags}")
        if self.zero and self.lags + self.integrator < 2:
            raise SettingError("zero", "needs two lags, or a lag and an integrator")

    def settings_for(self, order: int, delays: Lags, record: Record) -> Table:
        # Its dead time also stands in for further poles, so the delay only bounds it. The bound is
        # coarse, so that a search over the delay meets the same fit again.
        reach = 16 * 2 ** int(max(delays) // 8).bit_length()
        second = order > 1
        shape = {"lags": 1 + second, "underdamped": second, "zero": second}
        return {**shape, "max_dead_time": reach * record.dt}

    def objection(self, record: Record) -> str | None:
        return mismatch(self.input_before, record, "input_before") or super().objection(record)

    def prepared(self, records: Sequence[Record]) -> Sequence[Record]:
        """With `input_before` in rows of their own, which have no output."""
        if self.input_before is None:
            return records
        rows, past = ((_PAST, 0), (0, 0)), np.tile(self.input_before, (_PAST, 1))
        return [
            record.replace(
                u=np.vstack([past, record.u]),
                y=np.pad(record.y, rows, constant_values=np.nan),
                r=np.pad(record.r, rows, "edge")
                if record.r is not None and under_feedback(record)
                else None,
                channels={},
            )
            for record in records
        ]

    def _fit(self, records: Sequence[Record]) -> ProcessModel:
        rising = not any(name.startswith("tp") for name in (*self.fixed, *self.bounds))
        units = Units(*scalings(records, self.offset), records[0].dt, rising)
        held = {name.partition("_u")[0] for name in (*self.fixed, *self.bounds)}
        search = Search(
            finish=lambda fit: self._constrained(fit, units),
            may_be_instant=not (
                self.integrator or held - {"gain", "offset"} or any(map(under_feedback, records))
            ),
        )
        fit = self._with_white_errors(search(self._problem(records, units)), search)
        fit = self._unless_restless(fit, search)
        model = units.fitted(fit.problem, fit.in_full())
        fit.best.warn_if_unfinished()
        for index, late in enumerate(fit.problem.delays(fit.theta)):
            known = self._known("dead_time", index, fit.problem.inputs)[1] < np.inf
            if not known and late > fit.problem.form.limits[index].delays[1] - 1e-6:
                warn(
                    "limit",
                    "the dead time is the longest that was tried",
                    "raise max_dead_time",
                    setting="max_dead_time",
                )
        return model

    def _known(self, stem: str, index: int, inputs: int) -> tuple[float, float]:
        return self.limits(stem + input_suffix(index, inputs))

    def _constrained(self, fit: Fit, units: Units) -> Fit:
        if not (self.fixed or self.bounds):
            return fit
        problem, searched = fit.problem, fit.problem.searched
        best = self.constrain(
            fit.in_full(),
            problem.in_full,
            lambda point: units.model(problem, point).parameters,
            lambda point: np.append(problem.allowed(point[:searched]), point[searched:]),
        )
        return Fit(problem, best)

    def _with_white_errors(self, fit: Fit, search: Search) -> Fit:
        """In a loop, the colour that D leaves pulls the model towards the controller's inverse."""
        problem, form = fit.problem, fit.problem.form
        if self.nd is not None or not form.nd:
            return fit
        colour = colour_of(fit.best.residuals)[0]
        d = np.convolve(problem.solve(fit.theta).d, colour)[1 : _MOST_ND + 1]
        if len(d) == form.nd:
            return fit
        longer = replace(problem, form=replace(form, nd=len(d)))
        # Each missing output costs as many errors as D is long.
        if longer.samples <= max(problem.samples / 2, longer.size):
            return fit
        return search.near(longer, np.append(fit.theta[: -form.nd], d))

    def _unless_restless(self, fit: Fit, search: Search) -> Fit:
        """The fit with a free initial state, where the data refute a start at rest."""
        problem, loss = fit.problem, fit.best.loss
        white = np.sum(np.diff(fit.best.residuals) ** 2) / 2  # no model gets below this part
        if not problem.form.at_rest or loss < _MUCH_BETTER * white:
            return fit
        freer = replace(problem, form=replace(problem.form, at_rest=False))
        if freer.samples < 2 * freer.size:
            return fit
        found = search(freer)
        if not (fit.is_refuted_by(found) and loss > _MUCH_BETTER * found.best.loss):
            return fit
        before = "the first row's input" if self.input_before is None else "input_before"
        warn(
            "method",
            f"the plant was not steady at {before} when the record began, so its initial state "
            "was fitted",
            "set input_before to the input at which it was steady, if it was",
        )
        return found

    def _limits(self, index: int, inputs: int, samples: int, dt: float) -> Limits:
        low, high = (end / dt for end in self._known("dead_time", index, inputs))
        if high < 0 or low >= samples - 1:
            raise EstimationError(
                f"a dead time must lie between 0 and the record's {(samples - 1) * dt:g} s"
            )
        if high == np.inf:
            high = max(
                self.max_dead_time / dt if self.max_dead_time else samples / 5 + max(low, 0), low
            )
        delays = (max(low, 0.0), min(high, samples - 1)) if self.dead_time else (0.0, 0.0)
        least, most = self._known("gain", index, inputs)
        return Limits(delays, sign=(least >= 0) - (most <= 0))

    def _problem(self, records: Sequence[Record], units: Units) -> Problem:
        signals = [
            (units.u.apply(record.u[span]), units.y.apply(record.y[span])[:, 0])
            for record in records
            for span in with_every_input(record)
            if np.isfinite(record.y[span]).sum() >= _SHORTEST
        ]
        if signals:
            longest, inputs = max(len(y) for _, y in signals), records[0].u.shape[1]
            form = Form(
                lags=self.lags,
                integrator=self.integrator,
                underdamped=self.underdamped,
                zero=self.zero,
                offset=self.offset,
                at_rest=self.at_rest or self.input_before is not None,
                nd=_USUAL_ND * any(map(carries_noise, records)) if self.nd is None else self.nd,
                dead_time=self.dead_time,
                limits=[self._limits(index, inputs, longest, units.dt) for index in range(inputs)],
            )
            problem = Problem(form, signals)
            if problem.samples > problem.size:
                return problem
        raise ShortRecordError(
            f"the record is too short: it has {sum(map(len, records))} samples, and this model "
            f"needs more than its parameters, and {_SHORTEST} in a row"
        )
