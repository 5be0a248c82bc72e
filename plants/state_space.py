"""The state-space plant."""

from typing import Annotated, Any, Self

import numpy as np

from ..core.arrays import Array, Indices, Matrix, Vector
from ..core.errors import SettingError
from ..core.models.linear import StateSpaceModel
from ..core.settings import ONE_OR_MORE, Coefficients, NonNegative, Rows
from .base import SteppedEmulator
from .engine.loop import Loop
from .engine.stages import Phase, Step


class StateSpace(SteppedEmulator):
    """x[k+1] = a x + b u + drift + k e,  y = c x + d u + offset + e, with any number of channels.

    Matrices are lists of rows, and e is white Gaussian noise.
    """

    kind = "state-space"
    linear = True

    a: Rows
    """States × states."""
    b: Rows
    """States × inputs."""
    c: Rows
    """Outputs × states."""
    d: Rows | None = None
    """Outputs × inputs; zero if left out."""
    k: Rows | None = None
    """States × outputs; if left out, the noise is on the outputs alone."""
    drift: Coefficients | None = None
    """A constant for each state."""
    offset: Coefficients | None = None
    """A constant for each output."""
    initial_state: Coefficients | None = None
    """Zero if left out."""
    noise_sd: Annotated[tuple[NonNegative, ...], ONE_OR_MORE] = (0.0,)
    """The standard deviation of e: one for all outputs, or one each."""

    def check(self) -> None:
        if len(self.noise_sd) not in (1, len(self.c)):
            raise SettingError("noise_sd", f"needs 1 or {len(self.c)} values, one an output")
        if self.initial_state is not None and len(self.initial_state) != self.order:
            raise SettingError("initial_state", f"needs {self.order} values, one a state")
        self.model()

    @classmethod
    def like(cls, system: StateSpaceModel, state: Array | None = None) -> Self:
        """The noise-free plant that behaves as a model does, from rest or from a `state`."""
        idle = int(not len(system.a))  # a static gain gets one unused state
        return cls(
            a=np.pad(system.a, (0, idle)).tolist(),
            b=np.pad(system.b, ((0, idle), (0, 0))).tolist(),
            c=np.pad(system.c, ((0, 0), (0, idle))).tolist(),
            d=system.d.tolist(),
            drift=np.pad(system.drift, (0, idle)).tolist(),
            offset=system.offset.tolist(),
            initial_state=None if state is None or idle else state.tolist(),
            dt=system.dt,
        )

    @property
    def shape(self) -> tuple[int, int]:
        return len(self.c), len(self.b[0])

    @property
    def order(self) -> int:
        return len(self.a)

    @property
    def feedthrough(self) -> bool:
        return bool(np.any(self.d or 0))

    def model(self) -> StateSpaceModel:
        names = ("a", "b", "c", "d", "k", "drift", "offset")
        matrices: dict[str, Any] = {name: getattr(self, name) or () for name in names}
        return StateSpaceModel(**matrices, dt=self.dt, noise_variance=np.diag(self._levels**2))

    def true_parameters(self) -> dict[str, float]:
        """None: the entries depend on a basis that no estimator can know."""
        return {}

    @property
    def _levels(self) -> Array:
        return np.broadcast_to(self.noise_sd, len(self.c))

    def coefficients(self) -> Array:
        """The sizes, a row [c d offset sd] an output, then a row [a b drift k] a state."""
        model = self.model()
        outputs = np.column_stack([model.c, model.d, model.offset, self._levels])
        states = np.column_stack([model.a, model.b, model.drift, model.k])
        return np.concatenate([self.shape, outputs.ravel(), states.ravel()])

    def attach(self, loop: Loop) -> None:
        outputs = len(self.c)
        draws = [loop.noise(f"noise {index}", 1.0) for index in range(outputs)]
        loop.hidden |= {"noise": loop.rows(outputs), "output": loop.rows(outputs)}
        ports = loop.applied + loop.y + draws + loop.hidden["noise"] + loop.hidden["output"]
        state = np.tile(self.initial_state or np.zeros(self.order), 2)  # and room for the next
        self.add_steps(loop, {Phase.MEASURE: _measure, Phase.ADVANCE: _advance}, ports, state)


@Step
def _measure(k: int, ports: Indices, p: Vector, x: Vector, bus: Matrix) -> int:
    outputs, inputs, order = int(p[0]), int(p[1]), len(x) // 2
    for i in range(outputs):
        at = 2 + i * (order + inputs + 2)
        noise = p[at + order + inputs + 1] * bus[ports[inputs + outputs + i], k]
        y = p[at + order + inputs] + noise
        for j in range(order):
            y += p[at + j] * x[j]
        for j in range(inputs):
            y += p[at + order + j] * bus[ports[j], k]
        bus[ports[inputs + 2 * outputs + i], k] = noise
        bus[ports[inputs + i], k] = bus[ports[inputs + 3 * outputs + i], k] = y
    return 0


@Step
def _advance(k: int, ports: Indices, p: Vector, x: Vector, bus: Matrix) -> int:
    outputs, inputs, order = int(p[0]), int(p[1]), len(x) // 2
    for i in range(order):
        at = 2 + outputs * (order + inputs + 2) + i * (order + inputs + 1 + outputs)
        total = p[at + order + inputs]
        for j in range(order):
            total += p[at + j] * x[j]
        for j in range(inputs):
            total += p[at + order + j] * bus[ports[j], k]
        for j in range(outputs):
            total += p[at + order + inputs + 1 + j] * bus[ports[inputs + 2 * outputs + j], k]
        x[order + i] = total
    for i in range(order):
        x[i] = x[order + i]
    return 0
