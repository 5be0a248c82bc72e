"""Records that tempt a method into a wrong model of the plant. It must resist, or say so."""

from dataclasses import replace

import numpy as np

from ...assessment import assess
from ...assessment.excitation import numbers_needed, response_parameters
from ...assessment.feedback import has_set_point
from ...core.errors import NotApplicableError
from ...core.models.base import Model
from ...core.record import Record
from .subject import NEAR, CheckFailedError, Subject, Units

_ADVICE = "warn of what assess finds, or set review = true"
# In rad a sample. Its period is no whole number of samples, so a static map sees many values.
_ANGLE = 0.3
# Enough of a record to be misled by.
_SAMPLES = 400


def two_levels(subject: Subject) -> str:
    _model(subject)
    settings = subject.estimator.table()
    if settings.get("offset") is False or settings.get("shared_offset"):
        raise NotApplicableError("it is set to one offset, or none")
    if reason := subject.exemptions.get("offsets"):
        raise NotApplicableError(reason)
    record = subject.records[0]
    halves = [record[: len(record) // 2], record[len(record) // 2 :], *subject.records[1:]]
    try:
        level = replace(subject, records=tuple(halves))
        level.estimate  # noqa: B018 - fits it
    except Exception as error:
        raise NotApplicableError(f"it takes no list of records: {error}") from error
    u, y = (float(np.nanstd(signal, axis=0).max()) for signal in (record.u, record.y))
    moved = Units(u_shift=2 * u, y_shift=-5 * y).apply(halves[1])
    return _right_or_said(level, [halves[0], moved, *halves[2:]], "a second operating point")


def drift(subject: Subject) -> str:
    def drifting(record: Record) -> Record:
        ramp = np.outer(np.linspace(-2, 2, len(record)), np.nanstd(record.y, axis=0))
        if record.r is not None and has_set_point(record):  # so that the controller still fits
            record = record.replace(r=record.r + ramp)
        return record.replace(y=record.y + ramp)

    _model(subject)
    return _right_or_said(subject, subject.altered(drifting), "a drift")


def one_sine(subject: Subject) -> str:
    _model(subject)

    def steady(whole: Record) -> Record:
        record = whole[:_SAMPLES]
        wave = np.exp(1j * _ANGLE * np.arange(len(record)))[:, None]
        u, y = np.nanstd(record.u, axis=0) * wave, np.nanstd(record.y, axis=0) * wave * np.exp(-1j)
        levels = np.nanmean(record.u, axis=0), np.nanmean(record.y, axis=0)
        r = levels[0] + u.real
        if record.controller:
            laws = np.array([law.response(np.array(_ANGLE)) for law in record.controller])
            r = levels[1] + (y + u / laws).real
        noise = 0.02 * np.abs(y) * np.random.default_rng(0).standard_normal(y.shape)
        return record.replace(u=levels[0] + u.real, y=levels[1] + y.real + noise, r=r)

    estimate, said = subject.meet(subject.altered(steady))
    if isinstance(estimate, Model) and not said:
        if numbers_needed(estimate, response_parameters(estimate)) <= 2:
            raise NotApplicableError("one sine is enough for its model, or that has no parameters")
        raise CheckFailedError(f"fits more than two numbers to one sine without a word; {_ADVICE}")
    return f"{'refuses' if estimate is None else 'warns about'} one sine"


def diverging(subject: Subject) -> str:
    """Played backwards, a stable plant's record is that of an unstable one."""

    def backwards(whole: Record) -> Record:
        record = whole[:_SAMPLES]
        r = None if record.r is None else record.r[::-1]
        return record.replace(u=record.u[::-1], y=record.y[::-1], r=r)

    _model(subject)
    records = subject.altered(backwards)
    estimate, said = subject.meet(records)
    if not isinstance(estimate, Model) or said:
        return f"{'warns about' if said else 'refuses'} a record that no stable plant fits"
    if any(each.code in ("unstable", "diverges") for each in assess(estimate, records)):
        raise CheckFailedError(f"its model diverges on its own record, without a word; {_ADVICE}")
    return "gives a model that does not diverge"


def _model(subject: Subject) -> Model:
    model = subject.estimate
    if subject.estimator.target != "plant" or not isinstance(model, Model):
        raise NotApplicableError("it gives no model of the plant")
    return model


def _right_or_said(subject: Subject, records: list[Record], trap: str) -> str:
    estimate, said = subject.meet(records)
    if estimate is None:
        return f"refuses {trap}"
    if (change := subject.change(estimate, level=False)) <= NEAR:
        return f"{trap} changes the model by {change:.1%}"
    if not said:
        raise CheckFailedError(
            f"{trap} changes the model by {change:.0%}, without a word; {_ADVICE}"
        )
    return f"warns about {trap}"
