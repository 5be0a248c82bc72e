"""Proposition 3.1, the mean and covariance of off-line ELS, against Monte Carlo."""

from dataclasses import replace

import numpy as np

from ...core.arrays import Array
from ...core.maths.regression import lagged
from ...core.models.polynomial import PolynomialModel
from ...core.record import Record
from ...design.bounds import cramer_rao_bound
from ...estimators.polynomial import ARX
from ...estimators.pseudolinear.offline import ELS
from ...plants.truth import Truth
from ..study import Cell, Figure, Panel, Series, Verdict, claim, compared
from .loops import estimates, example_2_1, runs
from .parameters import OFFLINE

_SEEDS = 150
_SAMPLES = 1000


def _formula(model: PolynomialModel, record: Record, truth: Truth) -> Array:
    """The standard deviations of equation 29, which needs the true noise."""
    residuals, first = model.details["innovations"][0], len(record) - model.details["samples"]
    terms = [(record.y[:, 0], [1]), (record.u[:, 0], [1]), (residuals, range(1, len(model.c)))]
    rows = lagged(terms, first)
    variance = np.mean((truth.signals["noise"][:, 0] - residuals)[first:] ** 2)
    deviations: Array = np.sqrt(variance * np.diag(np.linalg.inv(rows @ rows.T)))
    return deviations


def _covariance(
    table: str, method: ELS, records: list[Record], truths: list[Truth]
) -> tuple[list[Cell], Array]:
    """Part 3 for each parameter, and the estimates."""
    models = [method.fit(record) for record in records]
    values, record = estimates(models), records[0]
    formula = np.mean(list(map(_formula, models, records, truths)), axis=0)
    true = replace(models[0], noise_variance=1.0).with_values(
        np.array([truths[0].parameters[name] for name in models[0].parameters])
    )
    bound = cramer_rao_bound(true, np.ones(len(record)), controller=record.controller[0])
    cells = []
    for index, name in enumerate(true.parameters):
        spread = values[:, index].std(ddof=1)
        stated = np.median([model.standard_errors[name] for model in models])
        note = (
            "Printed is equation 29. No unbiased estimate gets below the Cramér-Rao bound, "
            f"{np.sqrt(bound[index, index]):.4f}. els states {stated:.4f}."
        )
        tolerance = 3 * spread / np.sqrt(2 * len(values))
        printed = float(f"{formula[index]:.3g}")
        cells.append(
            compared(table, f"sd of {name}", printed, spread, tolerance, Verdict.DIFFERS, note)
        )
    return cells, values


def coloured_noise() -> list[Cell | Figure]:
    """On Example 2.1."""
    table = f"Proposition 3.1 on Example 2.1, {_SEEDS} runs of {_SAMPLES} samples"
    records, truths = runs(example_2_1(_SAMPLES), _SEEDS)
    cells, values = _covariance(table, OFFLINE, records, truths)
    true = [truths[0].parameters[name] for name in ("a1", "b1", "c1", "c2")]
    bias, spread = np.abs(values.mean(axis=0) - true), values.std(axis=0, ddof=1)
    largest = float((bias / spread).max())
    unbiased = claim(
        table, "largest bias, in sd of one run", "0", largest, largest < 3 / np.sqrt(_SEEDS),
        Verdict.DIFFERS,
        f"Chance explains up to {3 / np.sqrt(_SEEDS):.2f}. The proof takes e - ε for independent "
        "of the regressors, but ε is fitted to them.",
    )  # fmt: skip
    widths = 3 * np.array([float(cell.printed or 0) for cell in cells[:2]])
    box = true[:2] + widths * np.array([[-1, -1], [1, -1], [1, 1], [-1, 1], [-1, -1]])
    series = [
        Series("off-line ELS", values[:, 0], values[:, 1], "points"),
        Series("truth ± 3 sd by equation 29", box[:, 0], box[:, 1]),
    ]
    caption = "Not in the paper. By the proposition, nearly every run would lie in the box."
    return [unbiased, *cells, Figure("Proposition 3.1", caption, [Panel("a1", "b1", series)])]


def white_noise() -> list[Cell | Figure]:
    """With C = 1, the case that the proposition is stated for."""
    table = f"Proposition 3.1 with C = 1, {_SEEDS} runs of {2 * _SAMPLES} samples"
    records, truths = runs(example_2_1(2 * _SAMPLES, c=[1.0]), _SEEDS)
    method = ELS(na=1, nb=1, nc=0, offset=False, first_stage="arma")
    cells, values = _covariance(table, method, records, truths)
    ordinary = estimates([ARX(na=1, nb=1, offset=False).fit(record) for record in records])
    ratios = values.std(axis=0) / ordinary.std(axis=0)
    note = "With white noise, least squares is maximum likelihood and leaves nothing to gain."
    return [
        *cells,
        *(
            claim(
                table, f"sd of {name}: off-line ELS / least squares", "significantly below 1",
                ratio, bool(ratio < 1 - 3 / np.sqrt(_SEEDS)), Verdict.DIFFERS, note,
            )
            for name, ratio in zip(("a1", "b1"), ratios, strict=True)
        ),
    ]  # fmt: skip
