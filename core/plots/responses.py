"""Plots of a model alone: a cell for each output and input, with 95% bands where it has them."""

from collections.abc import Callable
from contextlib import suppress
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from ..arrays import Array, frozen
from ..errors import InputError, NotApplicableError, unknown
from ..models.base import Model
from ..models.dynamics import Dynamics
from ..models.frequency_response import FrequencyResponse
from ..notebook import draw
from ..record import Record
from .axes import grid, label, plain
from .signals import plot_comparison, plot_residuals

_VIEWS = ("step", "impulse", "bode", "poles", "compare", "residuals")
# So dense that the phase of a delay of a hundred samples still unwraps.
_FREQUENCIES = 1000
# A band costs two responses for each parameter, and needs no such detail.
_BAND_POINTS = 150
# A continuous model is shown until its dead time has turned the phase by this many radians.
_MOST_PHASE = 15


@draw.register
def plot_model(
    model: Model, view: str | None, record: Record | None, ax: Any, at: ArrayLike | None
) -> Array:
    """See `Model.plot`."""
    if view is None:
        is_table = isinstance(model, FrequencyResponse)
        view = "compare" if record is not None else "bode" if is_table else "step"
    if view not in _VIEWS:
        raise InputError(unknown(view, _VIEWS, "view"))
    over_record = {"compare": plot_comparison, "residuals": plot_residuals}.get(view)
    if over_record:
        if not isinstance(record, Record):
            raise InputError(f'the view "{view}" needs a Record: plot("{view}", record)')
        return over_record(model, record, ax)
    if record is not None or not model.shape[1]:
        raise InputError(f'the view "{view}" takes no record, and needs a model with an input')
    if view == "bode":
        return _bode(model, _frequencies(model) if at is None else frozen(at, "at"), ax)
    if not isinstance(model, Dynamics):
        raise InputError(f"a {type(model).__name__} has no {view} plot; plot(record) shows its run")
    if view == "poles":
        return _poles(model, ax)
    return _in_time(
        model, view, model.realisation().telling_times() if at is None else frozen(at, "at"), ax
    )


def _curves(
    axes: Array, x: Array, model: Model, quantity: Callable[[Any, Any], Array], held: bool = False
) -> None:
    """Draw `quantity(model, points of x)`, of shape (points, *axes.shape), with its band."""
    values, band = quantity(model, slice(None)), None
    points = np.unique(np.linspace(0, len(x) - 1, len(x) if held else _BAND_POINTS).astype(int))
    if model.covariance is not None:
        with suppress(NotApplicableError):  # not every nonlinear model can vary its parameters
            band = np.array(model.band(lambda varied: quantity(varied, points)))
    for (row, column), each in np.ndenumerate(axes):
        drawstyle = "steps-post" if held else "default"
        line = each.plot(x, values[:, row, column], drawstyle=drawstyle)[0]
        if band is not None and np.isinf(limits := band[:, :, row, column]).any():
            each.text(
                0.98, 0.04, "not determined by the data", ha="right", transform=each.transAxes
            )
        elif band is not None:
            style = {"step": "post" if held else None, "alpha": 0.25, "linewidth": 0}
            each.fill_between(x[points], *limits, color=line.get_color(), **style)


def _in_time(model: Dynamics, view: str, times: Array, ax: Any) -> Array:
    def response(model: Dynamics, points: Any) -> Array:
        return (model.step_response if view == "step" else model.impulse_response)(times[points])

    axes, (inputs, outputs) = grid(ax, *model.shape), model.names
    _curves(axes, times, model, response, held=not model.is_continuous)
    for each, name in zip(axes[:, 0], outputs, strict=True):
        each.set_ylabel(label(name, model.units))
    for top, bottom, name in zip(axes[0], axes[-1], inputs, strict=True):
        top.set_title(f"unit {view} in {label(name, model.units)}", fontsize="medium")
        bottom.set_xlabel("time [s]")
    return axes


def _frequencies(model: Model) -> Array:
    if isinstance(model, FrequencyResponse):
        return model.omega
    high = np.pi / model.dt
    if not isinstance(model, Dynamics):
        return np.geomspace(high / 1000, high, _FREQUENCIES)
    system = model.realisation()
    low = 0.3 / system.telling_times()[-1]
    if model.is_continuous:
        high = max(20 * np.abs(system.poles()).max(initial=0.0), 100 * low)
        if late := system.dead_time.max():
            high = min(high, _MOST_PHASE / late)
    return np.geomspace(low, high, _FREQUENCIES)


def _bode(model: Model, omega: Array, ax: Any) -> Array:
    from matplotlib.transforms import Bbox

    nominal, (inputs, outputs) = model.frequency_response(omega), model.names
    phase = np.unwrap(np.angle(nominal), axis=0)

    def gain_above_phase(varied: Model, points: Any) -> Array:
        response = varied.frequency_response(omega[points])
        degrees = np.degrees(phase[points] + np.angle(response / nominal[points]))
        both = np.stack([20 * np.log10(np.abs(response)), degrees], axis=2)
        return both.reshape(len(both), -1, len(inputs))

    axes = grid(ax, 2 * len(outputs), len(inputs))
    with np.errstate(divide="ignore", invalid="ignore"):  # a path without gain stays empty
        _curves(axes, omega, model, gain_above_phase)
    for gain, angle, name in zip(axes[::2, 0], axes[1::2, 0], outputs, strict=True):
        gain.set_ylabel(f"{plain(name)}\ngain [dB]")
        angle.set_ylabel("phase [°]")
    for each in axes.flat:
        each.set_xscale("log")
        each.dataLim.set_points(Bbox.null().get_points())
        for line in each.lines:  # at a notch the band is huge, so the curves alone set the view
            each.update_datalim(line.get_xydata())
        each.margins(y=0.15)
    for top, bottom, name in zip(axes[0], axes[-1], inputs, strict=True):
        top.set_title(f"from {plain(name)}", fontsize="medium")
        bottom.set_xlabel("frequency [rad/s]")
    return axes


def _poles(model: Dynamics, ax: Any) -> Array:
    system, (inputs, outputs) = model.realisation(), model.names
    axes, variable = grid(ax, *model.shape, share_x=False), "z" if system.dt else "s"
    for (row, column), each in np.ndenumerate(axes):
        path, is_first = system.channel(row, column), not each.lines
        poles, zeros = path.poles(), path.zeros()
        crosses = each.plot(poles.real, poles.imag, "x", label="poles" if is_first else None)[0]
        each.plot(
            zeros.real,
            zeros.imag,
            "o",
            color=crosses.get_color(),
            fillstyle="none",
            label="zeros" if is_first else None,
        )
        if system.dt:
            circle = np.exp(2j * np.pi * np.linspace(0, 1, 200))
            each.plot(circle.real, circle.imag, color="0.6", linewidth=0.8)
            each.set_aspect("equal", adjustable="datalim")
        else:
            each.axvline(0, color="0.6", linewidth=0.8)
        each.locator_params(nbins=5)
    axes[0, -1].legend(fontsize="small")
    for top, bottom, name in zip(axes[0], axes[-1], inputs, strict=True):
        top.set_title(f"from {plain(name)}", fontsize="medium")
        bottom.set_xlabel(f"Re {variable}")
    for each, name in zip(axes[:, 0], outputs, strict=True):
        each.set_ylabel(f"{plain(name)}\nIm {variable}")
    return axes
