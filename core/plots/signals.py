"""Plots over a record: its signals, a model's free run beside them, and what the model leaves."""

from typing import Any

import numpy as np

from ..arrays import Array
from ..gaps import SHORT_GAP
from ..maths.criteria import fit_percent
from ..maths.residuals import input_correlation_test, whiteness_test
from ..models.base import Model
from ..models.free_run import free_run, prediction_errors
from ..notebook import draw
from ..record import Record
from .axes import grid, label, legend, plain

_MEASURED = "0.6"
_LAGS = 20


@draw.register
def plot_record(record: Record, ax: Any) -> Array:
    outputs, names = record.y.shape[1], record.output_names + record.input_names
    axes = grid(ax, len(names), 1)
    # In open loop the reference is the commanded input, which the plot of u shows already.
    r = record.r
    has_set_points = r is not None and r.shape == record.y.shape and not np.array_equal(r, record.u)
    for row, (name, signal) in enumerate(zip(names, [*record.y.T, *record.u.T], strict=True)):
        style = "default" if row < outputs else "steps-post"
        axes[row, 0].plot(record.time, signal, drawstyle=style, linewidth=1)
        axes[row, 0].set_ylabel(label(name, record.units))
        if r is not None and has_set_points and row < outputs:
            axes[row, 0].step(
                record.time,
                r[:, row],
                "k--",
                where="post",
                linewidth=0.8,
                label="reference",
            )
            legend(axes[row, 0])
    axes[-1, 0].set_xlabel("time [s]")
    return axes


def plot_comparison(model: Model, record: Record, ax: Any) -> Array:
    simulated, measured = free_run(model, record, len(record), SHORT_GAP)
    axes, fits = grid(ax, record.y.shape[1], 1), fit_percent(measured, simulated)
    for row, (each, name) in enumerate(zip(axes[:, 0], record.output_names, strict=True)):
        if "measured" not in each.get_legend_handles_labels()[1]:
            each.plot(record.time, record.y[:, row], color=_MEASURED, linewidth=1, label="measured")
        each.plot(record.time, simulated[:, row], label=f"simulated, FIT {fits[row]:.3g}%")
        each.set_ylabel(label(name, record.units))
        legend(each)
    axes[-1, 0].set_xlabel("time [s]")
    return axes


def plot_residuals(model: Model, record: Record, ax: Any) -> Array:
    errors, inputs = prediction_errors(model, record), record.u.shape[1]
    # The test against the inputs needs some samples for each lag of each signal.
    lags = max(min(_LAGS, len(record) // (4 * (inputs + 2 * errors.shape[1]))), 1)
    tests = [("its past", whiteness_test(errors, lags), [""])]
    if inputs:
        tests.append(
            ("the inputs", input_correlation_test(errors, record.u, lags), list(record.input_names))
        )
    axes = grid(ax, errors.shape[1], 1 + len(tests))
    for row, name in enumerate(record.output_names):
        axes[row, 0].plot(record.time, errors[:, row], linewidth=0.8)
        axes[row, 0].set_ylabel(label(name, record.units))
        for each, (_, test, others) in zip(axes[row, 1:], tests, strict=True):
            for column, other in enumerate(others):
                source = column if other else row
                line = each.plot(
                    test.lags, test.correlation[:, row, source], ".-", label=plain(other)
                )[0]
                bound = test.bound[row, source]
                each.axhspan(-bound, bound, color=line.get_color(), alpha=0.12, linewidth=0)
            each.locator_params(axis="x", integer=True)
    if inputs > 1:
        axes[0, -1].legend(fontsize="small")
    axes[0, 0].set_title("one-step error", fontsize="medium")
    axes[-1, 0].set_xlabel("time [s]")
    for column, (title, test, _) in enumerate(tests, 1):
        axes[0, column].set_title(
            f"correlation with {title}, p = {test.p_value:.2g}", fontsize="medium"
        )
        axes[-1, column].set_xlabel("lag [samples]")
    return axes
