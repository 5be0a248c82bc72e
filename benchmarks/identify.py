"""How near `identify` comes to the best linear model that hindsight can pick.

Each record is of a random plant. The mark is the highest FIT on the second half among ARX, ARMAX,
output-error and subspace models of many orders, which are also told the true dead time.

    python benchmarks/identify.py [RECORDS [FIRST_SEED]]
"""

import sys
import warnings
from contextlib import suppress

import numpy as np
import pandas as pd
from scipy.signal import cont2discrete, lfilter

from plantbench.core import EstimationError, Record
from plantbench.core.criteria import fit_percent
from plantbench.estimators import ARMAX, ARX, OE, Subspace
from plantbench.harness import identify

WARM_UP = 200


def random_input(draws, kind, samples, lag):
    if kind == "smooth":
        return lfilter([1], np.poly([0.85, 0.7]), draws.normal(size=samples))
    if kind == "prbs":
        return np.repeat(draws.choice([-1.0, 1.0], samples), max(lag // 2, 1))[:samples]
    return np.repeat(draws.uniform(-1, 1, samples), 2 * lag)[:samples]


def random_path(draws, lag):
    lag = lag * draws.uniform(0.6, 1.5)
    first, pair = [lag, 1], [lag**2 / 9, draws.uniform(0.1, 0.4) * lag, 1]
    second = np.polymul(first, [lag * draws.uniform(0.05, 0.6), 1])
    den = [first, second, np.polymul(second, [lag / 5, 1]), np.polymul(pair, [lag / 4, 1])]
    den = den[draws.integers(4)]
    num = [draws.uniform(-0.5, 1.5) * lag, 1] if len(den) > 2 and draws.random() < 0.3 else [1]
    b, a, _ = cont2discrete((num, den), 1)
    return b[0], a


def random_record(seed):
    draws = np.random.default_rng(seed)
    samples, inputs = int(draws.choice([400, 800, 2000])), 1 + (draws.random() < 0.25)
    lag = int(draws.choice([2, 5, 12]))
    signal = draws.choice(["steps", "prbs", "smooth"])
    shape = draws.choice(["linear", "input map", "output map"], p=[0.6, 0.2, 0.2])
    colour, noise = draws.choice([0, 0.9, 0.99]), draws.choice([0.03, 0.1, 0.3])
    delays, total = draws.integers(0, lag + 2, inputs), samples + WARM_UP
    u = np.array([random_input(draws, signal, total, lag + at) for at in range(inputs)])
    u, y = u / u.std(axis=1, keepdims=True), np.zeros(total)
    for row, delay in zip(u + 0.25 * u**2 * (shape == "input map"), delays, strict=True):
        b, a = random_path(draws, lag)
        y += lfilter(np.append(np.zeros(delay), b), a, row)
    y = np.tanh(0.7 * y / y.std() + 0.3) if shape == "output map" else y
    disturbance = lfilter([1], [1, -colour], draws.normal(size=total))
    y = y / y.std() + noise * disturbance / disturbance.std() + draws.normal(0, 0.01, total)
    label = f"{samples} samples, {inputs} × {signal}, {shape}, noise {noise} with pole {colour}"
    return label, Record(u.T[WARM_UP:] + 5, y[WARM_UP:] + 20), tuple(delays + 1)


def mark(record, nk):
    half, fits = len(record) // 2, []
    methods = [Subspace(order=n) for n in range(1, 9)]
    methods += [ARX(na=n, nb=n, nk=nk) for n in (1, 2, 3, 4, 6, 10)]
    methods += [ARMAX(na=n, nb=n, nc=n, nk=nk, max_iterations=30) for n in (1, 2, 3, 4)]
    methods += [OE(nb=n, nf=n, nk=nk, max_iterations=30) for n in (1, 2, 3, 4)]
    for method in methods:
        with suppress(EstimationError), warnings.catch_warnings(action="ignore"):
            run = method.fit(record[:half]).simulate(record, initial_from=half)
            fits.append(fit_percent(record.y[half:], run[half:])[0])
    return max(fits)


def main(records=40, first_seed=1000):
    gaps = []
    for seed in range(first_seed, first_seed + records):
        label, record, nk = random_record(seed)
        frame = pd.DataFrame(np.hstack([record.u, record.y])).add_prefix("signal ")
        best = identify(frame, inputs=list(frame)[:-1], outputs=list(frame)[-1], dt=1).best
        gaps.append(best.validation_fit - mark(record, nk))
        found = f"{best.name} {best.validation_fit:.1f} ({gaps[-1]:+.1f})"
        print(f"{seed}: {label}: {found}", flush=True)
    near = sum(gap > -3 for gap in gaps)
    print(f"{near} of {records} within 3 points of the mark or above it; the difference has")
    print(f"median {np.median(gaps):+.1f}, lowest {min(gaps):+.1f} and highest {max(gaps):+.1f}")


if __name__ == "__main__":
    main(*map(int, sys.argv[1:]))
