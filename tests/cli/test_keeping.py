"""No command loses what it replaces."""

from pathlib import Path

import numpy as np

from plantbench.cli.folders import output_folder


def test_two_inputs_do_not_share_a_default_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)

    def name(*inputs):
        with output_folder(None, *inputs) as folder:
            folder.mkdir(parents=True, exist_ok=True)
        return folder.name

    inputs = ["jan/log.csv", "feb/log.csv", "jan/log.xlsx", str(Path("jan/log.csv").resolve())]
    assert [name(each) for each in inputs] == ["log", "log-2", "log-3", "log"]
    assert (name("delay"), name("league/delay"), name("delay")) == ("delay", "delay-2", "delay")


def test_identify_keeps_a_users_files_and_its_own_earlier_ones(cli, tmp_path):
    draws = np.random.default_rng(0)
    u = np.repeat(draws.uniform(40, 60, 20), 10)
    y = np.convolve(u - 50, [0, *0.8 ** np.arange(60)])[:200] + draws.normal(80, 0.2, 200)
    np.savetxt(tmp_path / "log.csv", np.c_[u, y], delimiter=",", header="u,y", comments="")
    for name, mine in (("model.json", "my network"), ("twin.toml", "my gates")):
        (tmp_path / name).write_text(mine)
        done = cli("identify", "log.csv", "--input", "u", "--output", "y", "--out", ".")
        assert "earlier results are now in" in done.stderr
        assert mine in [file.read_text() for file in tmp_path.glob(f"earlier/*/{name}")]
    assert sorted(len(list(each.iterdir())) for each in tmp_path.glob("earlier/*")) == [1, 3]


def test_a_stress_test_that_stops_moves_the_older_report_away(cli, tmp_path):
    (tmp_path / "summary.md").write_text("# plantbench stress: loop")
    assert cli("stress", "gone.toml", "--out", ".").returncode == 2
    assert [file.parent.parent.name for file in tmp_path.rglob("summary.md")] == ["earlier"]
