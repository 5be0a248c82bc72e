"""The findings of an identification, and what to do next."""

from collections.abc import Iterator, Sequence

import numpy as np

from ...assessment import held_out, survey
from ...assessment.stability import growth
from ...core.findings import Finding, Verdict
from ...core.maths.criteria import fit_percent
from .figures import PathFigures
from .intervals import notes_on
from .responses import settling, step_responses
from .results import Findings

# A step should move the output by this many standard deviations of its disturbance.
_CLEAR = 10
# Without a gain to go by, it should be this many of the input's own usual swings.
_SWINGS = 3
# Above this `growth` a plant under feedback may need its controller.
_INTEGRATES = -2


def findings(found: Findings) -> Iterator[Finding]:
    """Of the record, of the validation, and of the delivered model on all the data."""
    best, split, half = found.best, found.split, found.first_half
    yield from survey.constant_inputs(found.reading.record, split, [u.name for u in found.inputs])
    if found.inputs:
        yield from held_out.beyond_range(found.record, split)
        yield from survey.few_steps(found.inputs, found.is_validated)
        yield from survey.collinear_inputs(half.parts)
    if found.loop != "closed" or half.record.r is None:
        yield from survey.unexplained_feedback(found.inputs, found.loop, best.validation_fit)
    elif all(each.signal for each in found.left_out):  # or else it was cut to its manual steps
        yield from survey.still_set_point(half.record)
    if not found.is_validated:
        said = "the model is not validated: no samples were held out, and all were fitted"
        yield Finding("not-validated", "doubt", said)
    if found.loop == "closed" and growth(best.model, split) > _INTEGRATES:
        said = "the model integrates or is unstable, so its free run and its FIT mean little"
        yield Finding("needs-feedback", "note", said)
    elif found.inputs:
        whole = found.whole.record
        fits = best.output_fits if found.is_validated else fit_percent(whole.y, found.simulated)
        yield from held_out.poor_fits(whole, split, list(fits), best.output_rmse)
        yield from held_out.falling_fit(best.first_half_fit, best.validation_fit)
        integrates = best.name == "process-integrator"
        yield from held_out.slow_mode(growth(found.model, len(whole)), integrates)
    yield from found.model.findings
    yield from notes_on(found.left_out)


def sentence(finding: Finding) -> str:
    """Without an estimator's advice, since `identify` has only one of their settings."""
    advice = "; raise --max-dead-time" * (finding.setting == "max_dead_time")
    said, name = finding.message, finding.signal
    first = said[0] if name and said.startswith(name) else said[0].upper()
    return f"{first}{said[1:]}{advice}."


def next_test(found: Findings, verdict: Verdict, figures: Sequence[PathFigures]) -> str:
    """Steps of the input whose effect is least known."""
    given, modelled = found.reading.record, {each.input for each in figures}
    idle = [name for name in given.input_names if name not in modelled]
    if verdict == "none" or idle:
        name = (idle or given.input_names)[0]
        swing = float(np.nanstd(given.u[:, given.input_names.index(name)]))
        size = f"about {_SWINGS * swing:.2g}" if swing else "enough to move the output clearly"
        hold = "until the output has settled"
    else:
        path = max(
            figures,
            key=lambda each: np.nan_to_num(abs(each.gain.half / (each.gain.value or 1e-300))),
        )
        name, record = path.input, found.record
        row, column = record.output_names.index(path.output), record.input_names.index(name)
        steps = step_responses(found.model, found)
        samples, span = settling(steps), np.ptp(record.u[~np.isnan(record.u[:, column]), column])
        noise = np.nanstd((found.whole.record.y - found.simulated)[:, row])
        with np.errstate(all="ignore"):
            wanted = np.nan_to_num(
                _CLEAR * noise / np.abs(steps[:samples, row, column]).max(), nan=span
            )
        size = f"about {np.clip(wanted, span / 4, 2 * span):.2g}"
        unit = "s" if found.reading.timed else "samples"
        hold = f"for {float(f'{samples * record.dt:.2g}'):g} {unit}"
    manual = ", with the controller in manual," * (found.closed_loop or verdict == "none")
    others = ", while the other inputs stay still" * (given.u.shape[1] > 1)
    return (
        f"Next test: from a steady state{manual} step {name} by {size}: up, back, down and back. "
        f"Hold each level {hold}{others}."
    )
