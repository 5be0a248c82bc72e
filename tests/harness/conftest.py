import time

import pandas as pd
import psutil
import pytest


def _wait(condition, seconds=120):
    deadline = time.monotonic() + seconds
    while not (met := condition()) and time.monotonic() < deadline:
        time.sleep(0.05)
    return met


@pytest.fixture
def wait():
    """wait(condition) says whether it came true in time."""
    return _wait


@pytest.fixture
def alive():
    """alive(pids) gives those that go on running."""

    def running(pid):
        try:
            return psutil.Process(pid).status() != psutil.STATUS_ZOMBIE
        except psutil.NoSuchProcess:
            return False

    def alive(pids):
        pids = list(pids)
        _wait(lambda: not any(map(running, pids)), 20)
        return list(filter(running, pids))

    return alive


@pytest.fixture
def assert_same():
    """assert_same(run, other): every trial and every sample is identical, timings aside."""

    def assert_same(run, other):
        first, second = (each.trials.drop(columns="fit_seconds") for each in (run, other))
        pd.testing.assert_frame_equal(first, second, check_exact=True)
        assert run.exhibits == other.exhibits

    return assert_same
