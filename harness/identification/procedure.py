"""The way from a record to its models."""

import warnings
from collections.abc import Callable, Sequence
from dataclasses import replace
from typing import Annotated, Any, Literal, NamedTuple

import numpy as np
from pydantic import Field

from ...assessment.frozen import without_frozen
from ...assessment.profile import Loop
from ...assessment.survey import InputSurvey, survey
from ...core.errors import InputError, SettingError
from ...core.findings import Finding
from ...core.gaps import held_out_from
from ...core.maths.criteria import fit_percent
from ...core.models.base import Model
from ...core.notebook import progress_in_notebook
from ...core.record import Record
from ...core.settings import ONE_OR_MORE, Count, Positive
from ...estimators.auto.estimator import COMPARED, REFITTED, Auto, Choice, cleaned, refitted
from ...estimators.mending.change import changed
from ...estimators.mending.repairs import as_measured
from ...estimators.polynomial import ARX
from ...estimators.structure.adapting import adapted
from ...estimators.structure.candidates import Candidate
from ...estimators.structure.samples import liveliest
from ...reading.notes import counted
from ...reading.options import ReadOptions
from ...reading.reader import Reading, read_with
from ..runner import Progress
from . import validation
from .averaging import at_useful_rate
from .experiments import joined, with_input_before
from .identification import Identification
from .intervals import LeftOut, usable
from .results import Rated, known_mean
from .stretch import Stretch

_FEWEST_SAMPLES = 10
_STEPS = 4
# On a record of more samples than this, only the leading few are run over all of it.
_LONG, _RATED = 200_000, 3


class Options(ReadOptions):
    """What `identify` takes beyond the reader's settings."""

    validation: Annotated[float, Field(ge=0, lt=1)] | None = None
    warm_up: Count | None = None
    loop: Loop | None = None
    input_before: Annotated[tuple[float, ...], ONE_OR_MORE] | None = None
    max_dead_time: Positive | None = None


class _Log(NamedTuple):
    """What was read, and what was found in it before any fit."""

    reading: Reading
    record: Record
    beginnings: Sequence[int]
    has_test: bool
    left_out: Sequence[LeftOut]
    notes: Sequence[Finding]


def identify(
    source: Any,
    *,
    test: Any = None,
    progress: Callable[[Progress], None] | None = None,
    **options: Any,
) -> Identification:
    """Find a model for a logged record, with no orders given.

    Parameters
    ----------
    source : path or pandas.DataFrame, or a list of them
        A logger's or historian's export. Several are separate experiments.
    test : path or pandas.DataFrame, optional
        A record to validate on, in the place of a held-out part. Nothing is fitted to it.
    progress : callable, optional
        Called after each step with an object that has `done` and `total`.
    options
        The keys of the measured plant, such as `time` and `dt`. `inputs` and `outputs` are
        required, each a column or a list of them. Beyond those: `validation`, the share that is
        held out at the end; `warm_up`, the held-out samples that give the initial state; `loop`,
        "open" or "closed"; `input_before`, the steady input before the first row; and
        `max_dead_time` in seconds.

    Returns
    -------
    Identification
        With `verdict`, `model`, `gains`, `models`, `warnings`, `reading` and `twin()`.
    """
    from threadpoolctl import threadpool_limits

    settings, show = Options(**options), progress or progress_in_notebook("steps")
    if test is not None and settings.validation is not None:
        raise SettingError("validation", "contradicts a test record, which is what is held out")
    show(Progress(0, _STEPS))
    with threadpool_limits(1):  # as in trials: the matrices are small, and results repeat
        found = _identify(source, test, settings, lambda done: show(Progress(done, _STEPS)))
    show(Progress(_STEPS, _STEPS))
    return found


def _read(source: Any, test: Any, options: Options) -> tuple[Reading, list[int]]:
    sources = list(source) if isinstance(source, list | tuple) else [source]
    if not sources:
        raise InputError("identify needs a file, and the list is empty")
    readings = [read_with(each, options) for each in sources + [test] * (test is not None)]
    if options.input_before is not None:
        readings[: len(sources)] = (
            with_input_before(each, options.input_before) for each in readings[: len(sources)]
        )
    short_gap = options.short_gap(readings[0].record.dt)
    if options.dt is None and len(readings) == 1 and options.warm_up is None:
        return at_useful_rate(readings[0], short_gap), [0]
    return joined(readings, gap=short_gap + 1)


def _identify(
    source: Any, test: Any, options: Options, advance: Callable[[int], None]
) -> Identification:
    reading, beginnings = _read(source, test, options)
    record, notes = as_measured(reading.record)
    whole, left_out = usable(Stretch(record, options.short_gap(record.dt)))
    log = _Log(reading, record, beginnings, test is not None, left_out, notes)
    found, first = _attempt(whole, log, options, advance)
    while first is not None:
        u, y = (np.array(each) for each in (whole.record.u, whole.record.y))
        u[:first], y[:first] = np.nan, np.nan
        when = f"{reading.seconds[first]:g} s" if reading.timed else f"sample {first}"
        whole = replace(whole, record=whole.record.replace(u=u, y=y))
        found, first = _attempt(
            whole, log._replace(notes=[*notes, changed(when)]), options, advance
        )
    # A saved model is all that `tune` sees, so it takes along the verdict and where it holds.
    model = found.model.with_findings(found.findings).with_details(**found.validity())
    vars(found)["model"] = model
    return found


def _attempt(
    whole: Stretch, log: _Log, options: Options, advance: Callable[[int], None]
) -> tuple[Identification, int | None]:
    """With the first sample of the present plant, if the samples hold an earlier one too."""
    reading, record, notes = log.reading, log.record, list(log.notes)
    if log.has_test:
        split = log.beginnings[-1]
    elif options.validation is not None:
        split = held_out_from(whole.record, options.validation)
    else:
        split = validation.usual_split(whole, log.beginnings)
    _check_length(whole, split, options.warm_up)
    moving = whole[:split].moving
    if moving.any():
        names = [name for name, kept in zip(record.input_names, moving, strict=True) if kept]
        record = record.replace(u=record.u[:, moving], input_names=names)
        whole = replace(whole, record=record.replace(u=whole.record.u[:, moving], y=whole.record.y))
    half = whole[:split]
    inputs = survey(liveliest(half.filled, COMPARED)) if moving.any() else []
    loop = options.loop or _loop_by_set_point(half.record, inputs)
    auto = Auto(loop=loop, max_dead_time=options.max_dead_time)
    for repair in auto.repairs(half.for_fitting(loop)) if inputs else ():
        whole, notes = replace(whole, record=repair(whole.record)), [*notes, repair.finding]
        half = whole[:split]
        inputs = survey(liveliest(half.filled, COMPARED))
    advance(1)

    parts = half.for_fitting(loop)
    is_flat = any((np.nanmin(y) == np.nanmax(y)) for y in np.vstack([p.y for p in parts]).T)
    choice = None
    if moving.any() and not (is_flat and record.y.shape[1] == 1):
        choice = auto.choose(parts)
        fits = {each.family.name: each.fit for each in choice.ranking}
    else:
        mean = ARX(na=0, nb=0, review=False)
        fits = {"mean": Candidate(mean, adapted(mean, parts), ())}
    advance(2)

    rated = list(fits)[: _RATED if len(whole) > _LONG else None]
    models = [_rated(name, fits[name], whole, split, options.warm_up) for name in rated]
    advance(3)

    data = half if log.has_test else whole
    model, first = _delivered(fits[models[0].name], data.for_fitting(loop), choice)
    if first is not None:
        first = int(np.concatenate([np.arange(len(data))[span] for span in data.spans])[first])
    if choice is not None and (compared := sum(map(len, choice.contest.records))) < sum(
        map(len, parts)
    ):
        note = (
            f"Families were compared on the {compared:,} liveliest samples, and the chosen one was "
            f"fitted again on up to {REFITTED:,}."
        )
        reading = replace(reading, notes=(*reading.notes, note))
    tried = choice.contest.search.candidates if choice else None
    found = Identification(
        reading=reading,
        record=record,
        whole=whole,
        left_out=tuple(log.left_out),
        split=split,
        has_test=log.has_test,
        warm_up=options.warm_up,
        inputs=tuple(inputs),
        loop=loop,
        delays=dict.fromkeys(record.output_names, _lags(model, choice)),
        models=tuple(models),
        model=model,
        notes=tuple(notes),
        tried=len(tried.fitted) if tried else 1,
        failures=tuple(dict.fromkeys(map(str, tried.failures.values()))) if tried else (),
    )
    return found, first


def _check_length(whole: Stretch, split: int, warm_up: int | None) -> None:
    parts = whole[:split].parts if split > sum(whole.record.u.shape[1:]) + 2 else []
    if (longest := max(map(len, parts), default=0)) < _FEWEST_SAMPLES:
        gaps = np.isnan(whole.record.u).any() or np.isnan(whole.record.y).any()
        raise InputError(
            f"the record is too short: the part that is fitted needs {_FEWEST_SAMPLES} samples in "
            f"a row, and has {longest if gaps else split}"
            + ("; --max-gap lets inputs be held for longer" if gaps else "")
        )
    if warm_up is not None and warm_up + 2 > (held := len(whole) - split):
        raise SettingError("warm_up", f"leaves nothing to score of the {held} held-out samples")


def _loop_by_set_point(record: Record, inputs: Sequence[InputSurvey]) -> Literal["closed"] | None:
    """A set point means a closed loop, unless it is the input itself or all was done in manual."""
    r, u = record.r, record.u
    if r is None or all(each.tie.designed for each in inputs):
        return None
    return None if r.shape == u.shape and np.allclose(r, u, equal_nan=True) else "closed"


def _lags(model: Model, choice: Choice | None) -> tuple[int, ...]:
    if waits := [model.parameters[name] for name, role in model.roles.items() if role == "delay"]:
        return tuple(round(late / model.dt) + 1 for late in waits[: model.shape[1]])
    return choice.ranking[0].start.delays if choice else (1,) * model.shape[1]


def _rated(name: str, fit: Candidate, whole: Stretch, split: int, warm_up: int | None) -> Rated:
    run = validation.run(fit.model, whole, split, warm_up)
    measured, simulated = run.measured[split:], run.simulated[split:]
    with np.errstate(all="ignore"):
        squares = np.where(np.isnan(measured), 0, np.nan_to_num(measured - simulated, nan=np.inf))
        rmse = np.sqrt((squares**2).sum(axis=0) / (~np.isnan(measured)).sum(axis=0))
    return Rated(
        name=name,
        estimator=fit.estimator,
        model=fit.model,
        warnings=tuple(map(str, fit.warnings)),
        first_half_fit=known_mean(fit_percent(run.measured[:split], run.simulated[:split])),
        output_fits=tuple(fit_percent(measured, simulated).tolist()),
        output_rmse=tuple(rmse.tolist()),
    )


def _delivered(
    fit: Candidate, parts: Sequence[Record], choice: Choice | None
) -> tuple[Model, int | None]:
    """The same structure on all these records, with its findings; and where the plant changed."""
    notes, first = [], None
    if choice is not None:
        search, given, records = choice.contest.search, parts, liveliest(parts, REFITTED)
        parts, spikes = cleaned(fit, list(map(without_frozen, records)), search.feedback)
        if sum(map(len, parts)) > sum(map(len, choice.records)):
            fit = refitted(fit, search.on(parts))
        first = choice.change_in(parts if records is given else given, fit)
        notes = [
            Finding(
                "outliers", "note", f"left {counted(n, 'outlier')} of {name} out of the fit", name
            )
            for name, n in zip(parts[0].output_names, spikes, strict=True)
            if n
        ]
    with warnings.catch_warnings(action="ignore"):
        model = fit.delivered(parts)
    return model.with_findings([*model.findings, *notes]), first
