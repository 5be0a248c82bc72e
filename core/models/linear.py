"""Linear models. Each simulates and predicts through its state-space form."""

from collections.abc import Callable, Iterator
from contextlib import suppress
from dataclasses import dataclass, field, replace
from functools import cached_property, wraps
from typing import Any, Self, cast

import numpy as np
import scipy
from numpy.typing import ArrayLike

from ..arrays import Array, extent, frozen
from ..errors import SettingError
from ..maths.filtering import filtered
from ..maths.realisation import Realisation
from ..maths.recursions import free_responses, run_observer
from ..maths.regression import triangle
from ..maths.riccati import mirroring_gain
from ..record import Record
from .dynamics import Dynamics
from .rest import likeliest, opening
from .terms import Declared, Terms, matrix

# Long records run in blocks of about this many numbers, so that memory stays small.
_BLOCK = 2_000_000
#: Up to this many samples of dead time, a state for each is cheap.
SHORT_DELAY = 100


def cached(form: Callable[[Any], "StateSpaceModel"]) -> Callable[[Any], "StateSpaceModel"]:
    """Decorates a method whose state-space form is worth making only once."""

    @wraps(form)
    def kept(model: Any) -> "StateSpaceModel":
        if form.__qualname__ not in vars(model):
            vars(model)[form.__qualname__] = form(model)
        return cast("StateSpaceModel", vars(model)[form.__qualname__])

    return kept


@dataclass(frozen=True, eq=False, kw_only=True)
class LinearModel(Dynamics):
    """A linear, time-invariant model with a constant offset."""

    operating_input: Array | None = None
    """A run starts in the equilibrium for this input: the mean of the fitted data, or zero."""
    noise_variance: Array | float | None = None
    """Of the innovations; a matrix for several outputs."""

    def without_noise(self) -> "StateSpaceModel":
        """The state-space form of the free run, less any state that only the noise moves."""
        return self.state_space()

    def without_long_delay(self) -> tuple["LinearModel", int]:
        """For one input and output: the model with a long dead time cut short, and the samples cut.

        A sample of it stays, so that no feedthrough arises.
        """
        return self, 0

    def realisation(self) -> Realisation:
        system = self.without_noise()
        matrices = system.a, system.b, system.c, system.d
        return Realisation(*matrices, self.dt, np.zeros(self.shape)).connected()

    def at_rest(self, u: Array) -> Self:
        return replace(self, operating_input=u)

    @property
    def centre(self) -> Array:
        """`operating_input`, with zeros for None."""
        return np.zeros(self.shape[1]) if self.operating_input is None else self.operating_input

    def spoiled(self, share: float) -> "LinearModel":
        found = self.changed({name: share * value for name, value in self.parameters.items()})
        if not found.pole_radius > 1:
            return found
        # A run that overflows would trip any limit, so this one loses gain alone.
        system = self.state_space()
        return replace(system, b=share * system.b, d=share * system.d)

    def _system(self, **matrices: Any) -> "StateSpaceModel":
        """A state-space model with this one's period, operating point and noise variance."""
        shared = ("dt", "operating_input", "noise_variance")
        return StateSpaceModel(**matrices, **{name: getattr(self, name) for name in shared})

    @property
    def has_noise(self) -> bool:
        """Whether it states a noise variance above zero."""
        return self.noise_variance is not None and bool(np.any(self.noise_variance))

    def frequency_response(self, omega: ArrayLike) -> Array:
        return self.state_space().frequency_response(omega)

    def sampled_response(self, omega: ArrayLike) -> Array:
        return self.frequency_response(omega)

    def simulate(self, data: Record | ArrayLike, initial_from: int | None = None) -> Array:
        u = self._inputs(data, initial_from or 0)
        system = self.without_noise()
        if initial_from and isinstance(data, Record):
            start = system.fitted_state(u[:initial_from], data.y[:initial_from])
        elif (first := opening(data, initial_from)) is not None:
            start = system._rest_shown(first.u, first.y)
        else:
            start = system.equilibrium()
        with np.errstate(over="ignore", invalid="ignore"):  # an unstable model may overflow
            return system.run(u, start)

    def _predict(self, record: Record, horizon: int, initial_from: int) -> Array:
        system = self.state_space().with_stable_predictor
        if not system.k.any():
            return self.simulate(record, initial_from)
        with np.errstate(over="ignore", invalid="ignore"):
            start = system.fitted_state(record.u[:initial_from], record.y[:initial_from], True)
            predicted = system.observe(record.u, record.y, start)
            if horizon > 1:  # take back what the innovations since then have added
                innovations = np.where(np.isnan(record.y), 0.0, record.y - predicted)
                weights = system.noise_response(min(horizon, len(record)))
                weights[0] = 0
                for output, source in np.ndindex(weights.shape[1:]):
                    weight = weights[:, output, source]
                    predicted[:, output] -= filtered(weight, np.ones(1), innovations[:, source])
        return predicted

    @property
    def state_count(self) -> int:
        return len(self.state_space().a)


def state_correction(responses: Array, measured: Array, simulated: Array) -> Array:
    """The change of initial state that best explains the errors, each in its output's spread."""
    if not responses.size:
        return np.zeros(responses.shape[-1])
    spread = extent(measured)
    spread[~(spread > 0)] = 1
    basis = (responses / spread[:, None]).reshape(measured.size, -1)
    target = ((measured - simulated) / spread).ravel()
    if not np.abs(basis).max() < 1e100 or np.isinf(target).any():
        return np.zeros(basis.shape[1])  # the run overflows from any start
    scale = np.sqrt(np.einsum("ij,ij->j", basis, basis))
    scale[scale == 0] = 1
    basis /= scale
    # Samples at which every response has died away have no say, and are most of a long record.
    used = ~np.isnan(target) & (np.einsum("ij,ij->i", basis, basis) > 1e-34)
    basis, target = basis.compress(used, axis=0), target[used]
    factor, solution, failed = scipy.linalg.lapack.dposv(basis.T @ basis, target @ basis)
    if failed or factor.diagonal().min() < 1e-2:  # too near singular for normal equations
        both = triangle(np.vstack([basis.T, target]))
        solution = np.linalg.lstsq(both[:, :-1], both[:, -1], rcond=1e-9)[0]
    return np.asarray(solution / scale)


def _nothing() -> Array:
    return np.zeros(0)


@dataclass(frozen=True, eq=False, kw_only=True)
class StateSpaceModel(LinearModel, Declared):
    """x[k+1] = a x + b u + drift + k e,  y = c x + d u + offset + e.

    `d`, `k`, `drift` and `offset` are zero when left out.
    """

    tag = "state-space"
    comparable = False

    a: Array
    """Shape (states, states)."""
    b: Array
    """Shape (states, inputs)."""
    c: Array
    """Shape (outputs, states)."""
    d: Array = field(default_factory=_nothing)
    """Shape (outputs, inputs)."""
    k: Array = field(default_factory=_nothing)
    """The Kalman gain, shape (states, outputs)."""
    drift: Array = field(default_factory=_nothing)
    """Shape (states,)."""
    offset: Array = field(default_factory=_nothing)
    """Shape (outputs,)."""

    def __post_init__(self) -> None:
        a, b, c = (frozen(getattr(self, name), name, ndmin=2) for name in "abc")
        order, inputs, outputs = len(a), b.shape[1], len(c)
        shapes = {
            "a": (order, order),
            "b": (order, inputs),
            "c": (outputs, order),
            "d": (outputs, inputs),
            "k": (order, outputs),
            "drift": (order,),
            "offset": (outputs,),
        }
        given = {"a": a, "b": b, "c": c}
        for name, shape in shapes.items():
            if (value := given.get(name)) is None:
                value = frozen(getattr(self, name), name, ndmin=len(shape))
                value = value if value.size else frozen(np.zeros(shape))
            if value.shape != shape:
                raise SettingError(name, f"expected shape {shape}, found {value.shape}")
            vars(self)[name] = value

    @property
    def shape(self) -> tuple[int, int]:
        return len(self.c), self.b.shape[1]

    def _terms(self) -> Iterator[Terms]:
        """The entries of a, b, c and d, such as ``A[1,2]``. They depend on the state's basis."""
        return (matrix(name, name.upper()) for name in "abcd")

    def state_space(self) -> "StateSpaceModel":
        return self

    @property
    def free_parameters(self) -> int:
        outputs, inputs = self.shape
        per_state = inputs + outputs + outputs * bool(self.k.any())
        constants = outputs * bool(self.offset.any() or self.drift.any())
        counted = len(self.a) * per_state + int(np.count_nonzero(self.d)) + constants
        return int(self.details.get("free_parameters", counted))

    @property
    def run_parameters(self) -> int:
        return self.free_parameters - int(np.count_nonzero(self.k))

    @cached_property
    def with_stable_predictor(self) -> "StateSpaceModel":
        """The same spectrum with a predictor that forgets, as an unstable output error needs."""
        predictor = self.a - self.k @ self.c
        if not np.isfinite(predictor).all():
            return self
        further = mirroring_gain(predictor, self.c)
        return replace(self, k=self.k + further) if further.any() else self

    def equilibrium(self) -> Array:
        """The state at the operating input; the nearest one for a model that integrates."""
        push: Array = self.drift + self.b @ self.centre
        if not push.any():
            return np.zeros(len(self.a))
        decay = np.eye(len(self.a)) - self.a
        # The inverse bounds the eigenvalues, and takes a fraction of their time.
        *_, inverse, failed = scipy.linalg.lapack.dgesv(decay, np.eye(len(decay)))
        is_clear = not failed and np.abs(inverse).sum() < 1e11
        # Unlike a rank, the eigenvalues are free of the units.
        if is_clear or np.abs(np.linalg.eigvals(decay)).min() > 1e-12:
            with suppress(np.linalg.LinAlgError):  # a repeated pole at 1 hides from that test
                return np.linalg.solve(decay, push)
        return np.linalg.lstsq(decay, push, rcond=1e-14)[0]

    def _rest_shown(self, u: Array, y: Array) -> Array:
        """The equilibrium at the operating input, at the first input, or where `y` puts it.

        Only the last knows an integrator's level, or the input before a step in the first row.
        """
        rests = [self.equilibrium()]
        if len(self.a) and np.isfinite(self.a).all():
            rests.append(self.at_rest(u[0]).equilibrium())
            steady = np.hstack([np.eye(len(self.a)) - self.a, -self.b])
            ways = np.linalg.qr(steady.T, mode="complete")[0][: len(self.a), len(self.a) :]
            with np.errstate(over="ignore", invalid="ignore"):
                responses = free_responses(self.a, self.c, len(y)) @ ways
                moved = ways @ state_correction(responses, y, self.run(u, rests[1]))
            rests.append(rests[1] + moved)
        return likeliest(rests, lambda state: self.run(u, state), y)

    def fitted_state(self, u: Array, y: Array, observed: bool = False) -> Array:
        """The initial state whose free run comes closest to `y`; or whose predictions do.

        Parameters
        ----------
        u : array of shape (samples, inputs)
            In the record's units.
        y : array of shape (samples, outputs)
            Likewise, with NaN for a missing sample.
        observed : bool
            Whether the one-step predictions are fitted, in place of the free run.
        """
        start = self.equilibrium()
        if not start.size or not len(y):
            return start
        span = _BLOCK // (start.size * y.shape[1])
        u, y = u[:span], y[:span]
        with np.errstate(over="ignore", invalid="ignore"):
            if observed:
                run, responses = self.observe(u, y, start), self._predictor_responses(y)
            else:
                run, responses = self.run(u, start), free_responses(self.a, self.c, len(y))
            return start + state_correction(responses, y, run)

    def _predictor_responses(self, y: Array) -> Array:
        """The predictions from each unit initial state, shape (samples, outputs, states)."""
        if not np.isnan(y).any():
            return free_responses(self.a - self.k @ self.c, self.c, len(y))
        free = np.delete(self._matrix, slice(len(self.a), -len(self.c) - 1), axis=1)
        free[:, len(self.a)] = 0
        zeros = 0 * y  # a gap stays one, and changes the predictor there
        return np.stack([run_observer(free, x, y[:, :0], zeros) for x in np.eye(len(self.a))], 2)

    @cached_property
    def _matrix(self) -> Array:
        """[a b drift k; c d offset 0]."""
        ahead = [self.a, self.b, self.drift[:, None], self.k]
        now = [self.c, self.d, self.offset[:, None], np.zeros((len(self.c),) * 2)]
        return np.concatenate([np.concatenate(each, axis=1) for each in (ahead, now)])

    def observe(self, u: Array, y: Array, state: Array) -> Array:
        """The one-step predictions from a given initial state, skipping a missing output.

        Parameters
        ----------
        u : array of shape (samples, inputs)
            In the record's units.
        y : array of shape (samples, outputs)
            Likewise, with NaN for a missing sample.
        state : array of shape (states,)
            At the first sample.
        """
        return run_observer(self._matrix, state, u, y)

    def noise_response(self, samples: int) -> Array:
        """The outputs after a unit innovation in each, shape (samples, outputs, outputs).

        Parameters
        ----------
        samples : int
            The length of the response.
        """
        later = free_responses(self.a, self.c, samples)[:-1] @ self.k
        return np.concatenate([np.eye(len(self.c))[None], later])

    def run(self, u: Array, state: Array) -> Array:
        """The noise-free output from a given initial state.

        Parameters
        ----------
        u : array of shape (samples, inputs)
            In the record's units.
        state : array of shape (states,)
            At the first sample.
        """
        return run_observer(self._matrix[:, : -len(self.c)], state, u)

    def frequency_response(self, omega: ArrayLike) -> Array:
        z = np.exp(1j * frozen(omega, "omega") * self.dt)
        resolvent = z[:, None, None] * np.eye(len(self.a)) - self.a
        response: Array = self.c @ np.linalg.solve(resolvent, self.b[None]) + self.d
        return response

    def _control_system(self) -> Any:
        import control

        return control.ss(self.a, self.b, self.c, self.d, self.dt)

    def _text(self) -> str:
        heading = f"State-space model of order {len(self.a)}, dt = {self.dt:g} s"
        return f"{heading}\n{matrices_as_text(self)}"


def matrices_as_text(system: LinearModel) -> str:
    """Those of a state-space model, less the ones that are zero."""
    matrices = {name: getattr(system, name, _nothing()) for name in (*"abcdk", "drift", "offset")}
    return "\n".join(
        f"{name} = " + np.array2string(value, precision=5, prefix=f"{name} = ")
        for name, value in matrices.items()
        if name in "abc" or np.any(value)
    )
