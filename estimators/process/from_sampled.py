"""Reading a sampled first-order model as a process model."""

import math

import numpy as np

from ...core.errors import InputError
from ...core.models.base import Model
from ...core.models.forms import path_by_path
from ...core.models.process import ProcessModel


def first_order_plus_delay(model: Model) -> ProcessModel:
    """The gain, time constant and dead time whose sampled response is the model's, exactly.

    The model has one pole, and one or two terms for each input; a second term puts the dead time
    between two samples. The noise model and the covariance are dropped. For a model of higher
    order, its method `first_order_plus_delay` gives the nearest one.

    Parameters
    ----------
    model : Model
        Linear, with one output. The result's times are in the unit of its `dt`, seconds.

    Examples
    --------
    >>> from plantbench.core import PolynomialModel
    >>> process = first_order_plus_delay(PolynomialModel(a=[1, -0.5], b=[0, 0, 0, 1.0], dt=2.0))
    >>> {name: round(value, 3) for name, value in process.parameters.items()}
    {'gain': 2.0, 'tp1': 2.885, 'dead_time': 4.0}
    """
    if not isinstance(model, Model) or model.linear is None or model.shape[0] != 1:
        raise InputError(f"expected a linear model with one output, found {model!r}")
    model = path_by_path(model.linear)
    gains, time_constants, dead_times = [], [], []
    for b, f, nk in zip(model.b, model.f, model.nk, strict=True):
        den, terms = np.convolve(model.a, f), b[nk:]
        if len(den) != 2 or len(terms) not in (1, 2) or nk < 1:
            raise InputError(
                "expected one pole, nb = 1 or 2, and nk = 1 or more; "
                f"found {len(den) - 1} pole(s), nb = {len(terms)} and nk = {nk}; "
                "model.first_order_plus_delay() gives the nearest one"
            )
        pole = -float(den[1])
        if pole <= 0 or pole == 1:
            raise InputError(f"the pole at {pole:g} has no time constant")
        if terms[0] * terms[-1] < 0 or not terms.any():
            raise InputError(f"no dead time gives the input terms {terms.tolist()}; fit nb = 1")
        gains.append(float(terms.sum()) / (1 - pole))
        time_constants.append([-model.dt / math.log(pole)])
        # The first term is the step response after the part of a period that the dead time leaves.
        part = math.log(1 - terms[0] / gains[-1]) / math.log(pole) if len(terms) == 2 else 1
        dead_times.append(max(nk - part, 0) * model.dt)
    return ProcessModel(
        gain=gains,
        tp=np.array(time_constants).tolist(),
        dead_time=dead_times,
        offset=None if model.offset is None else model.offset / float(model.a.sum()),
        dt=model.dt,
        operating_input=model.operating_input,
        details=model.details,
    ).named_as(model)
