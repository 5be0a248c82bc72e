"""Least squares in the delta operator, and the route through a fast-sampled model.

See Goodwin, Agüero, Welsh, Adams, Yuz and Rojas, "Robust identification of process models from
plant data", sections 5 and 6.2.
"""

from collections.abc import Sequence
from typing import Literal

import numpy as np

from ..assessment.evidence import Evidence
from ..core.arrays import Array
from ..core.errors import SettingError
from ..core.maths.delta import sampling_zero_factor
from ..core.maths.recursions import run_states
from ..core.maths.regression import inverse_gram, joined, least_squares
from ..core.models.continuous import ContinuousModel
from ..core.models.delta import DeltaModel
from ..core.record import Record
from ..core.settings import Count, Order, Positive
from .base import Assessed, Lags, LinearEstimator, P_co, Table
from .numerics.bias import allowing_for_bias, bias_found
from .numerics.fitting import check_length, scalings, with_covariance


def differences(signal: Array, order: int, dt: float, bandwidth: float | None = None) -> Array:
    """Rows δ^order, ..., δ, 1 of a signal; with a `bandwidth`, each through the prefilter 1/E(δ).

    E has the sampled poles of a Butterworth filter of that order, and unit static gain. Its states
    are the lower differences themselves, so no noisy signal is ever differenced.
    """
    if bandwidth is None:
        rows = [np.diff(signal, power)[: len(signal) - order] for power in range(order, -1, -1)]
        return np.asarray(rows / dt ** np.arange(order, -1, -1.0)[:, None])
    poles = bandwidth * np.exp(1j * np.pi * (2 * np.arange(order) + order + 1) / (2 * order))
    e = np.poly(np.expm1(poles * dt) / dt).real
    a, drive = np.eye(order, k=-1), np.zeros((len(signal), order))
    a[0], drive[:, 0] = -e[1:], e[-1] * signal
    states = run_states(np.eye(order) + dt * a, np.zeros(order), dt * drive[:-1]).T
    return np.vstack([drive[:, 0] - e[1:] @ states, states])


class _DeltaEstimator(LinearEstimator[P_co]):
    needs = ("one input", "one output")

    poles: Count = 2
    """The order of the denominator."""
    zeros: Order = 0
    """The order of the continuous plant's numerator."""
    lag: Order = 0
    """The dead time in samples, without the sample that a hold adds."""

    def check(self) -> None:
        if self.zeros > self.poles:
            raise SettingError("zeros", f"cannot exceed poles = {self.poles}, found {self.zeros}")

    def settings_for(self, order: int, delays: Lags, record: Record) -> Table:
        return {"poles": order, "zeros": order - min(delays[0], 1), "lag": max(delays[0] - 1, 0)}


class Delta(_DeltaEstimator[DeltaModel]):
    """den(δ) y = num(δ) u + offset + e with δ = (q - 1)/dt, by linear least squares.

    Its coefficients tend to the continuous ones as dt -> 0, and stay well conditioned. The
    equation error stresses high frequencies: on noisy data, set `bandwidth`.
    """

    kind = "delta"

    sampling_zeros: Literal["none", "fixed", "free"] = "free"
    """Left out (SDRM), at their asymptotic places (MIFZ), or estimated (MIPZ)."""
    bandwidth: Positive | None = None
    """The corner in rad/s of a low-pass prefilter on u and y; no prefilter if left out."""

    def objection(self, record: Record) -> str | None:
        if self.bandwidth and self.bandwidth > np.pi / record.dt:
            return f"needs a bandwidth up to the Nyquist frequency, {np.pi / record.dt:.6g} rad/s"
        return super().objection(record)

    def _assess(self, evidence: Evidence) -> Assessed:
        model, found = super()._assess(evidence)
        if self.sampling_zeros == "free":  # the other forms have no exact counterpart
            model = allowing_for_bias(model, evidence.profile.records)
        return model, bias_found(model, evidence, found)

    def _fit(self, records: Sequence[Record]) -> DeltaModel:
        n, dt = self.poles, records[0].dt
        terms = max(n, self.zeros + 1) if self.sampling_zeros == "free" else self.zeros + 1
        size = n + terms + self.offset
        check_length(records, self.lag + n, size)
        inputs, output = scalings(records, self.offset)
        rows = joined([
            self._equations(r.u[:, 0] - inputs.centre, r.y[:, 0] - output.centre, dt, terms)
            for r in records
        ])  # fmt: skip
        target, regressors = rows[0], rows[1:]
        theta = least_squares(regressors, target)
        uncentre = np.eye(size)
        if self.offset:
            uncentre[-1, [n - 1, -2]] = output.centre[0], -inputs.centre[0]
        values = uncentre @ theta
        model = DeltaModel(
            den=np.r_[1.0, values[:n]], num=values[n : n + terms], lag=self.lag, dt=dt,
            fixed_zeros=self.sampling_zeros == "fixed", operating_input=inputs.centre,
            offset=float(values[-1]) if self.offset else None,
        )  # fmt: skip
        inverse, undetermined = inverse_gram(regressors)
        variance = np.sum((target - theta @ regressors) ** 2) / (len(target) - size)
        covariance = variance * uncentre @ inverse @ uncentre.T
        stated = with_covariance(model, covariance, uncentre, undetermined)
        # Behind a prefilter the errors are far from white, and this covariance would flatter.
        return model if self.bandwidth else stated

    def _equations(self, u: Array, y: Array, dt: float, terms: int) -> Array:
        """One experiment's δ^n y, and below it the regressors."""
        n = self.poles
        outputs = differences(y[self.lag :], n, dt, self.bandwidth)
        inputs = differences(u[: len(u) - self.lag], n, dt, self.bandwidth)
        fixed = sampling_zero_factor((n - self.zeros) * (self.sampling_zeros == "fixed"), dt)
        driven = [
            fixed @ inputs[n + 1 - power - len(fixed) : n + 1 - power]
            for power in range(terms - 1, -1, -1)
        ]
        rows = np.vstack(
            [outputs[0], -outputs[1:], driven, *[np.ones(len(inputs[0]))] * self.offset]
        )
        if self.bandwidth:  # the unknown initial state leaves a free response of the prefilter
            pulse = np.eye(1, rows.shape[1] + 1)[0]
            free = np.linalg.qr(differences(pulse, n, dt, self.bandwidth)[1:, 1:].T)[0]
            rows -= rows @ free @ free.T
        return rows


class FastSampling(_DeltaEstimator[ContinuousModel]):
    """A continuous model from a record that is sampled far faster than the plant moves.

    It fits a model without sampling zeros in δ over a limited band, and reads δ as s. The result's
    `at_period` then gives the model for any slower period, with the sampling zeros of that period.
    The neglected zeros leave a relative error of about dt × bandwidth / 2 in the response.
    """

    kind = "fast-sampling"

    bandwidth: Positive | None = None
    """The corner of the prefilter in rad/s; a twentieth of the Nyquist frequency if left out."""

    def _in_delta(self, dt: float) -> Delta:
        return Delta(
            poles=self.poles, zeros=self.zeros, lag=self.lag, offset=self.offset, name=self.label,
            sampling_zeros="none", bandwidth=self.bandwidth or np.pi / dt / 20,
        )  # fmt: skip

    def objection(self, record: Record) -> str | None:
        return self._in_delta(record.dt).objection(record)

    def _fit(self, records: Sequence[Record]) -> ContinuousModel:
        return self._in_delta(records[0].dt)._fit(records).to_continuous(exact=False)
