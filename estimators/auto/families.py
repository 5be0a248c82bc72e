"""The families that compete, from the quick to the costly."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import Any

from ...assessment.steps import is_step_test, starts_at_rest
from ...core.record import Record
from ..base import Estimator
from ..block_oriented.estimators import Hammerstein, HammersteinWiener, Wiener
from ..block_oriented.wiener_hammerstein import WienerHammerstein
from ..closed_loop.prediction_error import Direct
from ..continuous.methods import SRIVC
from ..frequency.likelihood import FrequencyML
from ..matrix_fraction import MatrixARMAX, MatrixARX
from ..mechanical.friction import Friction
from ..mechanical.valve import Valve
from ..narx.estimator import NARX
from ..nonlinear_state_space.estimator import NonlinearStateSpace
from ..polynomial import ARMAX, ARX, BJ, OE
from ..process.estimator import Process
from ..regenerative.estimator import RegenerativeGreyBox
from ..regularised.estimator import RegularisedFIR
from ..self_sizing import SelfSizing
from ..state_space.estimator import StateSpacePEM
from ..structure.search import Start
from ..subspace.estimator import Subspace

# A family with poles of its own on each path is left out beyond this many poles in all.
_MOST_PATH_POLES = 18
# A matrix fraction has one delay for all inputs, and a matrix for each lag by which they differ.
_SAME_DELAY = 16
# The costly families are left out beyond this many paths from an input to an output.
_FEW_PATHS = 4
# What a family chooses beyond its parameters, counted as so many more: a linear one its order and
# delay, and a nonlinear one its terms too. A process model chooses nothing.
_LINEAR, _NONLINEAR = 2, 5
#: If one of these leads, the costly nonlinear families are worth their time.
PROBES = ("narx", "hammerstein", "wiener")


@dataclass(frozen=True)
class Family:
    name: str
    estimator: Estimator[Any]
    handicap: int = 0

    @property
    def has_order(self) -> bool:
        """Whether it is linear, and takes its order from the search."""
        return self.handicap == _LINEAR and not isinstance(self.estimator, SelfSizing)

    @property
    def is_regularised(self) -> bool:
        """Whether a prior holds its parameters back, so that a spare one does less harm."""
        return isinstance(self.estimator, RegularisedFIR | NonlinearStateSpace)


def _of(handicap: int, *estimators: Estimator[Any]) -> list[Family]:
    return [Family(each.kind, each, handicap) for each in estimators]


#: For a plant that no low order describes.
LONG_RESPONSES = _of(_LINEAR, RegularisedFIR())
_LAGS = (Process(lags=count, underdamped=False, zero=False, nd=2) for count in (1, 2))
VALVES = _of(_NONLINEAR, *(Valve(dynamics=each) for each in (BJ(), ARMAX(), *_LAGS)))


def _paths(record: Record) -> int:
    return int(record.u.shape[1] * record.y.shape[1])


def linear(record: Record, start: Start, are_named: bool) -> Iterator[Family]:
    yield from _of(_LINEAR, ARX(), ARMAX(), Subspace(), StateSpacePEM())
    may_win = max(start.delays) - min(start.delays) <= _SAME_DELAY
    if record.y.shape[1] > 1 and (may_win or are_named):
        yield from _of(_LINEAR, MatrixARX(), MatrixARMAX())
    if _paths(record) * start.order <= _MOST_PATH_POLES:
        yield from _of(_LINEAR, OE(), BJ())
    if _paths(record) == 1:
        yield from _of(_LINEAR, SRIVC(), FrequencyML(), *[Direct()] * start.feedback)


def processes(
    records: Sequence[Record], start: Start, coloured: bool, is_slow: bool
) -> Iterator[Family]:
    """They have no order, and find their own dead time."""
    record, at_rest = records[0], all(map(starts_at_rest, records))
    plain = Process(lags=1, underdamped=False, zero=False, nd=2 * coloured, at_rest=at_rest)
    if all(map(is_step_test, records)):  # a step tells the scouts little of the delay
        plain = plain.updated({"max_dead_time": len(record) * record.dt / 3})
    if _paths(record) <= 3 * _FEW_PATHS:
        yield Family("process-1-lag", plain)
    if _paths(record) <= _FEW_PATHS and (start.order > 1 or at_rest):
        yield Family("process-2-lags", plain.updated({"lags": 2}))
    if record.u.shape[1] <= 2 and is_slow:
        lags = min(start.order - 1, 1)
        for count in range(lags, min(start.order, 2) + 1):
            yield Family("process-integrator", plain.updated({"integrator": True, "lags": count}))
    if _paths(record) == 1 and start.order > 1:
        yield Family("process-2-lags", plain.updated({"lags": 2, "underdamped": True}))


def physical(record: Record, start: Start) -> Iterator[Family]:
    """Models of one kind of plant. Each declines a record that lacks that plant's marks."""
    if start.feedback and _paths(record) == 1:
        yield from _of(_NONLINEAR, RegenerativeGreyBox())
    if _paths(record) == 1:
        yield from _of(_NONLINEAR, Friction())


def may_have_valves(record: Record) -> bool:
    return _paths(record) <= _FEW_PATHS


def probes(record: Record, errors_are_noise: bool) -> Iterator[Family]:
    """Quick nonlinear methods, of which one should notice if the plant is not linear."""
    yield from _of(_NONLINEAR, NARX())
    if _paths(record) <= _FEW_PATHS and not errors_are_noise:
        yield from _of(_NONLINEAR, Hammerstein(), Wiener())


def nonlinear(record: Record) -> Iterator[Family]:
    if _paths(record) <= _FEW_PATHS:
        yield from _of(_NONLINEAR, HammersteinWiener(), NonlinearStateSpace())
    if _paths(record) == 1:
        sizing_itself = WienerHammerstein(nb=None, nf=None, nb2=None, nf2=None, max_iterations=200)
        yield from _of(_NONLINEAR, sizing_itself)
