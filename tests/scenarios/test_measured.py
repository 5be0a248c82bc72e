import pytest

from plantbench.core import InputError
from plantbench.scenarios import load

PLANT = {"kind": "measured", "file": "log.csv", "inputs": ["flow"], "outputs": [3], "time": "t"}
LOG = "t,flow,level\n0,1,5\n2,2,6\n4,3,7\n6,4,8\n"


def test_estimators_get_the_part_that_is_not_held_out(write):
    write(LOG, "log.csv")
    record, truth = load(write({"plant": PLANT | {"validation": 0.25}})).simulate()
    assert (record.y[:, 0].tolist(), record.dt, record.output_names) == ([5, 6, 7], 2, ("level",))
    assert truth.model is None


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"file": "other.csv"}, r"plant.file: .*other.csv: no such file"),
        ({"inputs": ["flw"]}, r'plant.inputs: .*did you mean "flow"'),
        ({"outputs": [9]}, r"plant.outputs: .*there is no column 9"),
    ],
)
def test_bad_settings_name_their_place(write, change, message):
    write(LOG, "log.csv")
    with pytest.raises(InputError, match=message):
        load(write({"plant": PLANT | change}))
