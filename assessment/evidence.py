"""A model beside a record: what the checks look at."""

import math
import warnings
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from ..core.arrays import Array
from ..core.models.base import Model
from ..core.record import Record
from .excitation import response_parameters
from .feedback import has_set_point
from .model_error import MATTERS, ModelError, standardised
from .outliers import outliers
from .profile import Profile
from .replay import Replay, replay
from .stability import FLAT, OUTLASTS, growth

# A run that strays by this many times the output's range has diverged.
_ASTRAY = 10
# Other inputs of the record's sort do not take a plant this many ranges further.
_FRAGILE = 1
# Above this `growth` a mode lasts for much of the record, and so does its initial state.
_LASTS = -30
# So many parameters are counted at most. A model with more ties them together, as a prior does,
# and a table of the response has none to count.
_MOST_PARAMETERS = 30
# Whitened errors clear any fit if they fix its response to this share.
_SURE = 0.06
# Gaussian errors stay within so many times their rms.
_PEAK = 5
# Below this `growth` it does not matter whether there was feedback, so nobody need find out.
_SETTLES = -2


@dataclass(eq=False)
class Evidence:
    """Its signals are those of the profile's pieces, end to end."""

    model: Model
    profile: Profile
    shared_level: bool = False
    """Whether all pieces are said to have one operating point."""

    @cached_property
    def growth(self) -> float:
        return growth(self.model, max(map(len, self.profile.records)))

    @cached_property
    def replays(self) -> list[Replay]:
        may_matter = self.growth > _SETTLES or bool(self.profile.longest.controller)
        feedback = may_matter and self.profile.feedback
        return [replay(self.model, each, feedback, in_loop=True) for each in self.profile.pieces]

    @property
    def is_held(self) -> bool:
        return any(each.is_held for each in self.replays)

    @cached_property
    def simulated(self) -> Array:
        runs = [each.simulated for each in self.replays]
        # An integrator's state is a level itself.
        if self.shared_level and len(runs) > 1 and self.growth < -FLAT:
            level = np.average([each.level for each in self.replays], 0, list(map(len, runs)))
            runs = [each.simulated + (level - each.level) for each in self.replays]
        return np.vstack(runs)

    @cached_property
    def strays(self) -> bool:
        """Whether the run leaves the outputs' range by far."""
        measured, run = self.profile.measured, self.simulated
        if np.isnan(measured.sum()):  # before the first output, a fitted start may do anything
            run = np.where(np.isnan(measured), np.fmin.reduce(measured), run)
        return _leaves(measured, run, _ASTRAY)

    @cached_property
    def is_fragile(self) -> bool:
        """Whether a nonlinear model does so on other inputs of the same size and spectrum."""
        if self.model.linear or self.is_held or self.growth > OUTLASTS:
            return False
        record, u = self.profile.longest, self.profile.longest.u
        mirrored = np.clip(2 * u.mean(axis=0) - u, u.min(axis=0), u.max(axis=0))
        probe = Record(np.vstack([u[::-1], mirrored, u]), np.tile(record.y, (3, 1)), record.dt)
        with np.errstate(all="ignore"), warnings.catch_warnings(action="ignore"):
            run = self.model.simulate(probe, initial_from=0)
        return _leaves(self.profile.measured, run + self.replays[0].level, _FRAGILE)

    @cached_property
    def errors(self) -> Array:
        """Without spikes and upsets."""
        errors = self.profile.measured - self.simulated
        squares = np.square(errors.T)
        if (np.fmax.reduce(squares, axis=1) <= _PEAK**2 * squares.mean(axis=1)).all():
            return np.asarray(errors)
        return np.asarray(errors - outliers(errors, self.profile.measured))

    @cached_property
    def forced(self) -> Array | None:
        """The part of the run that the inputs cause; None where its start soon fades."""
        model, pieces, longest = self.model, self.profile.pieces, self.profile.longest
        if self.is_held or (model.linear and self.growth < _LASTS):
            return None
        with np.errstate(all="ignore"), warnings.catch_warnings(action="ignore"):
            runs = [model.simulate(piece, initial_from=0) for piece in pieces]
            # Its own start need not be an equilibrium at the record's inputs.
            mean = np.vstack([piece.u for piece in pieces]).mean(axis=0)
            idle = model.simulate(
                longest.replace(u=np.tile(mean, (len(longest), 1))), initial_from=0
            )
            forced = np.vstack([run - idle[: len(run)] for run in runs])
        return forced if np.abs(forced).max() < 1e100 else None

    @cached_property
    def _response(self) -> Array:
        """The run, as a cause of its errors. The states that were fitted after many gaps hold so
        much of the noise that they would seem to explain the rest."""
        pieces, system = self.profile.pieces, self.model.linear
        if not system or len(pieces) <= len(self.profile.records) or self.growth >= _LASTS:
            return self.simulated
        starts = (system.at_rest(piece.u.mean(axis=0)) for piece in pieces)
        pairs = zip(starts, pieces, strict=True)
        return np.vstack([start.simulate(piece, initial_from=0) for start, piece in pairs])

    @cached_property
    def model_errors(self) -> list[ModelError]:
        """Of each output."""
        return [self.model_error(at, errors) for at, errors in enumerate(self.errors.T)]

    def model_error(self, output: int, errors: Array) -> ModelError:
        """For these errors in the place of an output's."""
        simulated = self._response[:, output]
        response = simulated.std()
        if self.forced is not None:
            response = min(response, self.forced[:, output].std())
        return self.error_of(errors, simulated, response)

    def error_of(self, errors: Array, simulated: Array, response: float) -> ModelError:
        """For any signal of the run, whose response has this rms."""
        profile, record = self.profile, self.profile.longest
        is_closed = has_set_point(record)
        floor = 1e-3 * np.fmax.reduce(np.abs(errors)) + 1e-9 * abs(simulated[0]) + 1e-150
        return ModelError(
            errors,
            simulated,
            response=float(max(response, floor)),
            causes=self._causes,
            open_loop=not (self.is_held or is_closed),
            first_lag=int(record.r is None or (is_closed and profile.set_points is None)),
            parameters=min(self.parameters / self.model.shape[0] or np.inf, _MOST_PARAMETERS),
        )

    @cached_property
    def _causes(self) -> Array:
        """The set points if there are any, since the noise cannot reach them; else the inputs."""
        r = self.profile.set_points
        return standardised((np.vstack([x.u for x in self.profile.pieces]) if r is None else r).T)

    @cached_property
    def parameters(self) -> int:
        return response_parameters(self.model)

    @cached_property
    def estimated_errors(self) -> list[tuple[float, float]]:
        """For each output, the bias and the uncertainty of the response, as shares of its rms."""
        return [self._estimated(each) for each in self.model_errors]

    def _estimated(self, error: ModelError) -> tuple[float, float]:
        plain = error.bias.size, error.uncertainty
        if math.hypot(*plain) <= MATTERS:
            return plain
        fed_back = self.profile.set_points is None and self.profile.feedback
        if (least := error.uncertainty_if_right(fed_back)) == math.inf:
            return plain
        # Only noise is left. A fit without a model of it is less sure than it could be.
        is_efficient = fed_back or self.model.free_parameters > self.model.run_parameters
        return 0.0, least if is_efficient or least < _SURE else max(least, error.uncertainty)

    @property
    def leaves_only_noise(self) -> bool:
        """Whether the causes explain no more of the whitened errors than chance does."""
        if not self.profile.pieces or self.strays:
            return False
        fed_back = self.profile.feedback
        return all(each.uncertainty_if_right(fed_back) < math.inf for each in self.model_errors)

    @property
    def error(self) -> float:
        """The estimated error of the worst output's response; infinite where nothing tells."""
        if not (self.profile.pieces and self.model.shape[1]) or self.strays:
            return math.inf
        return max(math.hypot(*each) for each in self.estimated_errors)

    @property
    def is_good(self) -> bool:
        """Whether the response is so near that a flaw of the record or the search did no harm."""
        return self.error < MATTERS / 2


def _leaves(measured: Array, simulated: Array, ranges: float) -> bool:
    """Whether a run passes the measured range by so many times its width."""
    # Along rows, since NumPy reduces a narrow matrix's columns slowly.
    for y, run in zip(measured.T, simulated.T, strict=True):
        low, high = np.fmin.reduce(y), np.fmax.reduce(y)
        room = ranges * (high - low) + 1e-6 * abs(high) + 1e-100
        if not low - room <= run.min() <= run.max() <= high + room:
            return True
    return False
