"""How time and memory grow, and what the harness and the commands cost."""

import tempfile
import time
from pathlib import Path

import numpy as np
import pandas as pd
from greybox import fit_once
from measure import command, header, python, row, side_by_side, verdict

from plantbench.estimators import ARMAX
from plantbench.harness import run
from plantbench.harness.metrics.base import Evidence
from plantbench.harness.plan import plan
from plantbench.harness.trial import run_trial
from plantbench.scenarios import load

SUBSPACE = """
import numpy as np
from plantbench.estimators import Subspace
from plantbench.scenarios import Scenario
plant = dict(kind="state-space", a=np.diag([.9, .7, .5, -.3]), b=[[1, 0], [0, 1], [1, 1], [1, -1]],
             c=[[1, 0, 1, 1], [0, 1, -1, 1]], noise_sd=0.5)
scenario = Scenario(name="b", samples=400_000, plant=plant, reference=dict(kind="white"))
Subspace(order=4).fit(scenario.simulate()[0])
"""


def wall(call):
    began = time.perf_counter()
    call()
    return time.perf_counter() - began


def at_most(what, value, limit, unit):
    row(what, f"{value:.3g}{unit}", f"at most {limit:g}{unit}", verdict(value <= limit))


def growth(loop):
    def trial(samples):
        scenario = loop.changed({"samples": samples})
        return lambda: ARMAX(na=1, nb=1, nc=2).fit(scenario.simulate(0)[0])

    times = side_by_side(trial(3000), trial(30_000), trial(300_000))
    at_most("simulate and fit: 30,000 samples over 3,000", times[1] / times[0], 12, "×")
    at_most("simulate and fit: 300,000 samples over 30,000", times[2] / times[1], 12, "×")


def harness(loop, seeds=5000):
    case, memo = plan([loop], seeds)[0].cases[0], {}

    def bare(chosen):
        for seed in chosen:
            evidence = Evidence.of(case.scenario, seed, memo)
            for estimator in case.estimators:
                run_trial(evidence, estimator, case.metrics)

    bare([0])
    plain = wall(lambda: bare(case.seeds))
    with tempfile.TemporaryDirectory() as folder:
        short, one, two = (
            wall(lambda n=n, jobs=jobs: run(loop, seeds=n, jobs=jobs, out=f"{folder}/{n}-{jobs}"))
            for n, jobs in [(seeds // 10, 1), (seeds, 1), (seeds, 2)]
        )
    trials = f"{2 * seeds:,} trials"
    at_most(f"{trials} over a tenth of them", one / short, 12, "×")
    at_most(f"harness over a bare loop, {trials}, stored", 100 * (one / plain - 1), 25, "%")
    row(
        f"two workers over one, {trials}",
        f"{one / two:.2f}×",
        "at least 1.7×",
        verdict(one / two >= 1.7),
    )


def commands(folder):
    cold = {"NUMBA_CACHE_DIR": str(folder / "cache")}
    at_most(
        "first `run quick`, with compilation",
        command("run", "quick", "--out", "a", folder=folder, environment=cold)[0],
        20,
        " s",
    )
    row(
        "later `run quick`",
        f"{command('run', 'quick', '--out', 'b', folder=folder, environment=cold)[0]:.2g} s",
        "",
        "",
    )
    for word in ("--help", "list"):
        row(f"`{word}`", f"{min(command(word, folder=folder)[0] for _ in range(3)):.2g} s", "", "")
    few, many = (
        command("run", "quick", "--seeds", n, "--out", n, folder=folder)[1] for n in (1000, 10_000)
    )
    row(
        "peak memory for each further trial",
        f"{(many - few) / 18_000 * 1024:.2g} kB",
        "its result row",
        "",
    )
    at_most(
        "first `reproduce`, all papers",
        command("reproduce", folder=folder, environment=cold)[0],
        180,
        " s",
    )


def long_records(folder, loop):
    at_most("`subspace` on 400,000 samples", python("-c", SUBSPACE, folder=folder)[1], 1000, " MB")
    record, _ = loop.changed({"samples": 1_000_000}).simulate()
    table = pd.DataFrame(np.column_stack([record.time, record.u, record.y]), columns=list("tuy"))
    table.to_csv(folder / "long.csv", index=False, float_format="%.7g")
    seconds, peak = command(
        "identify", "long.csv", "--input=u", "--output=y", "--time=t", folder=folder
    )
    row(
        "`identify` on 1,000,000 rows",
        f"{peak:.0f} MB, {seconds:.0f} s",
        "at most 2000 MB",
        verdict(peak <= 2000),
    )
    at_most("regenerative furnace, one fit of 3600 samples", fit_once()[0], 5, " s")


def main():
    loop = load("quick/noisy-loop").changed({"samples": 3000})
    header("what", "measured", "target", "")
    growth(loop)
    harness(loop)
    with tempfile.TemporaryDirectory() as folder:
        commands(Path(folder))
        long_records(Path(folder), loop)
