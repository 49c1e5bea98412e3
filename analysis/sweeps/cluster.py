"""Run chains on Dask workers.

Each run is a task of its own, which the client stores as soon as it ends. A chain's warm start
stays in its worker's memory, and not in the task graph: if it did, Dask would repeat finished runs
to rebuild it when a worker dies.
"""

import logging
import math
import os
import pickle
import sys
import time
import uuid
from collections import Counter, deque
from collections.abc import Iterator
from concurrent.futures import CancelledError
from contextlib import ExitStack, contextmanager
from functools import lru_cache
from types import ModuleType
from typing import Any

import dask
from distributed import Client, LocalCluster, as_completed, get_worker

from analysis.sweeps.plan import Run
from analysis.sweeps.runs import Finished, crashed, following, solve_run
from cases.errors import InputError
from cases.study.inputs import Inputs
from opf.ac.clearing import Chain

_LOOPBACK = "127.0.0.1"
_CHAINS_PER_THREAD = 2  # a worker takes up one while the client stores the other's run


@contextmanager
def connected(scheduler: Any, workers: int) -> Iterator[Client]:
    """The user's `Client`, a client of the scheduler at that address, or of a new local cluster."""
    if isinstance(scheduler, Client):
        yield scheduler
        return
    with ExitStack() as stack:
        if scheduler is None:
            stack.enter_context(_without_main_module())
            stack.enter_context(_worker_environment())
            scheduler = stack.enter_context(local_cluster(workers))
        try:
            client = Client(scheduler, timeout=15, set_as_default=False)
        except (OSError, ValueError, TypeError) as error:
            raise InputError(f"--scheduler: cannot reach {scheduler}: {error}") from None
        with client:
            yield client


def local_cluster(workers: int) -> LocalCluster:
    return LocalCluster(
        n_workers=workers,
        threads_per_worker=1,
        host=_LOOPBACK,
        scheduler_port=0,
        dashboard_address=f"{_LOOPBACK}:0",
        scheduler_kwargs={"dashboard": False},
        memory_limit=None,
        silence_logs=logging.CRITICAL,
    )


def solve_on(
    client: Client, base: Inputs, chains: list[list[Run]], deadline: float
) -> Iterator[tuple[Run, Finished]]:
    batch = uuid.uuid4().hex
    # A task, not scattered data, so that the scheduler can make it again for a new worker.
    shared = client.submit(bytes, pickle.dumps(base), key=f"study-{batch}")
    waiting, arrivals = deque(chains), as_completed(loop=client.loop)
    running: dict[str, tuple[list[Run], str, str | None]] = {}

    def submit(chain: list[Run], name: str, worker: str | None) -> None:
        if time.time() > deadline:
            return
        near = {"workers": [worker], "allow_other_workers": True} if worker else {}
        key = f"run-{uuid.uuid4().hex}"
        task = client.submit(_work, shared, chain[0], name, deadline, key=key, **near)
        running[task.key] = chain, name, worker
        arrivals.add(task)

    def fill() -> None:
        threads = client.nthreads() if waiting else {}
        slots = max(2, _CHAINS_PER_THREAD * sum(threads.values()))
        while waiting and len(waiting) + len(running) < slots and len(waiting[0]) > 1:
            if "state" in waiting[0][0]:  # each of these days needs the one before
                break
            longest = waiting.popleft()
            waiting.extend([longest[: len(longest) // 2], longest[len(longest) // 2 :]])
        while waiting and len(running) < slots:
            # Left to itself, Dask would send every chain to the worker that holds the study.
            busy = Counter(worker for *_, worker in running.values())
            idlest = min(threads, key=lambda worker: busy[worker] / threads[worker], default=None)
            submit(waiting.popleft(), uuid.uuid4().hex, idlest)

    try:
        try:
            client.wait_for_workers(
                1, None if deadline == math.inf else max(deadline - time.time(), 0.1)
            )
        except TimeoutError:
            return
        fill()
        for task in arrivals:
            chain, name, _ = running.pop(task.key)
            try:
                finished, worker = task.result()
            except (CancelledError, OSError):
                raise
            except Exception as error:  # such as a run that killed every worker it was sent to
                finished, worker = crashed(error), None
            task.release()
            if chain[1:]:
                submit(following(chain, finished.record), name, worker)
            yield chain[0], finished
            fill()
    except (CancelledError, OSError) as error:
        raise InputError(
            f"--scheduler: the connection was lost ({type(error).__name__}). The finished runs are "
            "stored, and the same command goes on from them"
        ) from None


def _work(base: bytes, run: Run, chain: str, deadline: float) -> tuple[Finished, str]:
    return solve_run(pickle.loads(base), run, _chain(chain), deadline), get_worker().address


@lru_cache(maxsize=8)
def _chain(name: str) -> Chain:
    return Chain(cores=1)  # the cluster has a task for every core already


@contextmanager
def _without_main_module() -> Iterator[None]:
    """A new worker process would run the user's script again, unless it guards against that."""
    main, sys.modules["__main__"] = sys.modules["__main__"], ModuleType("__main__")
    try:
        yield
    finally:
        sys.modules["__main__"] = main


@contextmanager
def _worker_environment() -> Iterator[None]:
    """Dask has glibc hand back freed memory at once, which doubles the time of a solve. It also
    sets the workers' variables in this process, so they are put back afterwards."""
    before = dict(os.environ)
    kept = {"MALLOC_TRIM_THRESHOLD_": 2**28, "MALLOC_MMAP_THRESHOLD_": 2**25}
    settings = {f"distributed.nanny.pre-spawn-environ.{k}": v for k, v in kept.items()}
    # Its profiler takes time from the solves, and a stolen run would lose its warm start.
    settings |= {
        "distributed.worker.profile.enabled": False,
        "distributed.scheduler.work-stealing": False,
    }
    try:
        with dask.config.set(settings):
            yield
    finally:
        for name in set(os.environ) - set(before):
            del os.environ[name]
