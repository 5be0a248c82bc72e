"""Off-line extended least squares.

See Ettaleb, Dumont and Davies, "An Extended off-line Least-Squares Method for Parameter
Identification and Time Delay Estimation".
"""

import warnings
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Literal, TypeAlias

import numpy as np

from ...core.arrays import Array
from ...core.errors import PlantbenchWarning, SettingError
from ...core.findings import warn
from ...core.maths.filtering import filtered
from ...core.maths.polynomials import monic
from ...core.maths.regression import inverse_gram, joined, least_squares
from ...core.models.polynomial import PolynomialModel
from ...core.record import Record
from ...core.settings import Count, Order
from ..numerics.fitting import check_length
from ..numerics.pem.fit import fit_polynomial
from ..numerics.pem.predictor import Predictor
from ..numerics.pem.segments import Segment
from ..numerics.pem.structure import Structure
from ..polynomial import PolynomialEstimator
from .equation import Equation

FirstStage: TypeAlias = Literal["arma", "ar", "arx"]

# Below this share of the output's power, residuals are rounding and not noise.
_ROUNDING = 1e-20
# At the exact orders, the zero at 1 that integral action causes biases the fit of a short record.
_SPARE = 2


@dataclass(frozen=True)
class Innovations:
    """The residuals ε of a first-stage model, in the output's units."""

    values: tuple[Array, ...]
    """One signal for each experiment, zero before `first`."""
    first: int
    """The first sample that has an estimate."""
    model: PolynomialModel
    """The first stage: β y = offset + α ε has β in `a` and α in `c`."""
    sensitivities: tuple[Array, ...]
    """The derivatives of ε from `first` on, by parameters that span the first stage's."""

    @property
    def variance(self) -> float:
        """Allowing for the first stage's degrees of freedom."""
        residuals = joined([values[self.first :] for values in self.values])
        return float(residuals @ residuals) / (len(residuals) - len(self.model.parameters))


def whiten(
    records: Sequence[Record], ar_order: int, ma_order: int, input_lags: Sequence[range]
) -> Innovations:
    """Fit an ARMA model to y, with these lags of each input, and return its residuals.

    The likelihood is Gaussian, and conditional on each experiment's first samples.
    """
    s = Structure(
        nb=tuple(map(len, input_lags)),
        nk=tuple(lags.start for lags in input_lags),
        nf=(0,) * len(input_lags),
        na=ar_order,
        nc=ma_order,
    )
    check_length(records, s.memory, s.size)
    # Only the residuals are used. Spare orders and the zero at 1 that integral action puts into α
    # leave the coefficients ill determined, and the residuals not.
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", PlantbenchWarning)
        model = fit_polynomial(s, records)
    equation = Equation(records, offset=True)
    values = []
    for record in records:
        v = filtered(model.a, np.ones(1), record.y[:, 0]) - (model.offset or 0.0)
        for b, u in zip(model.b, record.u.T, strict=True):
            if b.any():
                v -= filtered(b, np.ones(1), u)
        v[: s.memory] = 0
        values.append(filtered(np.ones(1), model.c, v))
    rows = equation.regressors(s, s.memory, [each / equation.output.spread[0] for each in values])
    sensitivities = tuple(filtered(np.ones(1), model.c, part) for part in rows)
    return Innovations(tuple(values), s.memory, model, sensitivities)


class ELS(PolynomialEstimator):
    """Off-line extended least squares for A y = B u + offset + C e.

    A first stage estimates the innovations, and one linear regression then gives A, B and C. It
    needs no test signal in a loop whose controller is complex enough. From Ettaleb, Dumont and
    Davies, "An Extended off-line Least-Squares Method for Parameter Identification and Time Delay
    Estimation". `details` holds the "first_stage" model, and its "innovations" for each record.
    """

    kind = "els"

    na: Order = 2
    """The order of A."""
    nc: Order = 2
    """The order of C."""
    first_stage: FirstStage | None = None
    """The model whose residuals are the innovations: an ARMA or a long AR model of y, which both
    need a constant reference, or a long ARX model. If left out, arma in a single loop with a
    constant reference, a known controller and no limits, and else arx."""
    ar_order: Count | None = None
    """The first stage's lags of y. If left out, the closed loop's order plus two for arma, and
    else a number that grows with the record."""
    ma_order: Order | None = None
    """The arma stage's lags of the innovations; the closed loop's number plus two if left out."""

    def check(self) -> None:
        if self.ma_order is not None and self.first_stage != "arma":
            raise SettingError("ma_order", 'applies only with first_stage = "arma"')

    def structure(self, inputs: int) -> Structure:
        return self._structure(inputs, na=self.na, nc=self.nc)

    def objection(self, record: Record) -> str | None:
        if self.first_stage in ("arma", "ar") and record.r is not None and _varies(record.r):
            return (
                f'needs a constant reference for first_stage = "{self.first_stage}", and this '
                'one varies; use "arx"'
            )
        return super().objection(record)

    def second_stage(self, records: Sequence[Record], lags: Sequence[range]) -> "SecondStage":
        """Run the first stage once, for every model whose input terms lie within `lags`.

        Parameters
        ----------
        records : sequence of Record
            Separate experiments on one plant.
        lags : sequence of range
            The lags of each input, in samples.
        """
        first = max(self.na, _longest(lags))
        equation = Equation(records, self.offset)
        equation.check(self.structure(len(lags)), first)
        innovations = self._whiten(records, lags)
        return SecondStage(equation, innovations, max(first, innovations.first + self.nc))

    def _fit(self, records: Sequence[Record]) -> PolynomialModel:
        s = self.structure(records[0].u.shape[1])
        return self.second_stage(records, s.input_lags).model(s)

    def _whiten(self, records: Sequence[Record], lags: Sequence[range]) -> Innovations:
        stage = self.first_stage or ("arma" if _regulatory(records) else "arx")
        longest, none = _longest(lags), [range(0)] * len(lags)
        length = _long_order(records, max(self.na, self.nc, 1))
        if stage == "arx":
            return _long_arx(records, self.ar_order or length, lags)
        if stage == "ar":
            found = whiten(records, self.ar_order or length + longest, 0, none)
        else:
            found = whiten(records, *self._arma_orders(records[0], longest), none)
        _warn_if_inputs_help(found, _long_arx(records, length, lags))
        return found

    def _arma_orders(self, record: Record, longest: int) -> tuple[int, int]:
        """The orders of β = A S + B R and α = C S under the controller R/S, with some to spare."""
        # A PID with dead-time compensation stands in for an unknown controller.
        r, s = 2, max(longest, 2)
        if record.controller:
            r, s = len(record.controller[0].num) - 1, len(record.controller[0].den) - 1
        return (
            self.ar_order or max(self.na + s, longest + r) + _SPARE,
            self.nc + s + _SPARE if self.ma_order is None else self.ma_order,
        )


class SecondStage:
    """The regression of y - ε on past y, u and ε, always over the same samples."""

    def __init__(self, equation: Equation, innovations: Innovations, first: int) -> None:
        self.equation, self.innovations, self.first = equation, innovations, first
        self.power = float(equation.output.spread[0] ** 2)
        self.variance = innovations.variance / self.power
        self.noisy = self.variance > _ROUNDING
        self.noise = [self.noisy * each / np.sqrt(self.power) for each in innovations.values]
        self.target = joined([(y - e)[first:] for y, e in zip(equation.y, self.noise, strict=True)])

    def _solve(self, s: Structure) -> tuple[Array, Array, float]:
        check_length(self.equation.records, self.first, s.size)
        rows = joined(self.equation.regressors(s, self.first, self.noise))
        theta = least_squares(rows, self.target)
        return rows, theta, float(np.mean((self.target - theta @ rows) ** 2))

    def loss(self, s: Structure) -> float:
        """The mean squared equation error, in the output's units."""
        return self._solve(s)[2] * self.power

    def model(self, s: Structure) -> PolynomialModel:
        """The estimate, with the covariance that the first stage's errors give it.

        The equation error is C (e - ε), and e - ε is the first stage's sensitivities times its
        parameter errors: a few smooth signals, not the white noise that the paper takes it for.
        That is a first-order account, and too hopeful where the first stage has spare orders. So
        the step to the prediction-error estimate is counted as error too.
        """
        rows, theta, loss = self._solve(s)
        inverse, undetermined = inverse_gram(rows)
        skipped, parts = self.first - self.innovations.first, self.innovations.sensitivities
        errors = joined([filtered(monic(theta[s.c]), np.ones(1), p)[:, skipped:] for p in parts])
        carried = inverse @ (rows @ errors.T)
        covariance = self.variance * carried @ inverse_gram(joined(parts))[0] @ carried.T
        if self.noisy:
            covariance += np.outer(*[self._step_to_optimum(s, theta)] * 2)
        silent = np.arange(s.size)[s.c if not self.noisy else slice(0)]
        undetermined[silent] = False  # without noise every C fits, which is no cause for a warning
        model = self.equation.model(
            s, theta, self.variance + loss, covariance + loss * inverse, undetermined,
            samples=len(self.target), equation_error=loss * self.power,
            first_stage=self.innovations.model, innovations=self.innovations.values,
        )  # fmt: skip
        stated = np.array(model.covariance)
        stated[silent, silent] = np.inf
        return replace(model, covariance=stated)

    def _step_to_optimum(self, s: Structure, theta: Array) -> Array:
        """One Gauss-Newton step on the prediction errors."""
        signals = zip(self.equation.u, self.equation.y, strict=True)
        predictor = Predictor(s, [Segment(s, u.T, y) for u, y in signals])
        errors, sensitivities = predictor(s.stable(theta, reflect=True))
        return least_squares(sensitivities(), errors)


def _longest(lags: Sequence[range]) -> int:
    return max((each[-1] for each in lags if each), default=0)


def _varies(reference: Array) -> bool:
    return bool((reference != reference[0]).any())


def _regulatory(records: Sequence[Record]) -> bool:
    """Whether y is known to be an ARMA process: one linear loop, held at one set point."""
    references = [record.r for record in records if record.r is not None]
    return (
        len(references) == len(records)
        and not _varies(np.concatenate(references))
        and all(len(r.controller) == 1 and r.controller[0].limits is None for r in records)
    )


def _long_order(records: Sequence[Record], least: int) -> int:
    """Enough lags to leave little truncation error, and few enough to estimate."""
    samples, channels = sum(map(len, records)), records[0].u.shape[1] + 1
    room = min(samples // (5 * channels), min(map(len, records)) // 4)
    return max(min(round(2 * samples ** (1 / 3)), 30, room), least)


def _long_arx(records: Sequence[Record], order: int, lags: Sequence[range]) -> Innovations:
    spans = [range(each.start, each.stop + order - 1 if each else 0) for each in lags]
    return whiten(records, order, 0, spans)


def _warn_if_inputs_help(alone: Innovations, with_inputs: Innovations) -> None:
    # The logarithm of a variance estimate has a standard error of sqrt(2 / samples).
    chance = 3 * np.sqrt(2 / sum(map(len, alone.values)))
    if alone.variance > with_inputs.variance * (1.1 + chance):
        warn(
            "method",
            "past inputs predict what the first stage leaves, so the estimate is biased: its "
            "orders are too low, or more than noise drives the loop",
            'use first_stage = "arx"',
        )
