import control
import numpy as np
import pytest
from scipy import integrate, signal

from plantbench.core import DivergedError

LAG = {"kind": "polynomial", "a": [1, -0.8], "b": [0, 0.2]}


def test_polynomial_plant_equals_scipy(simulate):
    a, c, d = [1, -0.5], [1, 0.3], [1, -0.7]
    b, f = [[0.3, 1], [0, 0, 2]], [[1, -0.2], [1, -1, 0.4]]
    plant = {"kind": "polynomial", "a": a, "b": b, "c": c, "d": d, "f": f}
    record, truth = simulate(plant | {"offset": 2, "noise_sd": 0.5})
    total = sum(signal.lfilter(b[i], f[i], record.u[:, i]) for i in range(2))
    total += 2 + signal.lfilter(c, d, truth.signals["noise"][:, 0])
    np.testing.assert_allclose(record.y[:, 0], signal.lfilter([1], a, total), atol=1e-12)
    np.testing.assert_array_equal(record.u, record.r)


def test_state_space_plant_equals_scipy(simulate):
    rng = np.random.default_rng(0)
    a, b, c, d, k = (0.3 * rng.normal(size=s) for s in [(3, 3), (3, 2), (2, 3), (2, 2), (3, 2)])
    plant = {"kind": "state-space", "a": a, "b": b, "c": c, "d": d, "k": k}
    record, truth = simulate(plant | {"noise_sd": [0.1, 1], "initial_state": [1, 2, 3]})
    joint = (a, np.hstack([b, k]), c, np.hstack([d, np.eye(2)]), 1)
    expected = signal.dlsim(joint, np.hstack([record.u, truth.signals["noise"]]), x0=[1, 2, 3])[1]
    np.testing.assert_allclose(record.y, expected, atol=1e-12)


@pytest.mark.parametrize("delay", [0, 0.2, 1.0, 1.35])
def test_continuous_plant_equals_an_ode_solver(simulate, delay):
    num, den, dt = [0.5, 1, 2], [2, 1, 3], 0.5
    plant = {"kind": "continuous", "num": num, "den": den, "delay": delay, "dt": dt}
    record, truth = simulate(plant, samples=12)
    a, b, c, d = signal.tf2ss(num, den)

    def held(t):
        return record.u[int((t - delay) / dt + 1e-9), 0] if t > delay - 1e-9 else 0.0

    x, expected = np.zeros(2), {}
    times = np.unique(np.round(np.r_[record.time, record.time + delay], 9))
    for start, stop in zip(times, np.r_[times[1:], times[-1] + 1], strict=True):
        u = held(start)
        expected[start] = (c @ x + d[0] * u)[0]
        slope = lambda _, x, u=u: a @ x + b[:, 0] * u  # noqa: E731
        x = integrate.solve_ivp(slope, (start, stop), x, rtol=1e-11, atol=1e-12).y[:, -1]
    np.testing.assert_allclose(record.y[:, 0], [expected[t] for t in record.time], atol=1e-8)
    np.testing.assert_allclose(truth.model.simulate(record), record.y, atol=1e-12)


@pytest.mark.parametrize("anti_windup", [False, True])
def test_saturated_loop_equals_python_control(simulate, anti_windup):
    controller = {"kind": "linear", "num": [0.3], "den": [1, -1], "limits": [-1, 1]}
    controller["anti_windup"] = anti_windup
    reference = {"kind": "white", "sd": 3}
    record, _ = simulate(LAG, samples=3000, controller=controller, reference=reference)

    def command(_, integral, error, __):
        return np.clip(integral + 0.3 * error, -1, 1)

    def update(t, integral, error, _):
        return command(t, integral, error, _) if anti_windup else integral + 0.3 * error

    parts = [
        control.nlsys(update, command, states=1, inputs="e", outputs="u", dt=1),
        control.ss(0.8, 0.2, 1, 0, dt=1, inputs="u", outputs="y"),
        control.summing_junction(["r", "-y"], "e", dt=1),
    ]
    system = control.interconnect(parts, inputs="r", outputs=["u", "y"])
    u, y = control.input_output_response(system, record.time, record.r[:, 0]).outputs
    assert np.mean(np.abs(u) == 1) > 0.1
    np.testing.assert_allclose(np.hstack([record.u, record.y]), np.c_[u, y], rtol=0, atol=1e-9)


def test_a_plant_with_feedthrough_takes_a_delayed_controller(simulate):
    plant = {"kind": "polynomial", "a": [1, -0.5], "b": [0.4, 0.1]}
    record, _ = simulate(plant, controller={"kind": "linear", "num": [0, 0.5], "den": [1, -1]})
    closed = control.feedback(control.tf([0.4, 0.1], [1, -0.5], 1) * control.tf(0.5, [1, -1], 1))
    expected = control.forced_response(closed, U=record.r[:, 0]).outputs
    np.testing.assert_allclose(record.y[:, 0], expected, atol=1e-10)


def test_pid_is_the_textbook_sum(simulate):
    pid = {"kind": "pid", "kp": 0.7, "ti": 4, "td": 0.6, "tf": 0.2}
    record, _ = simulate(LAG | {"dt": 0.5}, controller=pid)
    error = (record.r - record.y)[:, 0]
    derivative = signal.lfilter([0.6, -0.6], [0.7, -0.2], error)
    expected = 0.7 * (error + np.cumsum(error) * 0.5 / 4 + derivative)
    np.testing.assert_allclose(record.u[:, 0], expected, atol=1e-10)


def test_dahlin_gives_a_delayed_first_order_step(simulate):
    plant = {"kind": "continuous", "num": [2], "den": [5, 1], "delay": 3}
    dahlin = {"kind": "dahlin", "gain": 2, "time_constant": 5, "delay": 3}
    dahlin["closed_loop_time_constant"] = 2
    record, _ = simulate(plant, controller=dahlin, reference={"kind": "constant", "value": 1})
    expected = 1 - np.exp(-np.maximum(record.time - 3, 0) / 2)
    np.testing.assert_allclose(record.y[:, 0], expected, atol=1e-10)


def test_each_loop_can_have_its_own_controller_and_reference(simulate):
    plant = {"kind": "state-space", "a": 0.5 * np.eye(2), "b": [[1, 0.2], [0.1, 1]], "c": np.eye(2)}
    controllers = [{"kind": "pid", "kp": kp, "ti": 2} for kp in (0.2, 0.3)]
    references = [{"kind": "constant", "value": value} for value in (1, -2)]
    record, _ = simulate(plant, controller=controllers, reference=references)
    np.testing.assert_allclose(record.y[-1], [1, -2])
    np.testing.assert_allclose(record.u[0], [0.3, -0.9])


@pytest.mark.parametrize(
    ("pole", "table"),
    [
        (1.5, {}),
        (1e3, {}),
        (1.002, {"controller": {"kind": "linear", "num": [0.005]}}),
        (1.1, {"controller": {"kind": "linear", "num": [2], "limits": [-0.1, 0.1]}}),
    ],
)
def test_a_loop_that_diverges_is_reported(simulate, pole, table):
    with pytest.raises(DivergedError, match="diverge"):
        simulate(LAG | {"a": [1, -pole]}, **table)


@pytest.mark.parametrize("plant", [{"a": [1, -2, 1], "b": [0, 1e3]}, {"b": [0, 1e9]}])
def test_large_but_tame_signals_are_no_divergence(simulate, plant):
    steps = {"kind": "steps", "times": [0, 290], "values": [1, 2]}
    assert simulate(LAG | plant, reference=steps)[0].y.max() > 1e7


@pytest.mark.parametrize(("pole", "onset"), [(1.005, 0), (1.02, 800), (1.1, 950)])
@pytest.mark.parametrize("unit", [1, 1e-9])
def test_a_slow_or_late_escape_from_the_limits_is_reported(simulate, pole, onset, unit):
    plant = {"kind": "polynomial", "a": [1, -pole], "b": [0, 0.2 * unit], "noise_sd": 1e-3 * unit}
    table = {"samples": 1000, "controller": {"kind": "linear", "num": [2 / unit]}}
    table["controller"]["limits"] = [-0.1, 0.1]
    reach = 0.02 * unit / (pole - 1)  # the output that the limit can just hold

    def step(size):
        return {"kind": "steps", "times": [onset], "values": [size]}

    assert simulate(plant, reference=step(0.5 * reach), **table)[0].y[-1] < reach
    with pytest.raises(DivergedError, match="escaped"):
        simulate(plant, reference=step(100 * reach), **table)


@pytest.mark.parametrize(
    ("gain", "fault"),
    [
        (9.02, {"kind": "outliers", "rate": 0.01, "size": 1}),
        (1, {"kind": "retune", "parameter": "num[0]", "value": 9.3, "start": 790}),
    ],
)
def test_a_fault_hides_no_divergence(simulate, gain, fault):
    with pytest.raises(DivergedError, match="diverge"):
        simulate(LAG, samples=1000, controller={"kind": "linear", "num": [gain]}, faults=[fault])
