"""One three-stage fit of an hour of the regenerative furnace."""

import time

import numpy as np

from plantbench.estimators import RegenerativeGreyBox
from plantbench.scenarios import load


def fit_once() -> tuple[float, float]:
    """The CPU seconds of a warm fit of 3600 samples, and its global temperature's rms error."""
    record, truth = load("regenerative-furnace/given-welds").simulate(seed=0)
    estimator = RegenerativeGreyBox(windows="weld")
    estimator.fit(record)  # loads the compiled kernels
    began = time.process_time()
    model = estimator.fit(record)
    seconds = time.process_time() - began
    errors = model.signals["global_temperature"] - truth.signals["global_temperature"]
    return seconds, float(np.sqrt(np.mean(errors**2)))


if __name__ == "__main__":
    print("{:.2f} s, {:.3f} °C rms".format(*fit_once()))
