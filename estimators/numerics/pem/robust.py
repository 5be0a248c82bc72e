"""The robust fit: screening for outliers and fitting without them, in turn.

Down-weighting a large residual is not enough where past outputs are regressors, since the outlier
returns in the next predictions. So it is treated as missing instead.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from ....core.arrays import Array
from ....core.findings import warn
from ....core.maths.criteria import quantile, robust_sd
from ..search import Minimum, minimise
from .errors import Errors
from .gaps import MISSING, REJECTED, RESTART
from .minimum import Data, search
from .predictor import Predictor
from .segments import Segment, stretches
from .structure import Structure

# Rounds of fitting and screening; three or four are usual.
_ROUNDS = 12
# A round ends after so many steps, or where one promises less than this chi-square: a tenth of a
# standard error.
_STEPS, _NEAR = 20, 0.01
_STRICT_LIMITS = (1.5, 1.5, 1.5, 2.0, 2.0, 2.5)
#: In robust standard deviations. Gaussian noise passes it once in 2000 samples.
LIMIT = 3.5
#: The mark of a sample that is left out only because it cannot start a stretch.
UNSOUND = 4
_MOST_SKIPPED = 60


@dataclass(frozen=True)
class _Screened:
    """A fit without the marked samples."""

    data: Data
    predictor: Predictor
    best: Minimum
    marks: list[Array]
    scale: float = np.inf
    """The robust standard deviation of its errors, in the record's units."""
    refused: int = 0
    """How many samples the next round wanted to leave out, if too many."""


def refit(
    signals: Sequence[tuple[Array, Array]],
    data: Data,
    predictor: Predictor,
    best: Minimum,
    max_iterations: int,
) -> tuple[Data, Predictor, Minimum, dict[str, int]]:
    """Screen for outliers and fit without them."""
    marks = [np.zeros(len(y), dtype=np.int64) for _, y in signals]
    fit = _settle(signals, _Screened(data, predictor, best, marks), (), max_iterations)
    if has_heavy_tails(fit.best.residuals):
        # Many outliers spoil the model so much that they hide among its errors.
        strict = _settle(signals, fit, _STRICT_LIMITS, max_iterations)
        if not strict.refused and strict.scale < 0.9 * fit.scale:
            fit = strict
    if fit.refused:
        count = f"{fit.refused} of {predictor.samples} outputs"
        warn("method", f"{count} do not fit the model: too many for outliers")
    if fit.predictor is not predictor:  # the rounds have only come near
        best = minimise(fit.predictor, fit.best.theta, data.structure.stable, max_iterations)
    return fit.data, fit.predictor, best, {"outliers": count_outliers(fit.marks)}


def _settle(
    signals: Sequence[tuple[Array, Array]],
    fit: _Screened,
    first_limits: Sequence[float],
    max_iterations: int,
) -> _Screened:
    """Screen and fit in turn, until the same samples are left out at the usual limit."""
    data, predictor, best, marks = fit.data, fit.predictor, fit.best, fit.marks
    s, samples = data.structure, sum(np.count_nonzero(~np.isnan(y)) for _, y in signals)
    for limit in (*first_limits, *[LIMIT] * _ROUNDS):
        found, scale = find_outliers(s, data.scaled(signals), best.theta, marks, limit)
        fit = _Screened(data, predictor, best, marks, scale * data.output.spread[0])
        changes = np.count_nonzero((np.concatenate(found) > 0) != (np.concatenate(marks) > 0))
        rejected = count_outliers(found)
        if limit == LIMIT and not changes:
            break
        if rejected > 0.4 * samples:
            if limit == LIMIT:
                return replace(fit, refused=rejected)
            continue
        cleaned = [without(u, y, own) for (u, y), own in zip(signals, found, strict=True)]
        following = data.predictor(cleaned)
        errors = following(best.theta)[0]
        # Samples near the limit may come and go for ever, but an outlier must not stay.
        if limit == LIMIT and changes <= rejected // 50 and errors @ errors > 0.9 * best.loss:
            break
        marks, predictor = found, following
        if errors @ errors > 0.5 * best.loss:
            steps, near = min(max_iterations, _STEPS), _NEAR / predictor.samples
            best = minimise(predictor, best.theta, s.stable, steps, near)
        else:  # the outliers ruled the last fit, and its scaling too
            data = Data(s, cleaned)
            predictor = data.predictor(cleaned)
            best = search(predictor, max_iterations)
    return _Screened(data, predictor, best, marks, fit.scale)


def find_outliers(
    structure: Structure,
    signals: Sequence[tuple[Array, Array]],
    theta: Array,
    marks: Sequence[Array],
    limit: float = LIMIT,
) -> tuple[list[Array], float]:
    """New marks for each sample of each scaled (u, y), given θ and the marks it was fitted with.

    The second value is the robust standard deviation of the errors.
    """
    screens = [
        (index, stretch, _Screen(structure, theta, u[stretch], y[stretch], marks[index][stretch]))
        for index, (u, y) in enumerate(signals)
        for stretch in stretches(structure, u, y)
    ]
    sizes = np.concatenate([screen.sizes for _, _, screen in screens])
    scale = max(robust_sd(sizes), 1e-9)
    gross = LIMIT * scale
    steps = np.concatenate([screen.accepted_steps(gross) for _, _, screen in screens])
    jump = 1.5 * quantile(steps, 0.99) + gross if steps.size else np.inf
    found = [np.zeros(len(y), dtype=np.int64) for _, y in signals]
    for index, stretch, screen in screens:
        own = screen.from_a_sound_start(limit * scale, gross, jump)
        if own is None and (len(screens) == 1 or stretch.stop - stretch.start > _MOST_SKIPPED):
            own = screen.marks(limit * scale)
        found[index][stretch] = UNSOUND if own is None else own
    return found, scale


class _Screen:
    """The errors of one stretch, without the samples that were marked before."""

    def __init__(self, structure: Structure, theta: Array, u: Array, y: Array, marks: Array):
        s, self._data = structure, (structure, theta, u, y, marks)
        # The samples that set the state, and as many again that check it.
        self._lead = s.memory + s.na + 2 * (s.nd + sum(s.nf))
        segment = Segment(s, u, y)
        self._gaps = np.isnan(y[s.memory :]) * MISSING
        self._gaps[: s.nd] = 0
        segment.missing = np.where(marks[s.memory :] > 0, MISSING, self._gaps)
        segment.missing[: s.nd] = 0
        self._errors, self._marks = Errors(s, segment, theta), dict[float, Array]()
        # Rejected samples count as large, or the scale would shrink with every round.
        size = np.where(segment.missing > self._gaps, np.inf, np.abs(self._errors.values))
        self.sizes = size[s.nd :][((self._gaps == 0) & (marks[s.memory :] != UNSOUND))[s.nd :]]

    def marks(self, limit: float) -> Array:
        if limit in self._marks:
            return self._marks[limit]
        noted = self._gaps.copy()
        self._errors.screen(noted, limit)
        found = np.zeros(len(self._data[3]), dtype=np.int64)
        found[self._data[0].memory :] = noted * (noted >= REJECTED)
        self._marks[limit] = found
        return found

    def accepted_steps(self, limit: float) -> Array:
        """The size of each change between two outputs that pass."""
        steps = np.diff(np.where(self.marks(limit) > 0, np.nan, self._data[3])[self._lead :])
        return np.asarray(np.abs(steps[~np.isnan(steps)]))

    def from_a_sound_start(self, limit: float, gross: float, jump: float) -> Array | None:
        """The marks, with the first samples left out until those that follow agree with them.

        The first samples set the state, so an outlier would have the good ones rejected instead.
        It can also bend the fit until it agrees, so they may not change by more than `jump`.
        """
        s, theta, u, y, marks = self._data
        lead, past, jumps = self._lead, s.memory - s.na, np.abs(np.diff(y, append=0)) > jump
        if lead == s.memory or not (self.marks(gross)[:lead].any() or jumps[past : lead - 1].any()):
            return self.marks(limit)
        for skip in range(1, min(_MOST_SKIPPED, len(y) - lead + 1)):
            window, seen = slice(skip, skip + lead), slice(skip + past, skip + lead)
            if np.isnan(y[seen]).any() or jumps[seen][:-1].any():
                continue
            if not _Screen(s, theta, u[window], y[window], 0 * marks[window]).marks(gross).any():
                rest = marks[skip:] * (np.arange(len(y) - skip) >= lead)
                found = np.pad(_Screen(s, theta, u[skip:], y[skip:], rest).marks(limit), (skip, 0))
                found[: skip + past] = UNSOUND
                return found
        return None


def count_outliers(marks: Sequence[Array]) -> int:
    """How many samples were rejected for their own errors."""
    return sum(int(np.count_nonzero((own > 0) & (own != UNSOUND))) for own in marks)


def has_heavy_tails(errors: Array) -> bool:
    """Whether the rms exceeds the robust standard deviation by more than Gaussian chance."""
    sizes = np.abs(errors[errors != 0])  # a sample that was left out has the error 0
    if not sizes.size:
        return False
    return bool(np.sqrt(np.mean(sizes**2)) > robust_sd(sizes) * (1 + 2 / np.sqrt(len(sizes))))


def without(u: Array, y: Array, marks: Array) -> tuple[Array, Array]:
    """The signals with outliers missing, and cut where the filter lost them."""
    return np.where(marks[:, None] == RESTART, np.nan, u), np.where(marks > 0, np.nan, y)
