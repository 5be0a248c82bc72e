from plantbench.cli import terminal
from plantbench.harness.runner import Progress


def test_a_log_gets_the_time_left_at_the_pace_of_the_trials_that_ran(monkeypatch, capsys):
    clock = [0.0]
    monkeypatch.setattr(terminal.time, "monotonic", lambda: clock[0])
    with terminal.progress_bar("trials") as update:
        for clock[0], done in ((0, 500), (10, 510), (20, 520), (480, 980)):
            update(Progress(done, 1000))
    lines = ["trials: 520/1000, about 8 min left", "trials: 980/1000, about 20 s left"]
    assert capsys.readouterr().err.splitlines() == lines


def test_a_second_count_has_a_pace_of_its_own(monkeypatch, capsys):
    clock = [0.0]
    monkeypatch.setattr(terminal.time, "monotonic", lambda: clock[0])
    with terminal.progress_bar("trials") as update:
        for clock[0], done in ((0, 0), (900, 100), (901, 0), (921, 50)):
            update(Progress(done, 100))
    assert capsys.readouterr().err.splitlines()[-1] == "trials: 50/100, about 20 s left"
