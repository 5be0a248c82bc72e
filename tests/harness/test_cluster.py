"""Against a real scheduler and two workers, all on 127.0.0.1."""

import json
import subprocess
import sys
from concurrent.futures import Future
from contextlib import closing
from dataclasses import replace

import psutil
import pytest

from plantbench.core import InputError
from plantbench.harness import run
from plantbench.harness.workers import cluster
from plantbench.harness.workers.protocol import Job

distributed = pytest.importorskip("distributed")

METHOD = """
import os, time
from plantbench.estimators import ARX

def fit(record):
    from orders import NA
    time.sleep(0.02)
    return ARX(na=NA, nb=1).fit(record)

def hangs(record):
    time.sleep(1e3)
"""
LOCAL = ["--host", "127.0.0.1", "--no-dashboard", "--dashboard-address", "127.0.0.1:0"]


@pytest.fixture(scope="module")
def dask(tmp_path_factory):
    """The scheduler's address, and the workers' processes."""
    folder = tmp_path_factory.mktemp("dask")
    file = folder / "scheduler.json"

    def start(role, *options):
        command = [sys.executable, "-m", f"distributed.cli.dask_{role}", *LOCAL, *options]
        return subprocess.Popen([*command, "--scheduler-file", file], cwd=folder)

    processes = [start("scheduler", "--port", "0")]
    try:
        processes += [start("worker", "--nthreads", "1", "--no-nanny") for _ in range(2)]
        with distributed.Client(scheduler_file=file, timeout=120, set_as_default=False) as client:
            client.wait_for_workers(2, timeout=120)
        yield json.loads(file.read_text())["address"], processes[1:]
    finally:
        for process in processes:
            process.kill()
            process.wait()


def test_a_worker_with_other_libraries_is_refused(dask, loop, write, monkeypatch):
    other = cluster._installation() | {"numpy": "0.1"}
    monkeypatch.setattr(cluster, "_installation", lambda: other)
    with pytest.raises(InputError, match=r"would give other numbers, .* numpy .*, not 0\.1"):
        run(write(loop), scheduler=dask[0])


@pytest.mark.slow
def test_same_numbers_with_shipped_files_a_timeout_and_a_killed_worker(
    dask, loop, write, tmp_path, alive, assert_same
):
    address, workers = dask
    assert address.startswith("tcp://127.0.0.1:")
    files = [write(METHOD, "method.py"), write("NA = 1", "orders.py")]
    loop["estimators"].append({"kind": "method.py:fit"})
    path = write(loop | {"seeds": 120})
    hanging = loop | {"name": "hang", "seeds": 1, "timeout": 2}
    second = write(hanging | {"estimators": [{"kind": "method.py:hangs"}]}, "hang.toml")
    local, orphans = run(path, jobs=1), []

    def meddle(progress):
        for file in files:  # the workers cannot have them from the disk
            file.unlink(missing_ok=True)
        children = [psutil.Process(each.pid).children(True) for each in workers if not orphans]
        if progress.done >= 20 and children and all(children):
            orphans.extend(child.pid for child in children[0])
            workers[0].kill()

    remote = run(path, second, scheduler=address, out=tmp_path / "out", progress=meddle)
    assert orphans
    assert remote.counts == {"ok": 240, "skipped": 0, "error": 0, "timeout": 1, "crash": 0}
    del remote.exhibits["hang"]
    assert_same(replace(remote, trials=remote.trials[:240]), local)
    assert not alive(orphans)
    # The fork server stays for a while, but none of its workers.
    nurseries = psutil.Process(workers[1].pid).children()
    assert not alive(worker.pid for each in nurseries for worker in each.children(recursive=True))


@pytest.mark.parametrize("address", ["", "pigeon://127.0.0.1:0"])
def test_a_bad_address_is_bad_input(loop, write, address):
    with pytest.raises(InputError, match=r"^scheduler: "):
        run(write(loop), scheduler=address)


def test_a_batch_that_dask_gives_up_is_split_until_one_trial_is_to_blame(dask):
    future = Future()
    future.set_exception(distributed.KilledWorker("task", None, 3))
    again = []
    with closing(cluster.Cluster(dask[0])) as pool:
        assert not list(pool._collect(future, [Job(0, 7, (0, 1))], again.append))
        (lost,) = pool._collect(future, again[1], again.append)
    assert (len(again), lost.seed, lost.estimator, lost.result.status) == (2, 7, 1, "crash")
