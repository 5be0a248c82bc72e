import csv
import os
import re
import shutil
import subprocess
from xml.etree import ElementTree

import pytest

from plantbench.core import Record
from plantbench.harness import run
from plantbench.reports.folder import write_reports
from plantbench.reports.signals import record_csv
from plantbench.scenarios import Scenario

NAME = "<b>a|b</b> $x^$ [red] \x1b"


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    """A run with two inputs, events, a skip, a failure, a missed gate and an awkward name."""

    def fails(record):
        raise RuntimeError(NAME)

    plant = {"kind": "polynomial", "a": [1, -0.8], "b": [[0, 0.2], [0, 1]], "noise_sd": 0.1}
    scenario = Scenario(
        name=NAME,
        samples=4000,
        seeds=6,
        plant=plant,
        reference={"kind": "prbs"},
        faults=[{"kind": "outliers", "name": NAME, "rate": 0.01, "size": 1, "start": 3000}],
        estimators=[{"kind": "arx", "name": NAME, "na": 1, "nb": 1}, {"kind": "oe", "nb": [1]}],
        gates=[{"metric": "response_error", "max": 0}],
    )
    folder = tmp_path_factory.mktemp("run")
    write_reports(run(scenario, estimators=[fails], jobs=1), folder)
    return folder


def test_junit_counts_failures_and_skips(folder):
    root = ElementTree.parse(folder / "junit.xml").getroot()
    assert [root[0].get(count) for count in ("tests", "failures", "skipped")] == ["6", "4", "1"]


def test_junit_failures_have_a_text_and_tests_a_time(folder):
    root = ElementTree.parse(folder / "junit.xml").getroot()
    crashed, missed, *_ = (failure.text for failure in root.iter("failure"))
    assert crashed.startswith("6 of 6 trials of fails failed: 6 × error: RuntimeError")
    assert ", in fails\n" in crashed
    assert "missed the gate median response_error ≤ 0: 0." in missed
    times = [float(test.get("time")) for test in root.iter("testcase")]
    assert float(root.get("time")) == pytest.approx(sum(times))
    assert times[0] > 0


def test_names_stay_plain_text(folder):
    for name in ("report.html", "summary.md"):
        text = (folder / name).read_text("utf-8")
        assert "<b>a" not in text
        assert "&lt;b&gt;a" in text


def test_no_csv_heading_is_a_formula():
    record = Record([0, 1], [0, 1], channels={'=cmd|"x"\n': [0, 1], "power": [0, 1]})
    heading = next(csv.reader(record_csv(record).splitlines()))
    assert heading == ["time", "u", "y", '\'=cmd|"x" ', "power"]


def test_the_page_is_offline_and_leads_with_verdict_and_ranking(folder):
    page = (folder / "report.html").read_text("utf-8")
    assert all(
        link.startswith(("data:", "#")) for link in re.findall(r'(?:src|href)="(.*?)"', page)
    )
    parts = ["Failed: ", "<h2>Ranking", "A sample record", "Errors over", "Frequency", "clouds"]
    assert sorted(parts, key=page.index) == parts


def test_a_browser_draws_every_picture(folder, tmp_path):
    browser = shutil.which("chromium") or shutil.which("google-chrome")
    if browser is None:
        pytest.skip("no Chromium on the path")
    drawn = "[...document.images].map(image => image.naturalWidth > 0)"
    probe = f"<script>onload = () => document.title = {drawn}</script>"
    page = tmp_path / "page.html"
    page.write_text((folder / "report.html").read_text("utf-8") + probe, "utf-8")
    flags = ["--headless", "--disable-gpu", "--disable-quic", "--no-first-run", "--disable-sync"]
    flags += ["--disable-background-networking", "--disable-component-update"]
    if hasattr(os, "geteuid") and os.geteuid() == 0:
        flags.append("--no-sandbox")
    command = [
        browser,
        *flags,
        f"--user-data-dir={tmp_path / 'profile'}",
        "--dump-dom",
        page.as_uri(),
    ]
    shown = subprocess.run(command, capture_output=True, text=True, timeout=120).stdout
    assert "<title>true,true,true,true</title>" in shown
