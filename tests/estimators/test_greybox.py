import math
import warnings

import numpy as np
import pytest
import scipy.optimize
import scipy.signal
from hypothesis import given
from hypothesis import strategies as st

from plantbench.core import Estimate, Record
from plantbench.core.errors import (
    ConvergenceWarning,
    EstimationError,
    ExcitationWarning,
    InputError,
    PlantbenchWarning,
)
from plantbench.estimators.greybox.declaration import Parameter, Stage
from plantbench.estimators.greybox.estimator import GreyBox
from plantbench.estimators.greybox.functionals import (
    Barrier,
    EqualMeans,
    InitialCondition,
    Kullback,
    LowerVariance,
)


def tank(p, record):
    level, levels = p["level"], []
    for inflow in record.u[:, 0].tolist():
        levels.append(level)
        level += (inflow - p["outlet"] * math.sqrt(max(level, 0))) / p["area"]
    return levels


def tank_record(level, seed=0, noise=0.0):
    generator = np.random.default_rng(seed)
    record = Record(np.repeat(generator.uniform(0.2, 1, 8), 25), np.zeros(200))
    clean = tank({"level": level, "outlet": 0.4, "area": 6.0}, record)
    return record.replace(y=clean + noise * generator.standard_normal(200))


TANK = GreyBox(
    equations=tank,
    parameters={"outlet": 1.0, "area": Parameter(start=2.0, bounds=(0.5, 100))},
    initial_states=lambda record: {"level": float(np.nanmean(record.y))},
)


def line(p, record):
    return p["slope"] * record.u


def line_record(seed=0, samples=50, colour=0.0):
    generator = np.random.default_rng(seed)
    u = np.sin(np.arange(samples) / 20)
    noise = scipy.signal.lfilter([0.5], [1, -colour], generator.standard_normal(samples))
    return Record(u, 2 * u + noise)


def test_clean_experiments_give_the_model_and_each_initial_state():
    model = TANK.fit([tank_record(1.0), tank_record(4.0, seed=1)])
    assert model.parameters == pytest.approx(
        {"outlet": 0.4, "area": 6.0, "level": 1.0, "level[2]": 4.0}
    )
    assert model.identifiability() == "The data determine every parameter."
    fresh = tank_record(2.5, seed=2)
    assert model.simulate(fresh, initial_from=20) == pytest.approx(fresh.y)
    assert model.simulate(fresh.u)[0] == pytest.approx(1.0)


def test_estimates_and_errors_are_scipys_also_with_gaps():
    record = tank_record(1.0, noise=0.05)
    present = np.arange(200) % 7 != 0
    model = TANK.fit(record.replace(y=np.where(present, record.y[:, 0], np.nan)))

    def outputs(_, *theta):
        return np.array(tank(dict(zip(model.parameters, theta, strict=True)), record))[present]

    values, covariance = scipy.optimize.curve_fit(outputs, None, record.y[present, 0], [0.5, 5, 1])
    assert list(model.parameters.values()) == pytest.approx(values, rel=1e-4)
    assert model.covariance == pytest.approx(covariance, rel=1e-2)


def test_a_prior_gives_ridge_regression_but_not_its_certainty():
    record, slope = line_record(samples=400), Parameter(start=1.0, scale=0.4, prior=True)
    model = GreyBox(equations=line, parameters={"slope": slope}, noise_sd={"y": 0.5}).fit(record)
    u, y = record.u[:, 0] / 0.5, record.y[:, 0] / 0.5
    assert model.parameters["slope"] == pytest.approx((u @ y + 1 / 0.16) / (u @ u + 1 / 0.16), 1e-4)
    assert model.standard_errors["slope"] == pytest.approx((u @ u) ** -0.5)
    assert model.shares["slope"] == pytest.approx(u @ u / (u @ u + 1 / 0.16))


def test_intervals_hold_under_coloured_noise():
    estimator = GreyBox(equations=line, parameters={"slope": 1.0})
    models = [estimator.fit(line_record(seed, 1000, colour=0.8)) for seed in range(100)]
    scores = [(m.parameters["slope"] - 2) / m.standard_errors["slope"] for m in models]
    # The rms of 100 unit normals has deviation 0.07. Taking the noise for white would give 3.
    assert np.sqrt(np.mean(np.square(scores))) == pytest.approx(1, abs=0.25)


def test_the_report_names_what_only_appears_as_a_product():
    estimator = GreyBox(
        equations=lambda p, record: p["slope"] * record.u + p["bias"],
        parameters={
            "valve": Parameter(start=1.0, prior=True),
            "sensor": Parameter(start=1.0, prior=True),
            "bias": Parameter(start=0, scale=1),
        },
        derived=lambda p: {"slope": p["valve"] * p["sensor"]},
    )
    record = line_record(samples=400)
    with pytest.warns(ExcitationWarning, match="determine valve, sensor;"):
        model = estimator.fit(record)
    assert model.undetermined == ("valve", "sensor")
    assert model.standard_errors["valve"] == math.inf
    (combination,) = model.combinations
    assert combination["valve"] == pytest.approx(-combination["sensor"], rel=1e-2)
    assert combination.keys() == {"valve", "sensor"}
    covariance = np.polyfit(record.u[:, 0], record.y[:, 0], 1, cov=True)[1]
    assert model.standard_errors["slope"] == pytest.approx(covariance[0, 0] ** 0.5, rel=1e-2)
    assert "valve (0%)" in str(model)


def test_a_weakly_seen_parameter_is_not_passed_off_as_an_estimate():
    record = line_record()
    estimator = GreyBox(equations=line, parameters={"slope": Parameter(start=3.0, prior=True)})
    with pytest.warns(ExcitationWarning):
        model = estimator.fit(record.replace(u=1e-3 * record.u, y=record.y - 1.998 * record.u))
    assert model.parameters["slope"] == pytest.approx(3, abs=0.2)
    assert model.shares["slope"] < 0.01


def test_a_stage_holds_the_rest_and_searches_whole_steps():
    def delayed(p, record):
        return p["gain"] * np.roll(record.u, round(p["delay"]))

    u = np.sin(np.arange(100) * np.pi / 25)
    parameters = {"gain": 1.0, "delay": Parameter(start=2, step=1, block="timing")}
    estimator = GreyBox(equations=delayed, parameters=parameters, stages=[Stage(search="timing")])
    record = Record(u, 3 * np.roll(u, 9))
    assert estimator.fit(record).parameters == pytest.approx({"gain": 3, "delay": 9})
    held = estimator.changed({"stages": [Stage(free="gain")], "noise_sd": {"y": 0.1}}).fit(record)
    assert held.values["delay"] == 2
    assert list(held.parameters) == ["gain"]


def test_outputs_of_any_size_count_alike():
    def both(p, record):
        return {"y": p["slope"] * record.u, "meter": p["unit"] * p["slope"] * record.u}

    record, other = line_record(0), line_record(1)
    slopes = [
        GreyBox(
            equations=both, parameters={"slope": 1.0}, constants={"unit": unit},
            stages=[Stage(outputs=["y", "meter"])],
        ).fit(record.replace(channels={"meter": unit * other.y})).parameters["slope"]
        for unit in (1.0, 1e6)
    ]  # fmt: skip
    assert slopes[0] == pytest.approx(slopes[1])


def cost(functional, x):
    return sum(r**2 for r in functional.residuals({"x": x}, {}, None))


@given(st.floats(0.001, 0.999), st.floats(0.01, 100))
def test_the_functionals_are_the_papers(x, m):
    printed = -math.log(x) / x - math.log(1 - x) / (1 - x)
    assert cost(Barrier(of="x", interval=(-1, 0)), -x) == pytest.approx(
        printed - 4 * math.log(2), abs=1e-9
    )
    assert m * cost(Kullback(of="x", expected=m), x) == pytest.approx(x * math.log(x / m) - x + m)


@pytest.mark.parametrize(
    ("functional", "limit"),
    [
        (Barrier(of="slope", interval=(0, 1.5)), 1.5),
        (LowerVariance(of="y", ratio=0.25, weight=10), 1.3),
        (InitialCondition(of="y", like="u", tolerance=0.5, samples=32), 1.5),
    ],
)
@pytest.mark.parametrize("start", [0.5, 4.0])
def test_a_functional_holds_the_fit_back_from_either_side(functional, limit, start):
    estimator = GreyBox(equations=line, parameters={"slope": start}, functionals=[functional])
    with warnings.catch_warnings(action="ignore", category=PlantbenchWarning):
        assert 0.5 < estimator.fit(line_record()).parameters["slope"] < limit


def test_equal_means_leaves_out_the_marked_samples():
    record = Record([0, 0, 0], [1, 2, 100])
    signals = {"x": np.array([[2.0], [5.0], [0.0]]), "weld": np.array([[0], [0], [1]])}
    assert EqualMeans(of="x", outside="weld").residuals({}, signals, record) == [2]


@pytest.mark.parametrize(
    ("slope", "category", "message"),
    [
        (Parameter(start=1.0, bounds=(0, 1.5)), ConvergenceWarning, "on the bounds of slope"),
        (Parameter(start=1.0, scale=0.1, prior=True), PlantbenchWarning, "contradict the prior"),
    ],
)
def test_it_warns_when_knowledge_and_data_disagree(slope, category, message):
    with pytest.warns(category, match=message):
        GreyBox(equations=line, parameters={"slope": slope}).fit(line_record(samples=2000))


@pytest.mark.parametrize(
    ("changes", "error", "message"),
    [
        ({"stages": [Stage(free="slop")]}, InputError, 'did you mean "slope"'),
        ({"stages": [Stage(search="slope")]}, InputError, "has no step"),
        ({"stages": [Stage(outputs="u")]}, InputError, 'unknown simulated signal "u"'),
        ({"functionals": [Barrier(of="gain")]}, InputError, 'unknown quantity "gain"'),
        ({"parameters": {"slope": 0}}, InputError, "scale: is required"),
        ({"constants": {"slope": 1.0}}, InputError, "declared twice"),
        ({"derived": lambda p: {"slope": 1.0}}, InputError, "both declared and derived"),
        ({"noise_sd": {"z": 1.0}}, InputError, 'no stage has the output "z"'),
        (
            {"equations": lambda p, record: record.u * np.where(p["slope"] > 1, np.nan, 1)},
            EstimationError,
            "not finite near the fitted slope",
        ),
        ({"equations": lambda p, record: [1, 2]}, InputError, "a row for each"),
        ({"equations": lambda p, record: record.u * np.nan}, EstimationError, "no finite output"),
    ],
)
def test_mistakes_are_named(changes, error, message):
    with pytest.raises(error, match=message):
        GreyBox(**{"equations": line, "parameters": {"slope": 1.0}} | changes).fit(line_record())


def test_a_saved_model_needs_its_equations_back():
    record = tank_record(1.0, noise=0.05)
    model = TANK.fit(record)
    loaded = Estimate.from_json(model.to_json())
    assert str(loaded) == str(model)
    with pytest.raises(InputError, match="with_equations"):
        loaded.simulate(record)
    assert np.array_equal(loaded.with_equations(tank).simulate(record), model.simulate(record))
