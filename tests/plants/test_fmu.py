"""An FMU of a first-order plant stands in for the `continuous` plant."""

import subprocess
import sys
import zipfile

import numpy as np
import pytest

from plantbench.core import InputError
from plantbench.harness import run, stress
from plantbench.scenarios import Scenario, load

pytest.importorskip("fmpy")

SOURCE = """
import math
from {package} import Fmi{v}Causality as Role, Fmi{v}Slave, Fmi{v}Variability as Kind
from {package} import {real} as Real


class Lag{v}(Fmi{v}Slave):
    def __init__(self, **options):
        super().__init__(**options)
        self.time, self.valve, self.level, self.gain, self.tp1 = 0.0, 0.0, 0.0, 1.0, 5.0
        if {v} == 3:
            self.register_variable(Real("time", causality=Role.independent))
        self.register_variable(Real("valve", causality=Role.input))
        self.register_variable(Real("level", causality=Role.output))
        self.register_variable(Real("tp1", causality=Role.parameter, variability=Kind.fixed))
        self.register_variable(
            Real(
                "pump.gain",
                causality=Role.parameter,
                variability=Kind.tunable,
                getter=lambda: self.gain,
                setter=lambda value: setattr(self, "gain", value),
            )
        )

    def do_step(self, now, step):
        self.level -= (self.gain * self.valve - self.level) * math.expm1(-step / self.tp1)
        if abs(self.level) > 1e6:
            raise OverflowError("the tank is full")
        return True
"""
CONTINUOUS = {"kind": "continuous", "num": [2.0], "den": [8.0, 1], "dt": 0.5, "noise_sd": 0.05}
PI = {"kind": "linear", "num": [0.5, -0.45], "den": [1, -1]}


@pytest.fixture(scope="module", params=[2, 3], ids=["FMI 2", "FMI 3"])
def plant(request, tmp_path_factory):
    version, folder = request.param, tmp_path_factory.mktemp("fmu")
    package, real = {2: ("pythonfmu", "Real"), 3: ("pythonfmu3", "Float64")}[version]
    pytest.importorskip(package)
    (script := folder / f"lag{version}.py").write_text(
        SOURCE.format(v=version, package=package, real=real)
    )
    subprocess.run([sys.executable, "-m", package, "build", "-f", script, "-d", folder], check=True)
    parameters = {"pump.gain": 2.0, "tp1": 8.0}
    file = str(folder / f"Lag{version}.fmu")
    return {"kind": "fmu", "file": file, "parameters": parameters, "dt": 0.5, "noise_sd": 0.05}


@pytest.mark.parametrize(
    "fault", [{"kind": "parameter-step", "stop": 90.0}, {"kind": "parameter-drift"}]
)
def test_it_gives_the_same_record_in_a_loop_with_faults(plant, simulate, fault):
    def record(plant, gain):
        faults = [
            fault | {"parameter": gain, "factor": 1.5, "start": 40.0},
            {"kind": "backlash", "size": 0.1},
        ]
        return simulate(plant, controller=PI, faults=faults)[0]

    ours, theirs = (
        record(plant | {"substeps": 3}, "parameters.pump.gain"),
        record(CONTINUOUS, "num"),
    )
    np.testing.assert_allclose(
        np.hstack([ours.u, ours.y]), np.hstack([theirs.u, theirs.y]), atol=1e-9
    )
    assert (ours.input_names, ours.output_names) == (("valve",), ("level",))


def test_draws_reach_its_parameters_and_the_file_lies_beside_the_scenario(plant, write, tmp_path):
    (tmp_path / "tank.fmu").symlink_to(plant["file"])
    drawn = plant | {
        "file": "tank.fmu",
        "noise_sd": 0.0,
        "parameters": {"pump.gain": {"uniform": [2, 3]}},
    }
    table = {
        "name": "tank",
        "samples": 300,
        "plant": drawn,
        "reference": {"kind": "white", "sd": 1e-9, "mean": 1.0},
    }
    runs = [load(write(table)).simulate(seed) for seed in (0, 1)]
    gains = [truth.parameters["pump.gain"] for _, truth in runs]
    assert 2 <= min(gains) < max(gains) <= 3
    assert [record.y[-1, 0] for record, _ in runs] == pytest.approx(gains)


@pytest.mark.parametrize("plant", [2], indirect=True)  # workers are slow to start
@pytest.mark.slow
def test_it_scores_like_the_continuous_plant_in_workers_and_under_stress(plant):
    # As long as the run-in that the continuous plant needs, so that both get the same.
    table = {"name": "lag", "samples": 300, "seeds": 2, "reference": {"kind": "white"}}
    table["estimators"] = [{"kind": "oe", "nb": 1, "nf": 1}]
    scores = run(Scenario(plant=CONTINUOUS, **table), jobs=1).trials["validation_fit"]
    found = stress(Scenario(plant=plant, **table), seeds=2, faults=["noise"], jobs=1)
    assert found.baseline["oe"] == pytest.approx(1 - scores.median() / 100)
    assert found.curves[0].median[0] > found.baseline["oe"]


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"outputs": "levl"}, 'outputs: unknown scalar variable "levl"; did you mean "level"'),
        ({"inputs": "level"}, '"level" is no input'),
        ({"parameters": {"level": 1.0}}, '"level" is computed by the FMU'),
        ({"parameters": {"tp1": "slow"}}, "should be a number"),
        ({"file": "absent.fmu"}, "cannot be read"),
        ({"file": __file__}, "is no FMU"),
        ({"parameters": {"pump.gain": 1e12}}, "the FMU failed at 0.* s"),
    ],
)
def test_a_wrong_setting_is_named(plant, simulate, changes, message):
    with pytest.raises(InputError, match=message):
        simulate(plant | changes)


def test_a_fault_cannot_change_a_fixed_parameter(plant, simulate):
    with pytest.raises(InputError, match='does not declare "tp1" tunable'):
        simulate(
            plant, faults=[{"kind": "parameter-step", "parameter": "parameters.tp1", "factor": 2.0}]
        )


def test_an_fmu_for_another_system_is_refused(plant, simulate, tmp_path):
    with (
        zipfile.ZipFile(plant["file"]) as whole,
        zipfile.ZipFile(tmp_path / "bare.fmu", "w") as bare,
    ):
        bare.writestr("modelDescription.xml", whole.read("modelDescription.xml"))
    with pytest.raises(InputError, match="has no binary for"):
        simulate(plant | {"file": str(tmp_path / "bare.fmu")})
