import numpy as np
import pytest
import scipy

from plantbench.core import InputError
from plantbench.harness import load_run, run
from plantbench.scenarios import Scenario, load

GAIN = {"uniform": [0.1, 0.3]}


def values(scenario, path, seeds=300):
    return np.array([scenario.instance(seed).values[path] for seed in range(seeds)])


@pytest.fixture
def drawn(loop):
    loop["plant"]["b"] = [0, GAIN]
    return loop | {"samples": 50}


@pytest.mark.slow
def test_each_way_has_its_distribution(drawn):
    drawn["plant"]["noise_sd"] = {"log_uniform": [0.01, 1]}
    drawn["reference"] |= {"hold": {"uniform": [1, 3]}, "sd": {"choice": [1, 1, 4]}}
    scenario = Scenario(**drawn)
    shares = (values(scenario, "plant.b[1]") - 0.1) / 0.2
    logs = -np.log10(values(scenario, "plant.noise_sd")) / 2
    assert min(scipy.stats.kstest(each, "uniform").pvalue for each in (shares, logs)) > 0.001
    assert abs(np.corrcoef(shares, logs)[0, 1]) < 3.3 / np.sqrt(300)
    holds = np.bincount(values(scenario, "reference[0].hold"))[1:]
    assert len(holds) == 3
    assert scipy.stats.chisquare(holds).pvalue > 0.001
    ones = int((values(scenario, "reference[0].sd") == 1).sum())
    assert scipy.stats.binomtest(ones, 300, 2 / 3).pvalue > 0.001


def test_a_drawn_record_is_that_of_the_fixed_scenario_with_those_values(drawn):
    scenario = Scenario(**drawn)
    record, truth = scenario.simulate(5)
    fixed = scenario.changed({"plant.b[1]": truth.parameters["b1"]})
    assert fixed.draws is None
    np.testing.assert_array_equal(fixed.simulate(5)[0].y, record.y)


def test_another_draw_or_fault_changes_no_value(drawn):
    bias = {"kind": "bias", "size": {"uniform": [0, 1]}, "start": {"uniform": [1, 9]}}
    before = Scenario(**drawn, faults=[bias]).instance(3).values
    drawn["plant"] = {"offset": {"uniform": [0, 1]}} | drawn["plant"]
    after = Scenario(**drawn, faults=[{"kind": "drift", "rate": GAIN}, bias]).instance(3).values
    assert after["plant.b[1]"] == before["plant.b[1]"]
    assert after["faults[1].size"] == before["faults[0].size"]


def test_an_added_fault_keeps_the_draws_of_the_others(drawn):
    scenario = Scenario(**drawn, faults=[{"kind": "bias", "size": GAIN}])
    longer = scenario.changed({"faults": [*scenario.faults, {"kind": "drift", "rate": GAIN}]})
    assert set(longer.draws) == {"plant.b[1]", "faults[0].size", "faults[1].rate"}
    assert set(scenario.changed({"faults": ()}).draws) == {"plant.b[1]"}


def test_a_baseline_draws_afresh(drawn):
    drawn["plant"] |= {"noise_sd": 0.0}
    record = Scenario(**drawn, baseline=True).simulate(1)[0]
    gains = [(each.y[2:] - 0.8 * each.y[1:-1]) / each.u[1:-1] for each in (record, record.baseline)]
    assert all(np.ptp(gain) < 1e-9 and 0.1 < gain[0, 0] < 0.3 for gain in gains)
    assert abs(gains[0][0, 0] - gains[1][0, 0]) > 1e-3


def test_an_invalid_loop_is_drawn_again_and_the_validation_keeps_the_draw(drawn, write, tmp_path):
    drawn["plant"] |= {"noise_sd": 0.0, "c": [1]}
    drawn["controller"] = {"kind": "linear", "num": [{"uniform": [0, 30]}]}
    drawn["estimators"] = [{"kind": "arx", "na": 1, "nb": 1}]
    run(write(drawn), seeds=12, jobs=1, out=tmp_path / "run")
    stored = load_run(tmp_path / "run")
    trials = stored.trials
    assert (trials["status"] == "ok").all()
    assert trials["draw:redraws"].sum() > 0
    assert (trials["draw:controller[0].num[0]"] * trials["draw:plant.b[1]"] < 1.8).all()
    np.testing.assert_allclose(trials["param:b1"], trials["draw:plant.b[1]"])
    assert (trials["validation_fit"] > 99.999).all()
    assert Scenario(**stored.manifest["scenarios"][0]).draws == load(write(drawn)).draws


def test_draws_by_path_are_the_same(loop, write):
    by_path = load(write(loop | {"draws": {"controller.num[0]": GAIN}}))
    loop["controller"]["num"] = [GAIN]
    assert by_path.instance(2).values == load(write(loop)).instance(2).values


@pytest.mark.parametrize(
    ("part", "key", "draw", "message"),
    [
        ("plant", "noise_sd", {"uniform": [2, 1]}, r"plant.noise_sd.uniform: .*low < high"),
        ("plant", "noise_sd", {"log_uniform": [-1, 1]}, "plant.noise_sd.log_uniform: .*zero"),
        ("plant", "noise_sd", {"log_uniform": [0, 1]}, "plant.noise_sd.log_uniform: .*zero"),
        ("plant", "noise_sd", {"uniform": [-1, 3]}, "plant.noise_sd: the draw should be greater"),
        ("plant", "noise_sd", {"unifrom": [1, 3]}, 'plant.noise_sd.unifrom: .*mean "uniform"'),
        ("plant", "noise_sd", {"uniform": [1]}, "plant.noise_sd.uniform: .*too short"),
        ("plant", "noise_sd", {"choice": []}, "plant.noise_sd.choice"),
        ("plant", "noise_sd", {"choice": ["a", 1]}, "plant.noise_sd: the draw should be a number"),
        ("plant", "noise_sd", {"choice": [1], "uniform": [1, 2]}, "plant.noise_sd: .*exactly one"),
        ("plant", "kind", {"choice": ["polynomial"]}, "plant.kind: a kind cannot be drawn"),
        ("controller", "num", [{"uniform": [50, 60]}], "none of 200 draws .* diverges"),
    ],
)
def test_a_wrong_draw_names_its_key(loop, write, part, key, draw, message):
    loop[part][key] = draw
    with pytest.raises(InputError, match=message):
        load(write(loop))
