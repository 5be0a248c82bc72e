"""Tables 3 and 4: the closed loops' step responses, and which side does better."""

from collections.abc import Iterator
from dataclasses import astuple, fields
from functools import partial

import numpy as np

from ...core.arrays import Array
from ...core.maths.block_forms import block_companion
from ...core.maths.conversions import zero_order_hold
from ...core.maths.recursions import run_states
from ...design.solvents import block_solvents, gain_norms, solvent_polynomial
from ...design.steps import StepSpecifications, step_specifications
from ..study import Cell, Figure, Panel, Series, Verdict, claim, compared
from . import printed
from .printed import DESIGNS, last_digits, numbers
from .setting import POLES, SEARCHED, continuous, gain, unrounded

_PATHS = ("y1 from u1", "y2 from u1", "y1 from u2", "y2 from u2")
_NAMES = [field.name for field in fields(StepSpecifications)]
#: The paper states no horizon. A response that never overshoots peaks at its end, which gives it.
_HORIZONS = numbers(printed.TABLE3)[7::8].max(axis=0)
#: Its other peak times are multiples of about this; ours are a quarter of it apart.
_THEIR_STEP = 0.08

_OUTPUT, _DIGITS = (
    np.hstack(list(read(printed.CC).reshape(5, 2, 2)[::-1])) for read in (numbers, last_digits)
)

_READING = "mended solvents, the printed Cc, and the feedthrough of the Tustin conversion"
_RULE = "right over left; by our rule the smaller mean magnitude wins, and within 1% is a tie"
_UNSUPPORTED = {
    ("controllable", "overshoot"), ("controllable", "undershoot"),
    ("observable", "undershoot"), ("observable", "peak"), ("observable", "peak_time"),
}  # fmt: skip


Run = tuple[Array, Array, Array]


def _responses(c: Array, d: Array, design: int, step: float) -> Run:
    """The times, a row for each of `_PATHS`, and their final values."""
    form, side = DESIGNS[design]
    a = block_companion(solvent_polynomial(block_solvents(POLES, 2, form, side), side))
    b = np.eye(10, 2, -8)
    time = np.linspace(0, _HORIZONS[design], round(_HORIZONS[design] / step) + 1)
    held, inputs = zero_order_hold(a, b, time[1])
    runs = (run_states(held, np.zeros(10), np.tile(each, (len(time) - 1, 1))) for each in inputs.T)
    responses = np.vstack([c @ states.T for states in runs]) + d.T.reshape(4, 1)
    return time, responses, (d - c @ np.linalg.solve(a, b)).T.ravel()


def _measured(runs: list[Run]) -> Array:
    measure = partial(step_specifications, initial=0.0)  # a direct term jumps at once
    return np.column_stack([
        np.ravel([astuple(measure(time, *path)) for path in zip(*paths, strict=True)])
        for time, *paths in runs
    ])  # fmt: skip


def _runs(c: Array, d: Array, step: float) -> list[Run]:
    return [_responses(c, d, design, step) for design in range(len(DESIGNS))]


def tables3_and_4() -> list[Cell | Figure]:
    runs = _runs(_OUTPUT, continuous()[3], _THEIR_STEP / 4)
    ours = _measured(runs)
    searched = ("observable left: ", "observable: ")
    cells = [*_table3(ours), *_table4(ours)]
    marked = [c.in_hindsight(SEARCHED) if c.cell.startswith(searched) else c for c in cells]
    return [*marked, _figure(runs)]


def _table3(ours: Array) -> Iterator[Cell]:
    # What the print leaves open: the further decimals of Cc and D, and where the time steps fell.
    draws, steps = np.random.default_rng(0), _THEIR_STEP * np.linspace(0.8, 1.2, 60)
    others = [
        _measured(_runs(_OUTPUT + _DIGITS * draws.uniform(-0.5, 0.5, _OUTPUT.shape), d, step))
        for (*_, d), step in zip(unrounded(len(steps)), steps, strict=True)
    ]
    scatter = np.sqrt(np.mean((others - ours) ** 2, axis=0))
    tolerances = 3 * scatter + last_digits(printed.TABLE3) / 2
    for (row, design), value in np.ndenumerate(numbers(printed.TABLE3)):
        name = _NAMES[row % 8]
        at_end = name == "peak_time" and value == _HORIZONS[design]
        yield compared(
            "Table 3", f"{' '.join(DESIGNS[design])}: {_PATHS[row // 8]}: {name}", value,
            float(ours[row, design]), float(tolerances[row, design]),
            Verdict.CORRECTED,
            "the horizon was read from this cell" if at_end else _READING,
            by_construction=bool(at_end),
        )  # fmt: skip


def _table4(specifications: Array) -> Iterator[Cell]:
    """The paper gives no rule for its verdicts."""
    norms = np.transpose([list(gain_norms(gain(continuous(), *each)).values()) for each in DESIGNS])
    sizes = np.vstack([norms, np.abs(specifications).reshape(4, 8, -1).mean(axis=0)]) + 1e-3
    words = {"R": "Right", "L": "Left", "=": "Right = Left"}
    for (name, verdicts), row in zip(printed.TABLE4.items(), sizes, strict=True):
        for (form, _), theirs, ratio in zip(
            DESIGNS[::2], "=" + verdicts, row[::2] / row[1::2], strict=True
        ):
            ours = "=" if abs(ratio - 1) < 0.01 else "R" if ratio < 1 else "L"
            differs = (form, name) in _UNSUPPORTED
            note = _RULE + "; the paper's own Table 3 shows no tie either" * differs
            yield claim(
                "Table 4", f"{form}: {name}", words[theirs], ratio, ours == theirs,
                Verdict.DIFFERS if differs else Verdict.REPRODUCED, note,
                by_construction=form == "diagonal",  # diagonal solvents commute
            )  # fmt: skip


def _figure(runs: list[Run]) -> Figure:
    panels = [
        Panel("time", "share of the final value", [
            Series(" ".join(design), time[::10], y[path, ::10] / final[path])
            for design, (time, y, final) in zip(DESIGNS[1:], runs[1:], strict=True)
        ], name)
        for path, name in enumerate(_PATHS)
    ]  # fmt: skip
    caption = "The responses behind Table 3. The two diagonal designs are the same."
    return Figure("Closed-loop steps", caption, panels, columns=2)
