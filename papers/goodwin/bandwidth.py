"""Sections 4 and 6: anti-alias filtering, and estimation over a limited band."""

from collections.abc import Iterator

import numpy as np

from ...core.arrays import Array
from ...core.models.continuous import ContinuousModel
from ...core.models.delta import DeltaModel
from ...core.record import Record
from ...estimators.delta import Delta, FastSampling
from ...estimators.frequency.likelihood import ContinuousFrequencyML, FrequencyML
from ...estimators.polynomial import OE
from ...estimators.wrappers.decimated import Decimated
from ...plants.base import Emulator
from ...plants.polynomial import Polynomial
from ...plants.signals.base import Signal
from ...plants.signals.standard import Multisine, White
from ...scenarios.scenario import Scenario
from ..study import Cell, Figure, Panel, Series, Verdict, claim
from .sampled_models import EXAMPLE

_OURS = "The paper prints no example; this one is ours."
_LOG_TERM_RUNS, _RESONANCE_RUNS = 50, 20


def _records(plant: Emulator, signal: Signal, samples: int, runs: int) -> list[Record]:
    scenario = Scenario(name="bandwidth", plant=plant, samples=samples, reference=(signal,))
    return [scenario.simulate(seed)[0] for seed in range(runs)]


def limited_bandwidth() -> list[Cell | Figure]:
    choice = "The paper gives no limit, and ours was set after we had seen the result."
    late = [cell.in_hindsight(choice, Verdict.EMULATED) for cell in _fast_sampling()]
    return [*_anti_alias(), *_log_term(), *_unmodelled_resonance(), *late]


def _anti_alias() -> Iterator[Cell]:
    records = _records(EXAMPLE.changed({"noise_sd": 0.1}), White(hold=10), 6000, 40)
    spreads = []
    for anti_alias in (False, True):
        estimator = Decimated(estimator=OE(), factor=10, anti_alias=anti_alias)
        gains = [estimator.fit(record).frequency_response([1.0]).item() for record in records]
        spreads.append(np.std(gains))
    ratio = spreads[0] / spreads[1]
    note = (
        f"{_OURS} White output noise, decimated by 10: the spread of the response at 1 rad/s, "
        "without the filter over with it. Theory gives √10; taken as above 2."
    )
    yield claim("Section 4", "cost of folded noise", "filter first", ratio, ratio > 2, note=note)


def _log_term() -> Iterator[Cell]:
    plant = Polynomial(a=(1.0, -0.8), b=(0.0, 0.2), noise_sd=0.5)
    records = _records(plant, White(), 4096, _LOG_TERM_RUNS)
    note = f"{_OURS} An ARX plant with pole 0.8; 3 standard errors of {len(records)} runs decide."
    for label, top in (("full band", np.pi), ("up to π/4", np.pi / 4), ("up to π/10", np.pi / 10)):
        for log_term in (True, False):
            estimator = FrequencyML(
                poles=1, nb=1, shared_poles=True, band=(0, top), log_term=log_term, offset=False
            )
            poles = np.array([-estimator.fit(record).a[1] for record in records])
            sound, error = log_term or top == np.pi, poles.std(ddof=1) / np.sqrt(len(poles))
            yield claim(
                "Lemma 1 and Remark 2",
                f"pole, {label}, {'with' if log_term else 'without'} the log term",
                "consistent" if sound else "inconsistent",
                poles.mean(),
                (abs(poles.mean() - 0.8) < 3 * error) == sound,
                note=note,
            )


def _unmodelled_resonance() -> Iterator[Cell | Figure]:
    nominal = EXAMPLE.model()
    den = np.convolve(nominal.den[0], [1, 6, 3600])
    true = ContinuousModel(num=[3600 * nominal.num[0]], den=[den], dt=nominal.dt)
    sampled, noise = (DeltaModel.of(model).to_shift() for model in (true, nominal))
    plant = Polynomial(
        b=tuple(sampled.b[0]), f=tuple(sampled.a), d=tuple(noise.a), noise_sd=2e-4, dt=nominal.dt
    )
    records, tops = _records(plant, White(), 4096, _RESONANCE_RUNS), [5, 10, 20, 30, 45, 100]

    def means(top: float) -> Array:
        estimator = ContinuousFrequencyML(shared_poles=True, band=(0, top), offset=False)
        return np.asarray(np.mean([[*estimator.fit(r).parameters.values()] for r in records], 0))

    found = np.array([means(top) for top in tops])
    errors = np.abs(found / [3, 2, 2] - 1).max(axis=1)
    note = f"{_OURS} Example 5.1, whose α1 is 3, with an unmodelled resonance at 60 rad/s."
    table = "Section 6.1"
    note += " Robust is taken as every parameter within 5%, and not robust as one off by half."
    yield claim(table, "α1, full band", "not robust", found[-1, 0], errors[-1] > 0.5, note=note)
    yield claim(table, "α1, up to 10 rad/s", "robust", found[1, 0], errors[1] < 0.05, note=note)
    lines = [Series(name, tops, found[:, i]) for i, name in enumerate(("α1", "α0", "β0"))]
    yield Figure(
        "Section 6.1: limiting the band",
        "Mean estimates of (3, 2, 2) by maximum likelihood; a resonance lies at 60 rad/s.",
        [Panel("top of the band (rad/s)", "estimate", lines, log_x=True)],
    )


def _fast_sampling() -> Iterator[Cell]:
    slow, table = np.pi / 10, "Section 6.2"
    plant = EXAMPLE.changed({"dt": slow / 20})
    # Lines up to 5π/Δ, a quarter of the fast record's Nyquist frequency.
    sines = Multisine(period=4000 * plant.dt, harmonics=tuple(range(1, 501)))
    (limited,), (white,) = (_records(plant, signal, 8000, 1) for signal in (sines, White()))
    gain, rival = (Delta(sampling_zeros="none").fit(record).num[0] for record in (limited, white))
    yield claim(
        table, "β0 of derivative replacement, input up to 5π/Δ", "suffices", gain,
        abs(gain - 2) < abs(rival - 2) / 5,
        note=f"{_OURS} Example 5.1, whose β0 is 2, at Δ = π/10; a white input gives {rival:.2f}. "
        "Taken as an error below a fifth of that one.",
    )  # fmt: skip
    estimate, true = FastSampling().fit(limited).at_period(slow), plant.model().at_period(slow)
    ours, exact = (DeltaModel.of(model).to_shift().b[0] for model in (estimate, true))
    omega = np.linspace(0, np.pi / slow, 100)
    gap = np.abs(estimate.sampled_response(omega) / true.sampled_response(omega) - 1).max()
    zero, wanted, bound = -ours[2] / ours[1], -exact[2] / exact[1], np.pi / slow * plant.dt / 2
    note = "With a prefilter at π/Δ. Taken as within the size of the neglected zero there, π/40."
    yield claim(
        table, f"sampling zero at Δ (exact: {wanted:.4f})", "correct", zero,
        abs(zero / wanted - 1) < bound, note=note,
    )  # fmt: skip
    yield claim(table, "largest relative error up to π/Δ", "robust", gap, gap < bound, note=note)
