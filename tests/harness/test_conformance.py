import warnings

import numpy as np
import pytest

from plantbench.core import (
    EstimationError,
    InputError,
    NotApplicableError,
    PolynomialModel,
    ReviewWarning,
)
from plantbench.estimators import ARX, OE
from plantbench.estimators.base import ESTIMATORS
from plantbench.harness.conformance.suite import Checker
from plantbench.harness.workers.pool import Pool
from plantbench.scenarios import Scenario

GOOD = ARX()


@pytest.fixture(scope="module")
def checker():
    with Pool(1) as pool:
        yield Checker(pool)


def having(found, verdict):
    return {result.check: result.detail for result in found.results if result.verdict == verdict}


COSTLY = ("auto", "regenerative-grey-box", "wiener-hammerstein")


@pytest.mark.parametrize(
    "kind", [pytest.param(k, marks=[pytest.mark.slow] * (k in COSTLY)) for k in ESTIMATORS.kinds]
)
def test_every_built_in_passes(checker, kind):
    found = checker.check(kind)
    assert (having(found, "failed"), found.results[0].verdict) == ({}, "passed")


def test_auto_passes_on_a_short_record(checker):
    plant = {"kind": "polynomial", "a": [1, -1.2, 0.45], "b": [0, 0.3, 0.2], "noise_sd": 0.05}
    short = Scenario(name="short", samples=200, plant=plant, reference={"kind": "white"})
    found = checker.check("auto", short)
    assert (having(found, "failed"), found.results[0].verdict) == ({}, "passed")


def jitters(record):
    return GOOD.fit(record.replace(y=record.y * (1 + 1e-9 * np.random.default_rng().random())))


def overwrites(record):
    model = GOOD.fit(record)
    for array in (record.y.base, record.y):
        if array is not None:
            array.flags.writeable = True
    record.y[0] = 0
    return model


def has_a_threshold(record):
    model = GOOD.fit(record)
    return model.with_values([v * (abs(v) > 1e-5) for v in model.parameters.values()])


def has_no_offset(record):
    return ARX(na=1, nb=1, offset=False).fit(record)


def fills_gaps(record):
    return GOOD.unreviewed().fit(record.replace(y=np.nan_to_num(record.y, nan=999)))


def always_answers(record):
    return GOOD.fit(record) if len(record) > 10 else PolynomialModel(b=[0, 1])


def trips(record):
    return GOOD.fit(record[: int(record.time[10]) + 900])


def keeps_quiet(record):
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        return GOOD.fit(record)


def shares_the_offset(record):
    return ARX(shared_offset=True, review=False).fit(record)


def unreviewed(record):
    return OE(review=False).fit(record)


def hides_an_unstable_pole(record):
    with warnings.catch_warnings(action="ignore", category=ReviewWarning):
        model = GOOD.fit(record)
    b, a = np.convolve(model.b[0], [1, -1.09]), np.convolve(model.a, [1, -1.1])
    return PolynomialModel(b=b, a=a)


def returns_nan(record):
    return PolynomialModel(b=[0, np.nan]) if np.isnan(record.u).any() else GOOD.fit(record)


@pytest.mark.parametrize(
    ("method", "failing"),
    [
        (jitters, "repeatable"),
        (overwrites, "record_untouched"),
        (has_a_threshold, "scaling"),
        (has_no_offset, "offsets"),
        (fills_gaps, "missing"),
        (returns_nan, "missing"),
        (always_answers, "too_short"),
        (trips, "too_short"),
        (keeps_quiet, "no_excitation"),
        (shares_the_offset, "two_levels"),
        (keeps_quiet, "one_sine"),
        (unreviewed, "drift"),
        (hides_an_unstable_pole, "diverging"),
    ],
)
def test_each_flaw_is_found(checker, method, failing):
    found = checker.check(method)
    assert failing in having(found, "failed")
    assert len(having(found, "passed")) >= 7
    assert not found.passed


def test_what_cannot_apply_is_never_passed(checker):
    def in_kelvin(record):
        return has_a_threshold(record)

    def elsewhere(record):
        raise NotApplicableError("needs a furnace")

    def broken(record):
        raise EstimationError("no")

    in_kelvin.exemptions = {"scaling": "works in kelvin"}
    found = checker.check(in_kelvin)
    assert (found.passed, having(found, "not applicable")) == (True, in_kelvin.exemptions)
    assert list(having(checker.check(ARX(offset=False)), "not applicable")) == [
        "offsets",
        "two_levels",
    ]
    for method in (elsewhere, broken):
        found = checker.check(method)
        assert (found.passed, having(found, "passed")) == (False, {})
    in_kelvin.exemptions = {"scalling": ""}
    with pytest.raises(InputError, match='did you mean "scaling"'):
        checker.check(in_kelvin)


def test_the_command_takes_settings_from_a_scenario(cli, loop, write):
    method = "from plantbench.estimators import ARX\nprint(1)\ndef fit(record, na):\n"
    write(method + "    return ARX(na=na).fit(record)", "mine.py")
    path = write(loop | {"estimators": [{"kind": "mine.py:fit", "na": 1}]})
    done = cli("check", "mine.py:fit", "--scenario", path, "--json")
    assert (done.returncode, done.json["scenario"]) == (0, "loop"), done.stderr
    assert [each["verdict"] for each in done.json["checks"]] == ["passed"] * 13
