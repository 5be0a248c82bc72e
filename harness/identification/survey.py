"""What a record says before any model is fitted: how its inputs move, and why."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import scipy

from ...core.arrays import Array
from ...core.maths.regression import inverse_gram, joined, lagged, least_squares
from ...core.maths.scaling import Scaling
from ...core.record import Record


@dataclass(frozen=True)
class InputSurvey:
    name: str
    moves: int
    """The times that it changes; for a signal of steps, the steps."""
    stepwise: bool
    order: int
    """Its order of persistent excitation, up to 50: about the parameters that it can determine."""
    tie: "Tie"


@dataclass(frozen=True)
class Tie:
    """How an input depends on the outputs."""

    p_value: float = 1.0
    """Of the test that it takes no notice of their past disturbances."""
    own_share: float = 1.0
    """The share of its unforeseen moves that the outputs, up to the same sample, do not explain."""
    jolts: bool = False
    """Whether that share comes in rare jumps, as from a set point."""
    instant: float = 0.0
    """The correlation of its innovations with an output's in the same sample, where it is clear;
    negative where it opposes the response that follows, as a controller's does."""
    designed: bool = False
    """Whether it mostly stands still or has few levels, unlike a linear controller's output."""

    @property
    def follows(self) -> bool:
        """Whether it is little more than a function of the outputs."""
        return self.own_share < 0.25 and not self.jolts

    @property
    def feedback(self) -> bool:
        return self.p_value < 1e-4 or self.instant < -0.3


def survey(parts: Sequence[Record]) -> list[InputSurvey]:
    """Of complete records, whose inputs all move."""
    u_scale, y_scale = (Scaling.of([getattr(p, s) for p in parts], centred=True) for s in "uy")
    signals = [(u_scale.apply(part.u).T, y_scale.apply(part.y).T) for part in parts]
    names, samples = parts[0].input_names, sum(map(len, parts))
    depth = int(np.clip(samples / (8 * (len(names) + parts[0].y.shape[1])), 1, 20))
    depth = min(depth, max(map(len, parts)) // 5)
    found = []
    for index, name in enumerate(names):
        own = [u[index] for u, _ in signals]
        jumps = np.abs(joined([np.diff(each) for each in own]))
        steps = jumps[jumps > 0.02 * np.ptp(joined(own))]  # a valve trembles between its steps
        stepwise = bool(len(steps) < 0.1 * samples and steps @ steps > 0.9 * jumps @ jumps)
        moves = int(np.count_nonzero(jumps))
        designed = moves < 0.2 * samples or len(np.unique(joined(own))) <= 5
        order, tie = _excitation_order(max(own, key=len)), _tie(signals, index, depth, designed)
        found.append(InputSurvey(name, len(steps) if stepwise else moves, stepwise, order, tie))
    return found


def _excitation_order(u: Array) -> int:
    rows = lagged([(u, range(min(50, len(u) // 3)))], min(50, len(u) // 3))
    rows -= rows.mean(axis=1, keepdims=True)
    values = np.linalg.eigvalsh(rows @ rows.T)
    return int((values > 1e-4 * values[-1]).sum())


def _left(regressors: Array, target: Array) -> Array:
    return np.asarray(target - least_squares(regressors, target) @ regressors)


def _tie(signals: Sequence[tuple[Array, Array]], index: int, depth: int, designed: bool) -> Tie:
    """An input that is set without a look at the outputs cannot know of their innovations. The
    test is a score test that allows for changing variance, since steps are far from Gaussian."""
    recent, past = min(depth, 3), range(1, depth + 1)
    signals = [(u, y) for u, y in signals if u.shape[1] > depth + recent]
    inputs = joined([lagged([(row, past) for row in u], depth, True) for u, _ in signals])
    outputs = joined([lagged([(row, past) for row in y], depth) for _, y in signals])
    target = joined([u[index, depth:] for u, _ in signals])
    now, both = joined([y[:, depth:] for _, y in signals]), np.vstack([inputs, outputs])
    unforeseen = _left(inputs, target)
    if len(target) < 2 * len(both) + 10 or np.mean(unforeseen**2) < 1e-12:
        return Tie(designed=designed)
    innovations = np.array([_left(both, row) for row in now])
    ends = np.cumsum([u.shape[1] - depth for u, _ in signals])[:-1]
    pieces = np.split(innovations, ends, axis=1)
    news = joined([lagged([(e, range(1, recent + 1)) for e in piece], 0) for piece in pieces])
    # The jumps of a set point would drown what lies between them.
    calm = designed | (np.abs(unforeseen) <= np.quantile(np.abs(unforeseen), 0.95))
    scores = np.array([_left(inputs[:, calm], row[calm]) for row in news])
    scores *= _left(inputs[:, calm], target[calm])
    statistic = max(calm.sum() - (_left(scores, np.ones(calm.sum())) ** 2).sum(), 0)
    disturbed = np.mean(innovations**2) > 1e-14
    p_value = float(scipy.special.chdtrc(len(scores), statistic)) if disturbed else 1.0
    if designed:
        return Tie(p_value, designed=True)
    own, moved, instant = _left(np.vstack([both, now]), target), _left(both, target), [0.0]
    share = float(own @ own / (unforeseen @ unforeseen))
    for row, e in zip(now, innovations, strict=True):
        if disturbed and share > 1e-6 and abs(e @ moved) > 4 * np.linalg.norm(e * moved):
            lags = slice(index * depth, (index + 1) * depth)
            response, link = least_squares(both, row)[lags].sum(), np.corrcoef(e, moved)[0, 1]
            doubt = np.sqrt(np.mean(e**2) * inverse_gram(both)[0][lags, lags].sum())
            instant.append(-abs(link) if response * np.sign(link) < -3 * doubt else abs(link))
    jolts = share > 1e-6 and np.mean(own**4) > 20 * np.mean(own**2) ** 2
    return Tie(p_value, share, bool(jolts), float(max(instant, key=abs)))
