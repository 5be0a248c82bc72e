"""What the stages and the priors buy, with priors that are good, too high and too low."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np

from ...core.arrays import Array
from ...core.models.regenerative.equations import simulate
from ...core.models.regenerative.model import RegenerativeModel
from ...core.record import Record
from ...estimators.regenerative.priors import ZonePriors
from ...plants.truth import Truth
from ..study import Cell, Verdict, claim, emulated, observed
from .zone import DRAWN, fit, hour, rms

_SEEDS = 6
_RATE = "heating_rate"
#: A fit has failed when its global temperature is worse than one reading of the thermocouple.
_FAILED = 0.5
_VARIANTS: dict[str, dict[str, bool]] = {
    "three stages": {},
    "no stages": {"decoupled": False},
    "no priors": {"regularise": False},
}


@dataclass(frozen=True)
class _Fits:
    runs: list[tuple[Record, Truth]]
    models: list[RegenerativeModel]

    @property
    def errors(self) -> Array:
        """Of the global temperature, rms."""
        name, pairs = "global_temperature", zip(self.models, self.runs, strict=True)
        return np.array([rms(m.signals[name] - truth.signals[name]) for m, (_, truth) in pairs])

    @property
    def failures(self) -> int:
        return int((self.errors > _FAILED).sum())

    @property
    def kb_error(self) -> float:
        pairs = zip(self.models, self.runs, strict=True)
        return float(
            np.median([abs(m.values["kb"] / t.parameters["kb"] - 1) for m, (_, t) in pairs])
        )


def _fits(**settings: Any) -> _Fits:
    runs = [hour(seed, **DRAWN) for seed in range(_SEEDS)]
    return _Fits(runs, [fit(record, **settings) for record, _ in runs])


def _compare(table: str, priors: ZonePriors) -> tuple[dict[str, _Fits], list[Cell]]:
    fits = {name: _fits(priors=priors, **settings) for name, settings in _VARIANTS.items()}
    return fits, [
        emulated(
            table,
            f"median rms error of the global temperature (°C), {name}",
            None,
            float(np.median(each.errors)),
            f"{each.failures} of {_SEEDS} fits above {_FAILED} °C.",
            right=(0, _FAILED) if name == "three stages" else None,
        )
        for name, each in fits.items()
    ]


def _scaled(factor: float) -> ZonePriors:
    """Controller and zone all wrong by one factor, which changes the loop's gain and speed."""
    design = ZonePriors(uncertainty=1.0)
    changes = {
        name: design.at(name) * factor for name in ("kp", "td", "time_constant", "heating_rate")
    }
    return design.changed(changes | {"ti": design.ti / factor})


def _loop_cost(model: RegenerativeModel, record: Record) -> float:
    """The data term of equation 13, with y and u each over their own error level."""
    signals = simulate(model.values, record, np.zeros(len(record)))
    return rms(record.y[:, 0] - signals["y"]) * rms(record.u[:, 0] - signals["u"])


def good_priors() -> Iterator[Cell]:
    table = "Priors within 20%"
    fits, cells = _compare(table, ZonePriors())
    yield from cells
    closed, apart = fits["three stages"], _fits(closed_loop=False)
    costs, spreads = [], []
    for after, before, (record, _) in zip(closed.models, apart.models, closed.runs, strict=True):
        costs.append(_loop_cost(after, record) / _loop_cost(before, record))
        spreads.append(after.standard_errors[_RATE] / before.standard_errors[_RATE])
    cost, spread = float(np.median(costs)), float(np.median(spreads))
    free = fits["no priors"].kb_error
    yield observed(
        table,
        "closed-loop errors after stage 3 over those after stage 2",
        "more optimal",
        cost,
        cost < 1,
        "Stage 3 minimises them.",
        by_construction=True,
    )
    yield claim(
        table,
        "standard error of the heating rate after stage 3 over that after stage 2",
        "more optimal",
        spread,
        spread < 1,
        Verdict.DIFFERS,
        "With white sensor noise the decoupled fit is already maximum likelihood; the closed "
        "loop colours the noise, and equation 13 does not allow for that.",
    )
    yield observed(
        table,
        "median relative error of Kb without priors",
        "priors prevent erroneous values",
        free,
        free > 2 * closed.kb_error,
        f"With them it is {closed.kb_error:.2f}, about the prior's own error.",
    )


def priors_too_high() -> Iterator[Cell]:
    table = "Priors three times too high"
    fits, cells = _compare(table, _scaled(3))
    yield from cells
    single, staged = fits["no stages"].failures, fits["three stages"].failures
    yield observed(
        table,
        f"failed fits of {_SEEDS} without stages",
        "stages prevent divergence",
        single,
        single > staged,
        f"The loop that the priors describe is unstable. With stages {staged} fail.",
    )


def priors_too_low() -> list[Cell]:
    return _compare("Priors three times too low", _scaled(1 / 3))[1]
