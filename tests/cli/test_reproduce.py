import json
import re
from functools import partial

import pytest

from plantbench.cli.main import main
from plantbench.papers.study import (
    STUDIES,
    Figure,
    Item,
    Panel,
    Series,
    Study,
    Verdict,
    claim,
    compared,
    emulated,
)

CELLS = [
    compared("Table 1", "gain | static", 2.0, 2.004, 0.005),
    claim("Table 1", "ratio", "< 1", float("nan"), False, Verdict.DIFFERS, "<b>overflows</b>"),
    emulated("Table 2", "fit", 91.0, 80.0, "From the emulator.", by_construction=True),
]
FIGURE = Figure("Figure 7", "A line.", [Panel("time", "level", [Series("y", [0, 1], [1, 2])])])


@pytest.fixture
def reproduce(monkeypatch, tmp_path, capfd):
    """Runs the command on made-up papers, given as lists of parts; returns (code, out, err)."""
    monkeypatch.chdir(tmp_path)

    def reproduce(*arguments, **papers):
        kinds = {}
        for name, results in papers.items():

            class Paper(Study):
                kind, citation = name, f"Authors of {name}"
                parts = tuple(partial(list, result) for result in results)  # workers can load it
                items = (Item("Table 1", "It agrees.", r"(?P<row>.+) \| (?P<column>.+)"),)

            kinds[name] = Paper
        monkeypatch.setitem(vars(STUDIES), "kinds", kinds)
        monkeypatch.setattr("sys.argv", ["plantbench", "reproduce", "--jobs", "1", *arguments])
        with pytest.raises(SystemExit) as stop:
            main()
        return stop.value.code, *capfd.readouterr()

    return reproduce


def test_json_and_files_of_the_named_paper(reproduce, tmp_path):
    papers = {"one": [CELLS[:2], [FIGURE, CELLS[2]]], "other": [CELLS]}
    code, out, err = reproduce("one", "--json", "--out", "found", **papers)
    document = json.loads(out, parse_constant=pytest.fail)
    assert (code, document["passed"]) == (0, True)
    keys = ("paper", "table", "cell", "printed", "value", "tolerance", "verdict")
    assert [tuple(cell[key] for key in keys) for cell in document["cells"]] == [
        ("one", "Table 1", "gain | static", 2.0, 2.004, 0.005, "reproduced"),
        ("one", "Table 1", "ratio", "< 1", None, None, "differs"),
        ("one", "Table 2", "fit", 91.0, 80.0, None, "emulated"),
    ]
    marks = [(cell["kind"], cell["checked"]) for cell in document["cells"]]
    assert marks == [("number", True), ("claim", False), ("number", False)]
    assert [each["title"] for each in document["findings"]] == ["Table 1", "Table 2"]
    assert "by construction" in document["cells"][2]["note"]
    assert "report.html" in err
    files = {path.name: path.read_text("utf-8") for path in (tmp_path / "found").iterdir()}
    assert files.keys() == {"cells.json", "summary.md", "report.html"}
    assert json.loads(files["cells.json"]) == document
    assert r"| gain \| static | 2" in files["summary.md"]
    assert "| gain | printed | 2 |\n|  | ours | 2.004 |" in files["summary.md"]
    assert files["summary.md"].index("It agrees.") < files["summary.md"].index("printed | 2")
    assert re.search("Figure 7.*(<svg|data:image)", files["report.html"], re.DOTALL)
    assert "&lt;b&gt;overflows" in files["report.html"]


@pytest.mark.parametrize(
    ("surprise", "shown"),
    [
        (compared("T", "x", 1.0, 2.0, 0.1), "differs, NOT reproduced"),
        (compared("T", "x", 1.0, 1.0, 0.1, Verdict.DIFFERS), "reproduced, NOT differs"),
    ],
)
def test_a_verdict_that_is_not_the_documented_one_fails(reproduce, tmp_path, surprise, shown):
    code, out, _ = reproduce(good=[CELLS], bad=[[surprise]])
    assert code == 1
    assert shown in out
    assert "1 of 4 cells" in out
    assert shown in (tmp_path / "plantbench-runs/reproduce/summary.md").read_text("utf-8")


def test_a_misspelt_paper_is_bad_input(cli, tmp_path):
    done = cli("reproduce", "etaleb", "--json")
    assert (done.returncode, done.stdout) == (2, "")
    assert done.stderr == 'plantbench: unknown paper "etaleb"; did you mean "ettaleb"?\n'
    assert not list(tmp_path.iterdir())


def test_no_workers_is_bad_input(reproduce):
    code, _, err = reproduce("--jobs", "0", one=[CELLS])
    assert code == 2
    assert "jobs: expected 1 or more" in err


def test_a_part_that_fails_is_named_with_its_error(reproduce):
    with pytest.raises(RuntimeError, match=r"partial.*list.* failed: TypeError"):
        reproduce(one=[CELLS, None])
