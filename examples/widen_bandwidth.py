"""Fit, retune and widen the bandwidth, with the loop closed and the output's variance limited.

Section 7.3 of Goodwin et al., "Robust identification of process models from plant data". Each
controller takes more of the disturbance out of the output, which leaves more room for the next
experiment. The plant is only ever seen through its records.

    python examples/widen_bandwidth.py
"""

import warnings
from dataclasses import dataclass

import numpy as np

from plantbench.core import PlantbenchWarning, PolynomialModel
from plantbench.design import band_limited_spectrum
from plantbench.estimators import Direct
from plantbench.scenarios import Scenario

# A slow lag and a resonance at 0.6 rad/s, under a drifting disturbance.
PLANT = {
    "kind": "polynomial",
    "b": [0, 0, 0.0125],
    "f": np.convolve([1, -0.96], [1, -1.5, 0.81]).tolist(),
    "d": [1, -0.99],
    "noise_sd": 0.1,
}
SAMPLES = 4000
OUTPUT_VARIANCE = 0.5  # what production tolerates
OMEGA = np.geomspace(1e-3, np.pi, 300)


@dataclass(frozen=True)
class Round:
    """One experiment, under a controller of this bandwidth (rad/s), and the model from it."""

    bandwidth: float
    disturbance_variance: float
    output_variance: float
    model: PolynomialModel


def run(controller, reference, seed):
    scenario = Scenario(
        name="round", samples=SAMPLES, plant=PLANT, controller=controller, reference=reference
    )
    return scenario.simulate(seed)[0]


def fit(records):
    """A model with the number of poles and the delay chosen by BIC."""
    samples, candidates = sum(map(len, records)), []
    for poles in (1, 2, 3):
        for delay in (1, 2, 3):
            with warnings.catch_warnings():
                warnings.simplefilter("ignore", PlantbenchWarning)  # most candidates are wrong
                method = Direct(na=poles, nb=1, nk=delay, nc=0, nd=1, offset=False)
                candidates.append(method.fit(records))
    return min(
        candidates,
        key=lambda model: (
            samples * np.log(model.details["noise_variance"]) + len(model.a) * np.log(samples)
        ),
    )


def tune(model, bandwidth):
    """Internal model control: the loop follows like the model's delay and a first-order lag."""
    pole, b = np.exp(-bandwidth), model.b[0]
    den = -(1 - pole) * b / b.sum()
    den[:2] += 1, -pole
    return {"kind": "linear", "num": (1 - pole) * model.a / b.sum(), "den": den}


def following(bandwidth, omega):
    """|T|, the gain from reference to output that `tune` aims for."""
    pole = np.exp(-bandwidth)
    return (1 - pole) / np.abs(1 - pole * np.exp(-1j * omega))


def is_robust(model, bandwidth, generator):
    """Whether |T| times the relative model error stays below 1/2 for 95% of the likely plants."""
    values = np.array(list(model.parameters.values()))
    draws = generator.multivariate_normal(values, model.covariance, 100)
    responses = np.array([model.with_values(each).frequency_response(OMEGA) for each in draws])
    errors = np.abs(responses / model.frequency_response(OMEGA) - 1)[:, :, 0, 0]
    return np.quantile((errors * following(bandwidth, OMEGA)).max(axis=1), 0.95) < 0.5


def excitation(bandwidth, disturbance):
    """1/f noise about the bandwidth, with 70% of the output variance that is left."""
    low, high = bandwidth / 4, min(8 * bandwidth, 3.0)
    spectrum = band_limited_spectrum(low, high)
    passed = spectrum.power @ following(bandwidth, spectrum.omega) ** 2
    sd = np.sqrt(0.7 * max(OUTPUT_VARIANCE - disturbance, 0.0) / passed)
    return {"kind": "band-limited", "low": low, "high": high, "sd": sd}


def widen(rounds=6, seed=0):
    generator = np.random.default_rng(seed)
    bandwidth = 0.01
    controller = {"kind": "pid", "kp": 0.2, "ti": 20.0}  # cautious, from a rough idea of the gain
    records, history = [], []
    for _ in range(rounds):
        at_rest, excited = generator.integers(2**31, size=2).tolist()
        disturbance = run(controller, {"kind": "constant"}, at_rest).y.var()
        records.append(run(controller, excitation(bandwidth, disturbance), excited))
        model = fit(records[-2:])
        history.append(Round(bandwidth, disturbance, records[-1].y.var(), model))
        # At most twice as wide, since the covariance knows nothing of dynamics left out.
        for wider in (2 * bandwidth, 1.5 * bandwidth, 1.2 * bandwidth):
            if model.pole_radius < 1 and is_robust(model, wider, generator):
                bandwidth, controller = wider, tune(model, wider)
                break
    return history


if __name__ == "__main__":
    print("bandwidth  variance at rest  in the experiment  poles  delay")
    for each in widen():
        print(
            f"{each.bandwidth:9.3f}  {each.disturbance_variance:16.3f}  "
            f"{each.output_variance:17.3f}  {len(each.model.a) - 1:5}  {each.model.delay[0]:5}"
        )
