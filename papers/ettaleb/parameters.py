"""Example 2.1: the innovations of a regulatory loop, and three estimates of its plant."""

from collections.abc import Iterator, Sequence

import numpy as np

from ...core.arrays import Array
from ...core.maths.filtering import filtered
from ...core.maths.polynomials import root_radius
from ...core.models.polynomial import PolynomialModel
from ...core.record import Record
from ...estimators.polynomial import ARX
from ...estimators.pseudolinear.offline import ELS
from ...estimators.pseudolinear.online import RELS
from ..study import Cell, Figure, Panel, Series, Verdict, claim, compared, typical
from .loops import (
    SAMPLES,
    SHOWN,
    coefficients,
    estimates,
    example_2_1,
    innovations,
    least_deviations,
    output_figure,
    runs,
)

#: With the first stage at the printed orders, on raw signals.
OFFLINE = ELS(na=1, nb=1, nc=2, offset=False, first_stage="arma", ar_order=4, ma_order=6)

_SEEDS = 200
_ALPHA = np.array([1, -1.3955, 0.3835, 0.4585, -0.7784, 0.4394, -0.0997])
_BETA = np.array([1, -1.1387, -0.3336, 0.8466, 0.2867])
_MENDED = _BETA * [1, 1, 1, 1, -1]
_VARIANCE = 1.0186
_LAGS = np.arange(21)
_RUNS = f"Mean and 3 sd of {_SEEDS} runs of {SAMPLES} samples."


def example() -> Iterator[Cell | Figure]:
    """Everything that sections 2 and 3 print of it."""
    records, truths = runs(example_2_1(), _SEEDS)
    noises = [truth.signals["noise"][:, 0] for truth in truths]
    offline, recursive, ordinary = (
        [method.fit(record) for record in records]
        for method in (OFFLINE, RELS(na=1, nb=1, nc=2, offset=False), ARX(na=1, nb=1, offset=False))
    )
    printed = {
        "off-line ELS": (offline, {"a1": -0.7610, "b1": 0.2103, "c1": -0.3958, "c2": 0.5868}),
        "recursive ELS": (recursive, {"a1": -0.6519, "b1": 0.1749, "c1": -0.4441, "c2": 0.5333}),
        "least squares": (ordinary, {"a1": -0.5946, "b1": 0.2781}),
    }
    yield from _printed_arma(records, offline)
    yield from _residuals(offline, noises)
    bounds = least_deviations(example_2_1())
    for name, (models, values) in printed.items():
        yield from coefficients(f"Example 2.1, {name}", values, models, _RUNS, bounds)
    true = np.array([truths[0].parameters[name] for name in ("a1", "b1")])
    yield _less_accurate("least squares", ordinary, offline, true, Verdict.REPRODUCED)
    yield _less_accurate("recursive ELS", recursive, offline, true, Verdict.DIFFERS)
    yield from _residual_figures(offline[0], noises[0])
    yield output_figure(
        "Figure 3: off-line extended least squares",
        "The output, and the model driven by the recorded input and the estimated innovations.",
        records[0],
        offline[0],
    )
    yield output_figure(
        "Figure 4: ordinary least squares",
        "As printed, this model is driven by the input alone. The missing noise term, more "
        "than the bias, is why it looks so much worse than Figure 3.",
        records[0],
        ordinary[0],
    )


def _printed_arma(records: Sequence[Record], models: Sequence[PolynomialModel]) -> Iterator[Cell]:
    table = "Example 2.1, the ARMA model"
    for name, beta, verdict in (
        ("as printed", _BETA, Verdict.DIFFERS),
        ("with β4 = -0.2867", _MENDED, Verdict.CORRECTED),
    ):
        variances = np.array([filtered(beta, _ALPHA, each.y[:, 0] - 1).var() for each in records])
        note = (
            f"Equation 15 on our records. The largest root of β has radius {root_radius(beta):.3f}."
        )
        mean, spread = float(variances.mean()), 3 * float(variances.std(ddof=1))
        yield compared(table, f"variance of ε, {name}", _VARIANCE, mean, spread, verdict, note)
    pulse = np.eye(1, 7)[0]
    stages = [model.details["first_stage"] for model in models]
    ours = np.array([filtered(stage.c, stage.a, pulse) for stage in stages])
    note = (
        "The printed orders exceed the loop's (2, 3), so only the ratio α/β is determined. "
        f"{_RUNS} From lag 4 on, the printed value has β4 mended."
    )
    weights = filtered(_ALPHA, _MENDED, pulse)
    for lag, value in enumerate(weights[1:].round(4).tolist(), 1):
        # That of a long autoregression, which is told nothing of the orders.
        theory = float(np.linalg.norm(weights[:lag]) / np.sqrt(SAMPLES))
        verdict = Verdict.TYPICAL if lag < 4 else Verdict.CORRECTED
        name = f"pulse response of α/β, lag {lag}"
        yield typical(table, name, value, ours[:, lag], verdict, note, theory=theory)


def _autocorrelation(model: PolynomialModel) -> Array:
    residuals = innovations(model)
    products = np.array([residuals[lag:] @ residuals[: len(residuals) - lag] for lag in _LAGS])
    correlation: Array = products / products[0]
    return correlation


def _residuals(models: Sequence[PolynomialModel], noises: Sequence[Array]) -> Iterator[Cell]:
    table = "Example 2.1, the innovations"
    correlations = np.array([_autocorrelation(each)[1:] for each in models])
    inside = float(np.mean(np.abs(correlations) < 1.96 / np.sqrt(SAMPLES)))
    pairs = zip(map(innovations, models), noises, strict=True)
    match = float(np.mean([np.corrcoef(each, e[-len(each) :])[0, 1] for each, e in pairs]))
    variances = [model.details["first_stage"].noise_variance for model in models]
    yield typical(
        table, "variance of ε", _VARIANCE, variances, note=_RUNS, theory=np.sqrt(2 / SAMPLES)
    )
    yield claim(
        table,
        "share of autocorrelations in the 95% band",
        "white (equation 12)",
        inside,
        inside > 0.95 - 3 * np.sqrt(0.05 * 0.95 / correlations.size),
        note=f"Lags 1 to {_LAGS[-1]} of every run.",
    )
    yield claim(
        table,
        "correlation of ε with e",
        "a near perfect match",
        match,
        match > 0.95,
        note="Read as above 0.95.",
    )


def _less_accurate(
    name: str,
    rival: Sequence[PolynomialModel],
    offline: Sequence[PolynomialModel],
    true: Array,
    documented: Verdict,
) -> Cell:
    theirs, ours = (((estimates(each)[:, :2] - true) ** 2).sum(axis=1) for each in (rival, offline))
    excess = (theirs - ours).mean() / ((theirs - ours).std(ddof=1) / np.sqrt(len(ours)))
    return claim(
        "Example 2.1, the ranking",
        f"rms error of (a1, b1): {name} / off-line ELS",
        "> 1",
        np.sqrt(theirs.mean() / ours.mean()),
        bool(excess > 3),
        documented,
        f"The paired difference of the squared errors is {excess:.1f} standard errors; the claim "
        "needs 3.",
    )


def _residual_figures(model: PolynomialModel, noise: Array) -> Iterator[Figure]:
    band, time = 1.96 / np.sqrt(SAMPLES), np.arange(SAMPLES)[SHOWN]
    ends = [0, _LAGS[-1], np.nan, 0, _LAGS[-1]]
    correlation = [
        Series("ε", _LAGS, _autocorrelation(model), "stems"),
        Series("95% band of white noise", ends, band * np.array([1, 1, np.nan, -1, -1]), "dashed"),
    ]
    estimate = model.details["innovations"][0][SHOWN]
    signals = [Series("e", time, noise[SHOWN]), Series("ε", time, estimate, "dashed")]
    yield Figure(
        "Figure 1: autocorrelation of the residual",
        "The residual of an ARMA(4, 6) fit to the output of Example 2.1, at seed 0.",
        [Panel("lag", "autocorrelation", correlation)],
    )
    yield Figure(
        "Figure 2: the white noise and its estimate",
        "The same run.",
        [Panel("sample", "noise", signals)],
    )
