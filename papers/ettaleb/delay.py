"""Example 4.1: the delay of a loop under Dahlin control, without a test signal."""

import warnings
from collections import Counter
from collections.abc import Iterator, Sequence

import numpy as np

from ...core.errors import PlantbenchWarning
from ...core.models.polynomial import PolynomialModel
from ...core.record import Record
from ...estimators.base import Estimator
from ...estimators.polynomial import ARMAX, ARX
from ...estimators.process.from_sampled import first_order_plus_delay
from ...estimators.pseudolinear.offline import ELS
from ...estimators.pseudolinear.online import RELS
from ...estimators.pseudolinear.variable_regression import VariableRegression
from ...estimators.wrappers.delay_scan import DelayScan
from ..study import Cell, Figure, Panel, Series, Verdict, claim
from .loops import SAMPLES, coefficients, example_4_1, least_deviations, output_figure, runs

_SEEDS = 150
_DELAYS = (1, 10)
_TRUE = 6
_RELS_B = [-0.3306, 0.1704, 0.0146, 0.0126, 0.0101, 0.0084, 0.2095, -0.014, -0.0167, -0.0132]


def _fits(method: Estimator[PolynomialModel], records: Sequence[Record]) -> list[PolynomialModel]:
    with warnings.catch_warnings():  # several of these methods are here to be seen failing
        warnings.simplefilter("ignore", PlantbenchWarning)
        return [method.fit(record) for record in records]


def _tally(delays: Sequence[int]) -> str:
    counts = ", ".join(f"{count} find {d}" for d, count in Counter(delays).most_common())
    return f"Of {len(delays)} runs, {counts}."


def _usual_answer(table: str, name: str, printed: int, delays: Sequence[int]) -> Cell:
    """A printed single answer is typical if it is our commonest."""
    usual = Counter(delays).most_common(1)[0][0]
    return claim(
        table, name, str(printed), usual, usual == printed, Verdict.TYPICAL, _tally(delays)
    )


def joint_search() -> Iterator[Cell | Figure]:
    """The printed model, and its first-order-plus-delay approximation."""
    records = runs(example_4_1(), _SEEDS)[0]
    # The paper gives no orders for this first stage. The closed loop is ARMA(8, 8).
    full = ELS(na=1, nb=2, nc=2, offset=False, first_stage="arma", ar_order=8, ma_order=8)
    reduced = full.changed({"nb": 1, "nc": 1})
    printed = {"a1": -0.7817, "b6": 0.1939, "b7": 0.0225, "c1": -0.4523, "c2": 0.6013}
    shown = []
    for table, method, values in (
        ("Example 4.1, off-line ELS", full, printed),
        (
            "Example 4.1, first order plus delay",
            reduced,
            {"a1": -0.8433, "b6": 0.1946, "c1": -0.513},
        ),
    ):
        models = _fits(DelayScan(estimator=method, delays=_DELAYS), records)
        right = [model for model in models if model.delay == (_TRUE,)]
        note = f"Mean and 3 sd of the {len(right)} runs of {SAMPLES} samples that find the delay."
        yield _usual_answer(table, "delay", _TRUE, [model.nk[0] for model in models])
        yield from coefficients(table, values, right, note, least_deviations(example_4_1()))
        shown.append(models[0])
    yield from _figures(records[0], *shown)


def _figures(record: Record, full: PolynomialModel, reduced: PolynomialModel) -> list[Figure]:
    process, delays = first_order_plus_delay(reduced), list(full.details["loss"])
    losses = [
        Series("two input terms", delays, list(full.details["loss"].values())),
        Series("one input term", delays, list(reduced.details["loss"].values()), "dashed"),
    ]
    return [
        output_figure(
            "Figure 5: the process and the model",
            f"Example 4.1 at seed 0, where the search finds a delay of {full.nk[0]}.",
            record, full,
        ),
        output_figure(
            "Figure 6: the process and the first-order approximation",
            f"The same run: gain {process.gain[0]:.2f}, time constant {process.tp[0][0]:.1f} "
            f"samples, dead time {process.dead_time[0]:.0f} samples besides that of the hold.",
            record, reduced,
        ),
        Figure(
            "The loss for each delay",
            "Not in the paper; the same run. With two input terms, a delay of 5 still holds the "
            "large term at lag 6, and loses only the 0.02 at lag 7.",
            [Panel("delay", "mean squared equation error", losses, log_y=True)],
        ),
    ]  # fmt: skip


def rivals() -> Iterator[Cell | Figure]:
    """The methods that the paper says fail, and some that it does not try."""
    records = runs(example_4_1(), _SEEDS)[0]
    printed = {"a1": -0.9023, **{f"b{lag}": value for lag, value in enumerate(_RELS_B)}}
    recursive = RELS(na=1, nb=10, nk=0, nc=2, offset=False)
    yield from coefficients(
        "Example 4.1, recursive ELS", printed | {"c1": 0.8899, "c2": 0.7682},
        _fits(recursive, records),
        f"Mean and 3 sd of {_SEEDS} runs. The printed B starts at u[k], which the controller "
        "computes from y[k], so the fit describes the controller: b0 is -1/3.",
        least_deviations(example_4_1()),
    )  # fmt: skip
    table = "Example 4.1, other ways to the delay"

    def delays(method: Estimator[PolynomialModel], count: int = _SEEDS) -> list[int]:
        return [model.nk[0] for model in _fits(method, records[:count])]

    regression = VariableRegression(delays=_DELAYS, offset=False)
    yield _usual_answer(table, "delay by variable regression", 1, delays(regression))
    late = _fits(recursive.changed({"nk": 1}), records)
    arx, armax = ARX(na=1, nb=1, offset=False), ARMAX(na=1, nb=2, nc=2, offset=False)
    answers = {
        "ARX scan, one input term": delays(DelayScan(estimator=arx, delays=_DELAYS)),
        "ARMAX scan": delays(DelayScan(estimator=armax, delays=_DELAYS), _SEEDS // 2),
        "largest b of recursive ELS from lag 1": [int(np.abs(m.b[0]).argmax()) for m in late],
        "recursive variable regression": delays(regression.changed({"form": "recursive"})),
    }
    for name, found in answers.items():
        usual = Counter(found).most_common(1)[0][0]
        yield claim(
            table, f"share of right delays: {name}", "classic methods need a test signal",
            found.count(_TRUE) / len(found), usual != _TRUE, Verdict.DIFFERS, _tally(found),
        )  # fmt: skip
