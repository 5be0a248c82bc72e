"""SIPPY's methods as estimators. Needs ``pip install sippy-unipi``."""

import control
import numpy as np
from sippy_unipi import system_identification

from plantbench.core import EstimationError


def _standardised(record):
    """SIPPY fits no offset and is sensitive to units. Returns u, y and their scales."""
    u, y = record.u, record.y
    if np.isnan(u).any() or np.isnan(y).any():
        raise EstimationError("SIPPY cannot use missing samples")
    if len(record) < 100:
        raise EstimationError(f"{len(record)} samples are too few")
    if not (np.ptp(u, axis=0).all() and np.ptp(y, axis=0).all()):
        raise EstimationError("a signal is constant")
    return (u - u.mean(0)) / u.std(0), (y - y.mean(0)) / y.std(0), u.std(0), y.std(0)


def armax(record, na=2, nb=2, nc=2, nk=1):
    """ARMAX by iterated least squares."""
    u, y, u_scale, y_scale = _standardised(record)
    # SIPPY counts the delay beyond the first sample.
    orders = [na, nb, nc, nk - 1]
    found = system_identification(y[:, 0], u[:, 0], "ARMAX", ARMAX_orders=orders, tsample=record.dt)
    return found.G * (y_scale[0] / u_scale[0])


armax.needs = ("one input", "one output")


def subspace(record, order=2, method="N4SID"):
    """N4SID, MOESP, CVA or a PARSIM method, for any number of channels."""
    u, y, u_scale, y_scale = _standardised(record)
    found = system_identification(y.T, u.T, method, SS_fixed_order=order, tsample=record.dt)
    rows = y_scale[:, None]
    return control.ss(
        found.A, found.B / u_scale, rows * found.C, rows * found.D / u_scale, record.dt
    )
