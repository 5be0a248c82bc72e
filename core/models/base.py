"""The contract of everything that an estimator returns."""

import copy
import math
from abc import ABC, abstractmethod
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from numbers import Integral
from typing import TYPE_CHECKING, Any, ClassVar, Literal, Self, TypeAlias

import numpy as np
from numpy.typing import ArrayLike

from ..arrays import Array, columns, frozen
from ..errors import InputError, NotApplicableError, unknown
from ..findings import Finding
from ..notebook import Block, Shown, Table, Verbatim, draw
from ..record import Record, labelled, numbered
from . import storage
from .forecast import Forecast, forecast
from .uncertainty import Band, propagated

if TYPE_CHECKING:
    from .dynamics import Dynamics

#: What a parameter describes: the response, its dead time, the noise, or an offset or drift.
Role: TypeAlias = Literal["response", "delay", "noise", "level"]

# So many samples, beyond one for each state, give the first initial state of a prediction.
_FIRST_SAMPLES = 20
# It is fitted anew when the past has grown by this factor, so it never reaches far beyond its data.
_GROWTH = 1.25


@dataclass(frozen=True, eq=False, kw_only=True)
class Estimate(Shown, ABC):
    """Named parameters, with their covariance where the method has one.

    A subclass is a frozen dataclass. Its field names are its stored form, together with its `tag`
    or, outside this package, its module and name.
    """

    tag: ClassVar[str] = ""
    comparable: ClassVar[bool] = True
    """Whether a parameter means the same in two fits; a state-space entry does not."""

    covariance: Array | None = None
    """In the order of `parameters`. A parameter that the data do not determine has variance inf."""
    details: Mapping[str, Any] = field(default_factory=dict)
    """What else the method found, such as its loss for each candidate delay."""
    findings: Sequence[Finding] = ()
    """What its fit and its own record say against it, the gravest first."""

    @property
    @abstractmethod
    def parameters(self) -> dict[str, float]:
        """The estimated values by name."""

    @property
    def roles(self) -> dict[str, Role]:
        """What each parameter describes, by its name: the response, unless a subclass says so."""
        return dict.fromkeys(self.parameters, "response")

    @property
    def standard_errors(self) -> dict[str, float]:
        """By parameter name; empty where the method gives no covariance."""
        if self.covariance is None:
            return {}
        deviations = np.sqrt(np.abs(np.diag(self.covariance))).tolist()
        return dict(zip(self.parameters, deviations, strict=True))

    def with_values(self, values: Array) -> Self:
        """The same structure with other values, given in the order of `parameters`.

        Parameters
        ----------
        values : array of shape (parameters,)
            In the units of `parameters`.
        """
        raise NotApplicableError(f"a {type(self).__name__} cannot be rebuilt from its parameters")

    def changed(self, changes: Mapping[str, float]) -> Self:
        """The same structure with other values for some parameters.

        Parameters
        ----------
        changes : mapping of name to float
            The new values, in the units of `parameters`.
        """
        for name in sorted(changes.keys() - self.parameters.keys()):
            raise InputError(unknown(name, self.parameters, "parameter"))
        return self.with_values(np.array(list({**self.parameters, **changes}.values())))

    def spoiled(self, share: float) -> Any:
        """A copy that is plainly wrong, with which a gate is shown to trip.

        Parameters
        ----------
        share : float
            How much of each value is kept, between 0 and 1.
        """
        return self.changed({name: share * value for name, value in self.parameters.items()})

    def band(self, quantity: Callable[[Self], ArrayLike], level: float = 0.95) -> Band:
        """The confidence interval of each entry of `quantity(model)`, from the covariance.

        It holds to first order, and says nothing of the error of a wrong structure.

        Parameters
        ----------
        quantity : callable
            From a model of this structure to a number or an array.
        level : float
            The probability that an interval holds the true value, such as 0.95.

        Examples
        --------
        >>> from plantbench.core import ProcessModel
        >>> lag = ProcessModel(gain=[2], tp=[5], covariance=np.diag([0.01, 0.04]))
        >>> np.round(lag.band(lambda model: -1 / model.poles().real), 2).tolist()
        [[4.61], [5.39]]
        """
        return Band.around(np.asarray(quantity(self)), self.deviation(quantity), level)

    def deviation(self, quantity: Callable[[Self], ArrayLike]) -> Array:
        """The standard error of each entry of `quantity(model)`, to first order.

        Parameters
        ----------
        quantity : callable
            From a model of this structure to a number or an array.
        """
        if self.covariance is None:
            cause = "".join(
                f"; {each.message}" for each in self.findings if each.severity != "note"
            )
            raise InputError(f"this {type(self).__name__} has no covariance, and so no band{cause}")
        values = np.array(list(self.parameters.values()))
        return propagated(
            lambda moved: frozen(quantity(self.with_values(moved)), "quantity", ndmin=0),
            values,
            self.covariance,
        )

    def counterparts(self, system: "Model | None", known: Mapping[str, float]) -> dict[str, float]:
        """The values that these parameters have for a given system, where the structures agree.

        Scoring calls this with the true model and the plant's named true values, but never calls
        an override in a user's class.

        Parameters
        ----------
        system : Model or None
            The system to compare with, if there is one.
        known : mapping of name to float
            Values that are known by their names, in the units of `parameters`.
        """
        return {name: known[name] for name in self.parameters if name in known}

    def named_as(self, record: Record) -> Self:
        """A copy that has the names and units of the record's signals, if it has such signals.

        Parameters
        ----------
        record : Record
            Or a model, whose names and units are taken.
        """
        return self

    def with_findings(self, findings: Sequence[Finding]) -> Self:
        """A copy with these `findings` in the place of its own.

        Parameters
        ----------
        findings : list of Finding
            The gravest first.
        """
        return self._with(findings=tuple(findings))

    def with_details(self, **details: Any) -> Self:
        """A copy with more `details`.

        Parameters
        ----------
        **details
            New entries by name.
        """
        return self._with(details={**self.details, **details})

    def without_covariance(self) -> Self:
        """A copy that states no standard errors and no bands."""
        return self._with(covariance=None)

    def _with(self, **fields: Any) -> Self:
        # `replace` would check every field again, and lose what is none, such as equations.
        other = copy.copy(self)
        vars(other).update(fields)
        return other

    def to_json(self) -> str:
        """A strict JSON document with a format version, which `from_json` reads back exactly."""
        return storage.dumps(self, Estimate)

    @classmethod
    def from_json(cls, text: str | bytes) -> Self:
        """Read what `to_json` wrote.

        Parameters
        ----------
        text : str or bytes
            The document. It imports nothing, so the module of a class of your own must be imported
            already.
        """
        loaded = storage.loads(text, Estimate)
        if not isinstance(loaded, cls):
            raise InputError(f"the document holds a {type(loaded).__name__}, not a {cls.__name__}")
        return loaded

    def __init_subclass__(cls) -> None:
        # `dataclass` keeps a class's own __repr__; the one it writes spells out every array.
        cls.__repr__ = cls.__repr__  # type: ignore[method-assign]

    def __repr__(self) -> str:
        values = [f"{name}={value:.4g}" for name, value in self.parameters.items()]
        values[8:] = [f"... {len(values)} in all"] * (len(values) > 8)
        return f"{type(self).__name__}({', '.join(values)})"

    def __str__(self) -> str:
        return self._text()

    def _text(self) -> str:
        errors = self.standard_errors
        width = max(map(len, self.parameters), default=0)
        rows = [
            f"  {name:<{width}} = {value:< 12.6g}" + (f" ± {errors[name]:.2g}" if errors else "")
            for name, value in self.parameters.items()
        ]
        return "\n".join([self._heading(), *(row.rstrip() for row in rows)])

    def _heading(self) -> str:
        return type(self).__name__

    def _blocks_shown(self) -> Iterator[Block]:
        if type(self)._text is not Estimate._text or not str(self).endswith(self._text()):
            yield Verbatim(str(self))  # it has its own way of printing
            return
        yield Verbatim(str(self).removesuffix(self._text()) + self._heading().rstrip())
        errors = self.standard_errors
        rows = [[name, value, errors.get(name)] for name, value in self.parameters.items()]
        yield Table(["parameter", "value", "standard error" if errors else ""], rows)


@dataclass(frozen=True, eq=False, kw_only=True)
class Model(Estimate):
    """An estimate that maps inputs to outputs, in the units of the record it came from."""

    dt: float = 1.0
    """The sampling period in seconds at which it simulates and predicts."""
    input_names: Sequence[str] = ()
    """Those of the record that it was fitted to; empty for a model that was written by hand."""
    output_names: Sequence[str] = ()
    """Likewise."""
    units: Mapping[str, str] = field(default_factory=dict)
    """By signal name."""

    @property
    @abstractmethod
    def shape(self) -> tuple[int, int]:
        """(outputs, inputs)."""

    @abstractmethod
    def simulate(self, data: Record | ArrayLike, initial_from: int = 0) -> Array:
        """The free-run output, shape (samples, outputs), for a record or an array of inputs.

        With `initial_from` = 0, or an array, the run starts at the model's operating point and
        uses no measured output. With more, the initial state is fitted to that many first samples.
        If it is left out, a built-in model starts from the rest that a record's first outputs show.

        Parameters
        ----------
        data : Record or array of shape (samples, inputs)
            The inputs, in the units of the fit and `dt` apart.
        initial_from : int
            A number of samples; more than 0 needs a record.
        """

    def predict(self, record: Record, horizon: int = 1, initial_from: int | None = None) -> Array:
        """Each output as predicted from the outputs up to `horizon` samples before it.

        The initial state is fitted to those outputs too; a model that does not describe the noise
        learns nothing else from them. Only at the start does it look ahead, to the first
        `horizon` samples, or to 20 and one for each state if these are more. With `initial_from`
        the state is fitted once, to that many samples, as in `simulate`.

        Parameters
        ----------
        record : Record
            With the model's channels and period. NaN marks a missing output.
        horizon : int
            In samples, from 1.
        initial_from : int, optional
            A number of samples.
        """
        if not isinstance(record, Record):
            raise InputError("predict needs a Record, for its outputs; simulate takes inputs alone")
        if not isinstance(horizon, Integral) or horizon < 1:
            raise InputError(f"horizon: expected 1 or more samples, found {horizon!r}")
        self._inputs(record, initial_from or 0)
        if initial_from is not None:
            return self._predict(record, horizon, initial_from)
        seen = np.append(np.flatnonzero(~np.isnan(record.y).all(axis=1)), len(record))
        count = max(horizon, _FIRST_SAMPLES + self.state_count, sum(self.shape))
        predicted, done = np.empty(record.y.shape), 0
        while done < len(record):
            known = int(seen[min(count, len(seen)) - 1]) + 1
            count = math.ceil(_GROWTH * count)
            end = min(int(seen[min(count, len(seen)) - 1]) + horizon, len(record))
            predicted[done:end] = self._predict(record[:end], horizon, known)[done:]
            done = end
        return predicted

    def _predict(self, record: Record, horizon: int, initial_from: int) -> Array:
        """`predict` for checked arguments. A model of the noise overrides this."""
        return self.simulate(record, initial_from)

    @property
    def linear(self) -> "Dynamics | None":
        """Itself as a model that answers linear questions; None if it is not linear."""
        return None

    @property
    def by_output(self) -> tuple["Model", ...]:
        """A model for each output where it is made of such, and else itself alone."""
        return (self,)

    @property
    def pole_radius(self) -> float:
        """The largest modulus of a discrete pole that it shows, or 0; below 1 is stable."""
        return 0.0

    @property
    def delay(self) -> tuple[int, ...] | None:
        """The lag `nk` of each input's first effect, where the structure states one."""
        return None

    @property
    def free_parameters(self) -> int:
        """How many numbers were fitted, less those that only choose a basis or share out a gain."""
        return int(self.details.get("free_parameters", len(self.parameters)))

    @property
    def run_parameters(self) -> int:
        """Those of them that shape its free run, which leaves out a noise model's."""
        return self.free_parameters - list(self.roles.values()).count("noise")

    def at_rest(self, u: Array) -> Self:
        """A copy that starts in equilibrium at inputs `u`, where it can.

        Parameters
        ----------
        u : array of shape (inputs,)
            The steady inputs, in the record's units.
        """
        return self

    def behind_actuator(self, record: Record) -> "tuple[Model, Record]":
        """The part that an actuator drives, with the record of that part; else both as they are.

        Parameters
        ----------
        record : Record
            With the commands as its inputs.
        """
        return self, record

    @property
    def state_count(self) -> int:
        """How many numbers the initial state has, where they can be many."""
        return 0

    def forecast(self, record: Record, future: int | ArrayLike, level: float = 0.95) -> Forecast:
        """The outputs after the record's end, with an interval that holds `level` of them.

        The interval allows for normal noise, and for the covariance where `band` can.

        Parameters
        ----------
        record : Record
            The past, with the model's channels and period.
        future : array of shape (samples, inputs), or int
            The coming inputs, or the number of samples for a model without input.
        level : float
            The probability that an interval holds the true value, such as 0.95.

        Examples
        --------
        >>> from plantbench.core import PolynomialModel
        >>> model = PolynomialModel(a=[1, -0.5], b=[0, 1], noise_variance=0.01)
        >>> ahead = model.forecast(Record(u=[0, 0, 0], y=[8, 4, 2]), future=[0, 0])
        >>> ahead.mean[:, 0].tolist(), ahead.upper[:, 0].round(2).tolist()
        ([1.0, 0.5], [1.2, 0.72])
        """
        return forecast(self, record, future, level)

    def frequency_response(self, omega: ArrayLike) -> Array:
        """The response at `omega`, shape (frequencies, outputs, inputs).

        Parameters
        ----------
        omega : array of shape (frequencies,)
            In rad/s.
        """
        raise InputError(f"a {type(self).__name__} has no frequency response")

    def sampled_response(self, omega: ArrayLike) -> Array | None:
        """The response from held input to sampled output; None for a model without one.

        Parameters
        ----------
        omega : array of shape (frequencies,)
            In rad/s.
        """
        return None

    def plot(
        self,
        view: str | Record | None = None,
        record: Record | None = None,
        *,
        ax: Any = None,
        at: ArrayLike | None = None,
    ) -> Array:
        """Draw the model, and return the matplotlib axes as an array with two dimensions.

        Parameters
        ----------
        view : str, optional
            "step" (the default), "impulse" and "bode" come with 95% bands; "poles" shows the poles
            and zeros of each path. "compare" puts the free run beside a record, from a state
            fitted to all of it, and ``plot(record)`` is short for that. "residuals" shows the
            one-step errors on a record, and their correlations.
        record : Record, optional
            For the views "compare" and "residuals".
        ax : axes, optional
            Where to draw, such as what an earlier call returned; a new figure if left out.
        at : array, optional
            The times in seconds or the frequencies in rad/s; chosen from the poles if left out.
        """
        if isinstance(view, Record):
            return draw(self, "compare", view, ax, at)
        return draw(self, view, record, ax, at)

    def runs_at(self, dt: float) -> bool:
        """Whether it can simulate a record with this period.

        Parameters
        ----------
        dt : float
            In seconds.
        """
        return math.isclose(dt, self.dt, rel_tol=1e-9)

    def to_control(self) -> Any:
        """The input-output dynamics as a python-control system, without offset and noise.

        It has the signals' names, with "_" for the "." that python-control forbids there, and
        their units in an attribute `units`.
        """
        system = self._control_system()
        inputs, outputs = ([name.replace(".", "_") for name in each] for each in self.names)
        # Signals without names of their own keep python-control's u[0] and y[0].
        if self.names[0] != numbered("u", len(inputs)):
            system.set_inputs(inputs)
        if self.names[1] != numbered("y", len(outputs)):
            system.set_outputs(outputs)
        system.units = {name.replace(".", "_"): unit for name, unit in self.units.items()}
        return system

    def _control_system(self) -> Any:
        raise InputError(f"a {type(self).__name__} has no python-control form")

    @property
    def names(self) -> tuple[tuple[str, ...], tuple[str, ...]]:
        """Of the inputs and of the outputs; u1, u2, ... and y1, y2, ... where it has none."""
        outputs, inputs = self.shape
        return (
            tuple(self.input_names) or numbered("u", inputs),
            tuple(self.output_names) or numbered("y", outputs),
        )

    def named_as(self, record: "Record | Model") -> Self:
        inputs, outputs = tuple(record.input_names), tuple(record.output_names)
        if (len(outputs), len(inputs)) != self.shape:
            return self
        units = {name: unit for name, unit in record.units.items() if name in inputs + outputs}
        return self._with(input_names=inputs, output_names=outputs, units=units)

    def __str__(self) -> str:
        inputs, outputs = (", ".join(labelled(name, self.units) for name in x) for x in self.names)
        plain = self.names == (numbered("u", self.shape[1]), numbered("y", self.shape[0]))
        signals = "" if plain and not self.units else f"{inputs} -> {outputs}\n".lstrip()
        return signals + self._text()

    def check_suits(self, record: Record) -> None:
        """Raise `InputError` unless it has the channels and the period of a `record`.

        Parameters
        ----------
        record : Record
            One that it is to run on.
        """
        outputs, inputs = self.shape
        if not self.runs_at(record.dt):
            raise InputError(f"the model has dt = {self.dt:g} s, the record {record.dt:g} s")
        if record.y.shape[1] != outputs:
            raise InputError(f"the model has {outputs} output(s), the record {record.y.shape[1]}")
        if record.u.shape[1] != inputs:
            raise InputError(f"the model has {inputs} input(s), the record {record.u.shape[1]}")

    def _inputs(self, data: Record | ArrayLike, initial_from: int = 0) -> Array:
        """The checked inputs for `simulate` or `predict`."""
        inputs = self.shape[1]
        if isinstance(data, Record):
            self.check_suits(data)
        elif initial_from:
            raise InputError("initial_from needs a Record, whose outputs give the initial state")
        if initial_from < 0:
            raise InputError(f"initial_from: expected a number of samples, found {initial_from}")
        u = data.u if isinstance(data, Record) else columns(data, "u")
        if u.shape[1] != inputs:
            raise InputError(f"the model has {inputs} input(s), the data {u.shape[1]}")
        if np.isnan(u).any():
            sample = np.argwhere(np.isnan(u))[0, 0]
            raise InputError(f"u is missing at sample {sample}; a model cannot run without input")
        return u
