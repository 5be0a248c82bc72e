"""Emulations of the kinds of record on which identification methods are usually compared.

They share the size, the input and the main difficulty of their namesakes, not the numbers. Each
function takes a random generator, which draws the plant as well as the noise, and returns u and y.
"""

import numpy as np
from scipy.signal import butter, cont2discrete, lfilter


def steps(draws, samples, hold, inputs=1, binary=False):
    """Levels between -1 and 1, each held for `hold` samples on average."""
    levels = draws.uniform(-1, 1, (samples + 1, inputs))
    places = np.cumsum(draws.random((samples, inputs)) < 1 / hold, axis=0)
    return np.take_along_axis(np.sign(levels) if binary else levels, places, axis=0)


def band(draws, samples, width, inputs=1):
    signal = lfilter(*butter(4, width), draws.normal(size=(samples, inputs)), axis=0)
    return signal / signal.std(axis=0)


def lags(u, constants, delay=0):
    for constant in constants:
        pole = np.exp(-1 / constant)
        u = lfilter([1 - pole], [1, -pole], u, axis=0)
    return lfilter([0] * (delay + 1) + [1], 1, u, axis=0)


def mode(u, frequency, damping):
    b, a, _ = cont2discrete(([frequency**2], [1, 2 * damping * frequency, frequency**2]), 1)
    return lfilter(b[0], a, u, axis=0)


def noisy(draws, y, white, coloured=0.0, pole=0.95):
    """The two shares are of each output's standard deviation."""
    drift = lfilter([1], [1, -pole], draws.normal(size=y.shape), axis=0)
    noise = white * draws.normal(size=y.shape) + coloured * drift / drift.std(axis=0)
    return y + noise * y.std(axis=0)


def integrate(rates, state, u, substeps=4):
    states = []
    for row in u:
        states.append(state)
        for _ in range(substeps):
            state = np.maximum(state + np.array(rates(state, row)) / substeps, 0)
    return np.array(states)


def near(draws, *values):
    return np.array(values) * draws.uniform(0.75, 1.3, len(values))


def paths(draws, u, outputs, slowest, delay):
    def path(row):
        constants = slowest * draws.uniform(0.15, 1) * np.array([1, draws.uniform(0.02, 0.5)])
        return draws.normal() * lags(row, constants, draws.integers(delay + 1))

    return np.array([sum(map(path, u.T)) for _ in range(outputs)]).T


def hair_dryer(draws):
    u = steps(draws, 1100, 3, binary=True)
    y = lags(u, near(draws, 4, 1.5, 0.6), 2)
    return u[100:] + 5, noisy(draws, y + 0.03 * y**2, 0.03, 0.1, 0.98)[100:] + 5


def heat_exchanger(draws):
    """The flow sets both the gain and the time constant."""
    u = 0.4 + 0.3 * steps(draws, 2000, 1.5)
    u[:100] = 0.3
    heat, wall = near(draws, 0.12, 0.03)

    def rates(x, q):
        return heat * (x[1] - x[0]) - 0.5 * q[0] * x[0], wall * (1 - x[1] + 0.4 * (x[0] - x[1]))

    return u, noisy(draws, integrate(rates, np.array([0.36, 0.82]), u, 2)[:, :1], 0.05, 0.1)


def cascaded_tanks(draws):
    """Both overflow, and part of the upper tank's overflow falls into the lower one."""
    u = np.maximum(2.8 + band(draws, 1124, 0.02), 0)
    pump, upper, lower = near(draws, 0.05)[0] * np.array([3.5, 3.9, 3.8])

    def rates(x, v):
        outflow, spill = upper * np.sqrt(x[0]), max(x[0] - 10, 0)
        lost = lower * np.sqrt(x[1]) + max(x[1] - 10, 0)
        return pump * v[0] - outflow - spill, outflow + 0.5 * spill - lost

    y = np.minimum(integrate(rates, np.array([5.0, 5.0]), u, 1)[:, 1:], 10)
    return u[100:], noisy(draws, y, 0.01, 0.02)[100:]


def dc_motor(draws):
    """Angle and speed, so one output integrates."""
    u = 10 * steps(draws, 400, 8, binary=True)
    speed = lags(u - 0.4 * np.sign(u), near(draws, 3, 0.3))
    return u, noisy(draws, np.hstack([np.cumsum(speed, axis=0), speed]), 0.01)


def robot_arm(draws):
    u = band(draws, 1324, 0.4)
    first, second = near(draws, 0.25, 0.8)
    y = np.diff(mode(u, first, 0.02) - 0.6 * mode(u, second, 0.01), 2, axis=0, prepend=[[0], [0]])
    return u[300:], noisy(draws, y + 0.02 * u, 0.03)[300:]


def cd_player_arm(draws):
    """Two coupled axes with resonances, in closed loop with a test signal."""
    test, noise = draws.normal(size=(2, 1500, 2))
    radius, angle = 0.93, near(draws, 0.3, 0.55)
    mixing = np.eye(2) + 0.3 * draws.normal(size=(2, 2))
    u, x, y = np.zeros((3, 1500, 2))
    noise = lfilter([0.03], [1, -0.8], noise, axis=0)
    for k in range(2, 1500):
        x[k] = 2 * radius * np.cos(angle) * x[k - 1] - radius**2 * x[k - 2] + 0.1 * u[k - 1]
        y[k] = mixing @ x[k] + noise[k]
        u[k] = 0.5 * test[k] - np.linalg.solve(mixing, 1.5 * y[k] - 1.2 * y[k - 1])
    return u, y


def steam_generator(draws):
    """Four by four, with a level that almost integrates."""
    u = steps(draws, 2300, 12, 4)
    y = paths(draws, u, 4, 25, 2)
    y[:, 1] = np.tanh(0.6 * y[:, 1] / y[:, 1].std())
    y[:, 2] = lags(y[:, 2], [150])
    return u[300:], noisy(draws, y, 0.08, 0.15)[300:]


def glass_furnace(draws):
    """Six sensors see the same four slow states, and a drift."""
    u = steps(draws, 1447, 10, 3, binary=True)
    y = paths(draws, u, 4, 50, 1) @ draws.normal(size=(4, 6))
    return u[200:], noisy(draws, y, 0.02, 0.35, 0.995)[200:]


def evaporator(draws):
    u = steps(draws, 3100, 4, 3, binary=True)
    y = paths(draws, u, 3, 12, 4)
    y[:, 0] += 0.2 * y[:, 1] * y[:, 2]
    return u[100:], noisy(draws, y, 0.15, 0.45, 0.97)[100:]


def stirred_tank(draws):
    """An exothermic reaction: from coolant flow to concentration and temperature."""
    u = 100 + near(draws, 7) * steps(draws, 1500, 15)

    def rates(x, q):
        reaction = 7.2e10 * x[0] * np.exp(-1e4 / x[1])
        cooling = 0.01 * q[0] * (1 - np.exp(-700 / q[0])) * (350 - x[1])
        return 0.1 * (1 - x[0] - reaction), 0.1 * (350 - x[1] + 200 * reaction + cooling)

    return u, noisy(draws, integrate(rates, np.array([0.088, 441.2]), u, 10), 0.005)


def distillation_column(draws):
    """Ill-conditioned, and only 250 samples."""
    u = steps(draws, 350, 8, 2)
    slow, fast = near(draws, 20, 2)
    main = lags(u[:, :1] - u[:, 1:], [slow]) * [0.88, 1.08]
    y = main + lags(u[:, :1] + u[:, 1:], [fast]) * [0.04, -0.04]
    return u[100:], noisy(draws, np.tanh(y), 0.1, 0.1, 0.8)[100:]


def silverbox(draws):
    """A resonance with a cubic spring."""
    u, y = band(draws, 3000, 0.5)[:, 0], np.zeros(3000)
    cubic, spring = near(draws, 0.004, 0.5)
    for k in range(2, 3000):
        y[k] = (1.94 - spring - cubic * y[k - 1] ** 2) * y[k - 1] - 0.94 * y[k - 2] + 0.1 * u[k - 1]
    return u[:, None], noisy(draws, y[:, None], 0.003)


def two_heaters(draws):
    """A cold start, radiation, slow sensors and a coarse converter."""
    u = 50 + 50 * steps(draws, 900, 70, 2)
    u[:10] = 0
    loss, link, sensor = near(draws, 0.005, 0.002, 0.05)

    def rates(x, q):
        radiated = 1.5e-11 * ((x[:2] + 294) ** 4 - 294.0**4)
        heaters = [0.005, 0.003] * q - loss * x[:2] - radiated + link * (x[1::-1] - x[:2])
        return *heaters, *(sensor * (x[:2] - x[2:]))

    y = noisy(draws, integrate(rates, np.zeros(4), u, 1)[:, 2:], 0.01, 0.03, 0.99)
    return u, 21 + 0.32 * np.round(y / 0.32)


def operating_data(draws):
    """Slow inputs that move together, and a drift that none of them explains."""
    u = lags(draws.normal(size=(1800, 2)), [60]) @ [[1, 0.6], [0, 1]]
    y = paths(draws, u, 1, 20, 5)
    return u[300:], noisy(draws, y, 0.1, 1.0, 0.998)[300:]


KINDS = (
    hair_dryer, heat_exchanger, cascaded_tanks, dc_motor, robot_arm, cd_player_arm,
    steam_generator, glass_furnace, evaporator, stirred_tank, distillation_column, silverbox,
    two_heaters, operating_data,
)  # fmt: skip
