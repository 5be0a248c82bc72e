"""Scores of what an estimate says about signals and events that nobody measured."""

from collections.abc import Mapping

import numpy as np

from ...core.arrays import Array
from ...core.models.capabilities import Physical
from ...core.models.regenerative.equations import SPANS
from .base import Metric, Outcome


def _rms(errors: Array) -> float:
    return float(np.sqrt(np.mean(errors**2)))


def _signals(outcome: Outcome) -> Mapping[str, Array]:
    return outcome.estimate.signals if isinstance(outcome.estimate, Physical) else {}


class SignalError(Metric):
    """``signal_error:<name>`` is the rms error of a grey-box model's unmeasured signal.

    It is taken over the fitted record, for each signal that the truth has under the same name.
    """

    kind = "signal_error"
    better = "lower"

    def score(self, outcome: Outcome) -> dict[str, float]:
        true = outcome.evidence.truth.signals
        return {
            f"signal_error:{name}": _rms(signal - true[name])
            for name, signal in _signals(outcome).items()
            if name in true and signal.shape == true[name].shape
        }


class SwitchError(Metric):
    """The rms error of the regenerative furnace's twelve switching instants, in seconds."""

    kind = "switch_error"
    better = "lower"

    def score(self, outcome: Outcome) -> float | None:
        model, true = outcome.estimate, outcome.evidence.truth.parameters
        names = [f"switch{span}" for spans in SPANS for span in spans if f"switch{span}" in true]
        values = model.values if isinstance(model, Physical) else {}
        if not (names and values.keys() >= {"period", *names}):
            return None
        period = values["period"]
        errors = np.array([values[name] - true[name] for name in names])
        return _rms((errors + period / 2) % period - period / 2)


def _in_welds(outcome: Outcome) -> Array:
    time = outcome.evidence.record.time
    within = np.zeros(len(time), dtype=bool)
    for event in outcome.evidence.truth.events:
        if event.kind == "weld":
            within |= (time > event.start) & (time <= event.stop)
    return within


class WeldError(Metric):
    """The rms error of the weld disturbance within the true windows, in units of the input."""

    kind = "weld_error"
    better = "lower"

    def score(self, outcome: Outcome) -> float | None:
        found = _signals(outcome).get("weld_disturbance")
        if found is None or not (within := _in_welds(outcome)).any():
            return None
        true = outcome.evidence.truth.signals["weld_disturbance"]
        return _rms((found - true)[within])


class WindowOverlap(Metric):
    """The time in both the true and the estimated weld windows, over the time in either."""

    kind = "window_overlap"
    better = "higher"

    def score(self, outcome: Outcome) -> float | None:
        window = _signals(outcome).get("weld_window")
        if window is None or "weld_disturbance" not in outcome.evidence.truth.signals:
            return None
        true, found = _in_welds(outcome), window[:, 0] > 0
        return float((true & found).sum() / (true | found).sum()) if (true | found).any() else 1.0
