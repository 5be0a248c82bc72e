"""python benchmarks/intervals.py [FIRST_SEED [DRAWS]]

How often the 95% intervals of unwarned fits hold the truth, on the league's linear families with
orders up to 2. A model without true parameters is judged by the band of its frequency response.
"""

import sys
import warnings
from concurrent.futures import ProcessPoolExecutor
from itertools import product

import numpy as np
import pandas as pd
from measure import header, row
from threadpoolctl import threadpool_limits

from plantbench.core import PlantbenchError
from plantbench.core.models.linear import LinearModel
from plantbench.harness.league.entry import briefing
from plantbench.harness.metrics.base import Outcome
from plantbench.harness.metrics.parameters import Coverage
from plantbench.harness.plan import plan
from plantbench.scenarios import load

FAMILIES = [
    *("random", "resonant", "slow", "delay", "step-test", "closed-loop", "saturated"),
    *("integrating", "unstable", "multivariable"),
]
#: Their models are not linear, or they state no covariance.
LEFT_OUT = ("hammerstein", "wiener", "narx", "nonlinear", "bilinear", "two-stage", "joint")


def covered(model, evidence):
    if (share := Coverage().score(Outcome(evidence, model))) is not None:
        return share
    if not isinstance(model, LinearModel) or model.covariance is None:
        return None

    def parts(each):
        response = each.sampled_response(np.geomspace(0.02, 1, 8) / evidence.record.dt)
        return np.array([response.real, response.imag])

    (lower, upper), true = model.band(parts), parts(evidence.truth.model)
    return np.mean((lower <= true) & (true <= upper))


@threadpool_limits.wrap(limits=1)
def of_draw(family, seed):
    poles = 2 if family in ("resonant", "multivariable") else 1 + seed % 2
    scenario = load(f"league/{family}").changed({"plant.poles": poles})
    case = plan([scenario], track="told")[0].cases[0]
    evidence, rows = case.prepare(seed, {}), []
    for estimator in (each for each in case.estimators if not each.kind.startswith(LEFT_OUT)):
        with warnings.catch_warnings(record=True, action="always") as caught:
            try:
                model = briefing(evidence, estimator, "told", float)[0](evidence.records)
            except PlantbenchError:  # no model, and so no interval
                continue
        if not caught and (share := covered(model, evidence)) is not None:
            rows.append((estimator.label, family, seed, share))
    return rows


def main(first=80_000, draws=40):
    with ProcessPoolExecutor() as pool:
        draws = zip(*product(FAMILIES, range(first, first + draws)), strict=True)
        rows = [each for found in pool.map(of_draw, *draws) for each in found]
    table = pd.DataFrame(rows, columns=["estimator", "family", "seed", "share"])
    header("estimator", "fits", "covered, %")
    for name, own in [*table.groupby("estimator"), ("all", table)]:
        # The families draw alike at one seed, so the seed is the unit.
        mean, seeds = own.share.mean(), own.groupby("seed").share
        error = np.linalg.norm(seeds.sum() - mean * seeds.size()) / len(own)
        row(name, str(len(own)), f"{100 * mean:.1f} ± {200 * error:.1f}")
    return table


if __name__ == "__main__":
    main(*map(int, sys.argv[1:]))
