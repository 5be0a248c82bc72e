import runpy
from pathlib import Path

import numpy as np
import pytest

from plantbench.core.errors import SettingError
from plantbench.design.feedback import equal_power_design
from plantbench.scenarios import load
from plantbench.scenarios.designed import Coloured, MinMax

LAG = {"kind": "continuous", "num": [1.0], "den": [1.0, 1.0], "dt": 0.1}
BAND = {"low": 0.1, "high": 10.0}


def test_the_min_max_reference_is_the_designed_sum_of_sines(simulate):
    signal = MinMax(plant=LAG, ranges={"den[0]": [0.4, 0.625]}, points=11, sd=2.0, mean=5.0, **BAND)
    record, _ = simulate(LAG, samples=2000, reference=signal)
    assert signal.spectrum.omega == pytest.approx([2.0], rel=1e-3)  # the range's geometric middle
    assert record.r.mean() == pytest.approx(5, abs=0.02)
    assert record.r.std() == pytest.approx(2, rel=0.01)


def test_a_binary_reference_has_two_levels_and_follows_the_seed(simulate):
    table = {"kind": "band-limited", "binary": True, "mean": 3.0, "sd": 0.5, **BAND}
    first, second = (simulate(LAG, seed, samples=1000, reference=table)[0].r for seed in (0, 1))
    assert set(first.ravel()) == {2.5, 3.5}
    assert (first != second).any()


@pytest.mark.parametrize(
    ("reference", "message"),
    [
        ({"kind": "band-limited", "low": 0.01, "high": 1.0}, r"reference.low: .*6284 samples"),
        ({"kind": "band-limited", "low": 1.0, "high": 40.0}, r"reference.high: .*Nyquist"),
        ({"kind": "min-max", "plant": LAG, "ranges": {"dem[0]": [1, 2]}, **BAND}, 'mean "den"'),
        ({"kind": "min-max", "plant": LAG, "ranges": {"den": [1, 2]}, **BAND}, "name a number"),
        ({"kind": "coloured", "den": [1, -1.1]}, "unstable"),
    ],
)
def test_a_reference_that_cannot_be_made_is_named(simulate, reference, message):
    with pytest.raises(SettingError, match=message):
        simulate(LAG, reference=reference)


def test_coloured_noise_has_the_variance_of_its_filter(simulate):
    record, _ = simulate(LAG, samples=40_000, reference=Coloured(den=[1, -0.6], sd=0.8))
    assert record.r.var() == pytest.approx(1, rel=0.04)  # four standard errors


def test_the_bundled_closed_loop_has_the_designed_reference():
    opened, closed = (load(f"experiment-design/equal-power-{half}") for half in ("open", "closed"))
    law, (reference,) = closed.controller[0].law(1.0), closed.reference
    design = equal_power_design(opened.plant.model(), law, opened.reference[0].sd ** 2)
    assert reference.num == pytest.approx(design.num, abs=1e-5)
    assert reference.den == pytest.approx(design.den)


@pytest.mark.slow
def test_the_example_widens_the_bandwidth_and_finds_the_resonance():
    example = runpy.run_path(str(Path(__file__).parents[2] / "examples" / "widen_bandwidth.py"))
    first, *_, last = example["widen"]()
    assert last.bandwidth >= 8 * first.bandwidth
    assert last.disturbance_variance < first.disturbance_variance / 3
    assert last.output_variance < example["OUTPUT_VARIANCE"]
    assert (len(first.model.a), last.model.delay) == (2, (2,))
    error = np.abs(last.model.a - example["PLANT"]["f"])[1:]
    assert (error < 4 * np.sqrt(np.diag(last.model.covariance))[:3]).all()
