"""Trials on the workers of a dask.distributed scheduler.

Dask has no timeout, and a crash would take its worker down. So a task is a batch of jobs, which
it hands to a `Pool` of one process on its own machine: trials run exactly as they do locally.
"""

import contextlib
import logging
import queue
import threading
import time
import uuid
from collections import deque
from collections.abc import Callable, Iterable, Iterator
from functools import lru_cache
from typing import Any

from ...core.errors import InputError, PlantbenchError
from ..trial import Status, TrialResult
from .packing import source_digest, versions
from .pool import Pace, Pool
from .protocol import Compiling, Finished, Job, Parcel

# A batch is short, since its results are lost with its worker.
_BATCH_SECONDS = 0.5
_CONNECT_SECONDS = 10
_IDLE_SECONDS = 10


class Cluster:
    """Stands in for `Pool`."""

    def __init__(self, address: str) -> None:
        try:
            import distributed
        except ImportError:
            raise InputError('--scheduler needs: pip install "plantbench[cluster]"') from None
        self._address, self._run = address, uuid.uuid4().hex
        self._pace, self._installation = Pace(), _installation()
        if not address.strip():  # Dask would start a cluster of its own
            raise InputError("scheduler: expected an address such as tcp://HOST:8786")
        try:
            self._client = distributed.Client(
                address, timeout=_CONNECT_SECONDS, set_as_default=False
            )
        except (OSError, ValueError, TypeError, RuntimeError) as error:
            raise InputError(f"scheduler: cannot connect to {address}: {error}") from None

    def close(self) -> None:
        # If the scheduler has gone, idle processes end by themselves.
        with contextlib.suppress(OSError, TimeoutError):
            if self._client.status == "running":
                self._client.run(_release, self._run, on_error="ignore", callback_timeout=5)
        self._client.close()

    def run(
        self, jobs: Iterable[Job], parcel: Callable[[int], Parcel]
    ) -> Iterator[Finished | Compiling]:
        """What happens, a batch at a time, until every job is done."""
        fresh, held_back = iter(jobs), deque[Job]()
        ended: queue.SimpleQueue[Any] = queue.SimpleQueue()
        batches: dict[Any, list[Job]] = {}
        # As a task rather than scattered data, so that a worker's death does not lose it.
        shipped = lru_cache(4)(lambda case: self._client.submit(_keep, parcel(case), pure=False))

        def submit(batch: list[Job]) -> None:
            arguments = self._run, self._installation, shipped(batch[0].case), _Batch(batch)
            future = self._client.submit(_work, *arguments, pure=False)
            batches[future] = batch
            future.add_done_callback(ended.put)

        slots, counted = 0, -float("inf")
        while True:
            if time.monotonic() > counted + 2:
                slots, counted = self._slots(announce=slots > 0 or counted < 0), time.monotonic()
            while len(batches) < max(2 * slots, 1) and (batch := self._batch(fresh, held_back)):
                submit(batch)
            if not batches:
                return
            with contextlib.suppress(queue.Empty):
                future = ended.get(timeout=1)
                yield from self._collect(future, batches.pop(future), submit)

    def _slots(self, announce: bool) -> int:
        try:
            slots = sum(self._client.nthreads().values())
        except (OSError, RuntimeError, AttributeError) as error:
            raise self._lost(error) from error
        if announce and not slots:
            logging.getLogger("plantbench").warning("Waiting for a worker at %s", self._address)
        return int(slots)

    def _lost(self, error: BaseException) -> PlantbenchError:
        cause = f"{type(error).__name__}: {error}"
        return PlantbenchError(
            f"the cluster at {self._address} failed ({cause}); the same command resumes the run"
        )

    def _batch(self, fresh: Iterator[Job], held_back: deque[Job]) -> list[Job]:
        """The next jobs of one case."""
        batch: list[Job] = []
        while job := held_back.popleft() if held_back else next(fresh, None):
            seconds = len(batch) * self._pace.seconds(job, _BATCH_SECONDS)
            if batch and (job.case != batch[0].case or seconds >= _BATCH_SECONDS):
                held_back.append(job)
                break
            batch.append(job)
        return batch

    def _collect(
        self, future: Any, batch: list[Job], submit: Callable[[list[Job]], None]
    ) -> Iterator[Finished]:
        from distributed import KilledWorker

        trials = [Job(case, seed, (each,)) for case, seed, several in batch for each in several]
        try:
            finished, seconds = future.result()
        except KilledWorker:  # Dask has tried it on several workers, and lost them all
            if len(trials) == 1:
                result = TrialResult(Status.CRASH, "the Dask workers that ran it all died")
                yield Finished(batch[0].case, batch[0].seed, batch[0].estimators[0], result)
            for trial in trials if len(trials) > 1 else ():
                submit([trial])
        except PlantbenchError:
            raise
        except Exception as error:
            raise self._lost(error) from error
        else:
            self._pace.note(batch[0].case, seconds / len(batch))
            yield from finished


class _Batch:
    """Keeps Dask from reading the jobs, which are tuples, as a graph."""

    def __init__(self, jobs: list[Job]) -> None:
        self.jobs = jobs


def _keep(parcel: Parcel) -> Parcel:
    return parcel


def _installation() -> dict[str, str]:
    found = versions()
    python = found["python"].rpartition(".")[0]
    return found | {"python": python, "plantbench source": source_digest()[:12]}


# The rest runs on Dask's workers. Pools outlast a task, since a process takes seconds to start.
_LOCK = threading.Lock()
_IDLE: dict[Pool, tuple[str, threading.Timer]] = {}
_BUSY: dict[Pool, str] = {}
_RELEASED: deque[str] = deque(maxlen=100)


def _work(
    run: str, installation: dict[str, str], parcel: Parcel, batch: _Batch
) -> tuple[list[Finished], float]:
    with _LOCK:
        if run in _RELEASED:
            return [], 0.0
        pool = next((pool for pool, (owner, _) in _IDLE.items() if owner == run), None)
        if pool is None:
            _check_installation(installation)
            pool = Pool(1)
        else:
            _IDLE.pop(pool)[1].cancel()
        _BUSY[pool] = run
    began = time.monotonic()
    try:
        news = list(pool.run(batch.jobs, lambda _: parcel))
    except BaseException:
        pool.cancelled = True
        raise
    finally:
        with _LOCK:
            del _BUSY[pool]
            timer = threading.Timer(0 if pool.cancelled else _IDLE_SECONDS, _retire, [pool])
            timer.daemon = True
            _IDLE[pool] = "" if pool.cancelled else run, timer
            timer.start()
    return [each for each in news if isinstance(each, Finished)], time.monotonic() - began


def _check_installation(wanted: dict[str, str]) -> None:
    found = _installation()
    if differing := [name for name in wanted if found.get(name) != wanted[name]]:
        pairs = ", ".join(f"{name} {found.get(name)}, not {wanted[name]}" for name in differing)
        raise InputError(f"scheduler: a worker would give other numbers, since it has {pairs}")


def _retire(pool: Pool) -> None:
    with _LOCK:
        was_idle = _IDLE.pop(pool, None)
    if was_idle:
        pool.close()


def _release(run: str) -> None:
    with _LOCK:
        _RELEASED.append(run)
        for pool, owner in _BUSY.items():
            pool.cancelled |= owner == run
        idle = [pool for pool, (owner, _) in _IDLE.items() if owner == run]
    for pool in idle:
        _retire(pool)
