"""What a record says before any model is fitted: how its inputs move, and why.

These checks cost more than a linear fit, and so belong to `identify` and not to every `fit`.
"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from itertools import compress

import numpy as np

from ..core.arrays import extent
from ..core.findings import Finding
from ..core.record import Record
from .excitation import excitation_order, has_moved, unexcited
from .feedback import Tie, ties
from .profile import Loop

# Steps tell an input's effect apart from so many on, or half as many if others confirm them.
_FEW_STEPS = 4
# Inputs move together if they differ by less than this share of their power.
_ALIKE = 0.02
# Above this FIT the disturbances are too small to bias the response by a share that matters.
_UNDISTURBED = 98
_INVERSE = "the model may be the inverse controller, not the plant"


@dataclass(frozen=True)
class InputSurvey:
    name: str
    moves: int
    """The times that it changes; for a signal of steps, the steps."""
    stepwise: bool
    order: int
    """Of persistent excitation: about the parameters that it can determine."""
    tie: Tie


def survey(parts: Sequence[Record]) -> list[InputSurvey]:
    """Of complete records, whose inputs all move."""
    jumps = np.vstack([np.diff(part.u, axis=0) for part in parts]).T
    are_steps = np.vstack([has_moved(part.u)[1:] for part in parts]).T
    longest, found = max(parts, key=len), []
    for at, (name, tie) in enumerate(zip(longest.input_names, ties(parts), strict=True)):
        own, steps = jumps[at], jumps[at, are_steps[at]]
        stepwise = bool(len(steps) < 0.1 * len(own) and steps @ steps > 0.9 * own @ own)
        count = len(steps) if stepwise else int(np.count_nonzero(own))
        found.append(
            InputSurvey(name, count, stepwise, excitation_order([longest.u[:, [at]]]), tie)
        )
    return found


def constant_inputs(record: Record, fitted: int, moving: Sequence[str]) -> Iterator[Finding]:
    """The inputs that are not `moving` in the first `fitted` samples."""
    for name, span in zip(record.input_names, extent(record.u), strict=True):
        if name not in moving:
            where = "in the fitted samples" if span and fitted < len(record) else "throughout"
            said = (
                f"constant input: {name} does not move {where}, so without excitation nothing can "
                "be said of its effect. The model leaves it out"
            )
            said += ". If it was stepped in the first row, pass --input-before" * (not moving)
            yield Finding("constant-input", "doubt" if moving else "fault", said, name)


def few_steps(inputs: Sequence[InputSurvey], is_validated: bool) -> Iterator[Finding]:
    """Whatever the fit, a step or two may have met a drift."""
    for each in inputs:
        if each.stepwise and each.moves < _FEW_STEPS // (1 + is_validated):
            said = (
                f"poor excitation: {each.name} makes only {each.moves} step(s) in the fitted "
                "samples, too few to tell its effect from drift, other inputs and nonlinearity"
            )
            yield Finding("few-steps", "doubt", said, each.name)


def collinear_inputs(parts: Sequence[Record]) -> Iterator[Finding]:
    """Inputs that are nearly a combination of each other."""
    alike = unexcited([part.u - part.u.mean(axis=0) for part in parts], 1, _ALIKE)
    if alike.sum() > 1:
        names = " and ".join(compress(parts[0].input_names, alike))
        said = f"{names} move together, so their effects cannot be told apart"
        yield Finding("collinear", "doubt", said)


def still_set_point(record: Record) -> Iterator[Finding]:
    """Of a closed loop. See Gustavsson, Ljung and Söderström, "Identification of Processes in
    Closed Loop: Identifiability and Accuracy Aspects"."""
    if record.r is not None and not (extent(record.r) > 0).any():
        said = "closed loop without excitation: the set point does not move in the fitted samples"
        yield Finding("unexcited-loop", "fault", f"{said}, so {_INVERSE}")


def unexplained_feedback(
    inputs: Sequence[InputSurvey], loop: Loop | None, fit: float = 0
) -> Iterator[Finding]:
    """For a record without set points: inputs that answer the outputs. `fit` is a held-out FIT."""
    for each in inputs if loop != "open" else ():
        name, tie = each.name, each.tie
        if tie.follows:
            said = (
                f"{name} is almost a function of the outputs. That is the mark of a closed loop "
                f"without excitation, where {_INVERSE}, however well it fits. A quick plant with "
                "little noise looks the same; if so, pass --loop open"
            )
            yield Finding("unexcited-loop", "fault" if loop else "doubt", said, name)
        elif tie.feedback and not loop:
            said = (
                f"feedback: {name} seems to react to the outputs. In a closed loop that only "
                f"disturbances move, {_INVERSE}. Pass the set point as --reference, or say how it "
                "was by --loop"
            )
            # Feedback biases a fit through the disturbances, and so little if there are few.
            yield Finding("feedback", "note" if fit > _UNDISTURBED else "doubt", said, name)
        elif tie.is_instant and not loop:
            said = (
                f"{name} moves with the outputs within the same sample. Either the plant is faster "
                f"than the sampling, or this is feedback and {_INVERSE}; --loop says which"
            )
            yield Finding("feedback", "doubt", said, name)
