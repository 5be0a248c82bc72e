"""What sections II and III-A say of the zone, and of the model's size."""

from collections.abc import Iterator

import numpy as np

from ...core.arrays import Array
from ...core.models.regenerative.equations import EDGES
from ...estimators.regenerative.priors import ZonePriors
from ..study import Cell, compared, emulated, observed
from .zone import DRAWN, fit, hour

_CYCLES = 20
# Nearer to anti-phase than to quadrature.
_ANTI_PHASE = 135


def _phase(signal: Array, local: Array) -> float:
    """Degrees between two signals at the frequency of the firing cycle."""
    lines = [np.fft.rfft(each[:, 0])[_CYCLES] for each in (signal, local)]
    return float(abs(np.angle(lines[0] / lines[1], deg=True)))


def behaviour() -> Iterator[Cell]:
    """The hypotheses on the emulator, and on a fit that was not told of them."""
    quiet, truth = hour(noise_sd=0.0, welds={"size": 0.0})
    assert truth.model is not None
    control = _phase(quiet.u, quiet.y)
    hidden = _phase(truth.signals["global_temperature"], quiet.y)
    cycle = 2 * np.pi * _CYCLES / len(quiet)
    lag = -float(np.angle(truth.model.frequency_response([cycle]).item(), deg=True))
    tight, tight_truth = hour(noise_sd=0.0, welds={"size": 0.0}, pid={"kp": 1.5})
    tight_ratio = tight_truth.signals["global_temperature"].var() / tight.y.var()
    record, truth = hour(0, **DRAWN)  # the fit starts from the design, which must not be the truth
    model, calm = fit(record, regularise=False), record.channels["weld"] == 0
    local = record.y[calm]
    yield observed(
        "Section II-A",
        "phase of control to local temperature (degrees)",
        "almost anti-phase",
        control,
        control > _ANTI_PHASE,
        "At the 180 s line, without noise and welds.",
    )
    yield emulated(
        "Figure 5",
        "phase of global to local temperature (degrees)",
        "anti-phased",
        hidden,
        "This follows from our emulator's lag of 222 s, and says nothing against the paper. A "
        "lag well below 29 s would give anti-phase.",
        right=(control - lag, 2),
    )
    for source, signals in (("emulator", truth.signals), ("fit without priors", model.signals)):
        temperature = signals["global_temperature"][calm]
        gap, ratio = float(temperature.mean() - local.mean()), temperature.var() / local.var()
        yield observed(
            "Equation 6",
            f"global less local mean (°C), {source}",
            "equal",
            gap,
            abs(gap) < 0.1 * local.std(),
            "Outside welds; equal means within a tenth of the local standard deviation. It "
            "follows from a firing gain of mean 1, up to the cycles that welds cut.",
            by_construction=True,
        )
        yield observed(
            "Equation 6",
            f"global over local variance, {source}",
            "< 1",
            ratio,
            ratio < 1,
            "Outside welds.",
        )
    mean_gain = model.signals["firing_gain"][:180].mean()
    yield emulated(
        "Equation 6",
        "global over local variance at three times the PID's gain",
        None,
        tight_ratio,
        "Above 1: the hypothesis is a property of the tuning, not of the zone.",
    )
    yield compared(
        "Section II-B",
        "mean of the fitted firing gain over the first cycle",
        1,
        mean_gain,
        1e-9,
        note="The third height of each pair is deduced from it.",
        by_construction=True,
    )


def structure() -> Iterator[Cell]:
    """The count of section III-B, and how much of it the data determine."""
    record, truth = hour(0, **DRAWN)
    model = fit(record)
    shared = [*ZonePriors().shared(1100.0, 1.0), "holding_input"]
    structural = sum(name in model.shares for name in shared)
    shapes = sum(name.startswith("weld") and not name.endswith(EDGES) for name in model.shares)
    per_weld = shapes / sum(event.kind == "weld" for event in truth.events)
    weight_ties = sum("weight1" in each or "weight2" in each for each in model.combinations)
    yield compared(
        "Section III-B",
        "parameters apart from welds",
        39,
        structural + 7,
        0,
        note=f"{structural} that we fit, and the 7 initial conditions that the paper states. "
        "We fit 3 of those; the filter starts in its periodic steady state.",
        by_construction=True,
    )
    yield compared(
        "Section III-B", "parameters for each weld", 7, per_weld, 0, by_construction=True
    )
    yield observed(
        "Section III-B",
        "unseen trades between weights and heights",
        "no unique solution",
        weight_ties,
        weight_ties > 0,
        "Only weight × (height - 1) reaches the thermocouple.",
    )
    yield emulated(
        "Equation 4",
        "share of the information on Kb that comes from the data",
        None,
        model.shares["kb"],
        "At a constant set point the estimate of Kb is mostly its prior.",
    )
