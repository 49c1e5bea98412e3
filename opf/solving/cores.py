"""Work on several cores: long tasks in forked processes, and short ones in threads.

An hour's steps are many small array operations, over which threads only trade the interpreter's
lock. A fork has no such lock, and starts in milliseconds with the problem already in memory.
"""

import mmap
import os
import pickle
import signal
import sys
import threading
import warnings
from collections.abc import Callable, Iterable, Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager
from contextvars import ContextVar
from typing import Any, BinaryIO, TypeVar

import numpy as np
from threadpoolctl import ThreadpoolController

T = TypeVar("T")
Each = Callable[[Callable[[Any], Any], Iterable[Any]], Iterable[Any]]
"""Like `map`."""

BLAS = ThreadpoolController()
_EACH: ContextVar[Each] = ContextVar("each", default=map)
_MOST_TASKS = 256  # each is a byte in a pipe


def available_cores() -> int:
    cores = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count()
    return cores or 1


def shared_bytes(count: int) -> mmap.mmap:
    """Zeros that every task of `on_cores` can read and write."""
    return mmap.mmap(-1, count)


@contextmanager
def threads_for_hours(cores: int) -> Iterator[None]:
    """Within it, `each` uses this many threads."""
    # BLAS's own threads would only wait for each other, and change the last digits.
    with in_threads(cores) as mapping, BLAS.limit(limits=1):
        token = _EACH.set(mapping)
        try:
            yield
        finally:
            _EACH.reset(token)


def each(work: Callable[[Any], T], tasks: Iterable[Any]) -> Iterable[T]:
    return _EACH.get()(work, tasks)


@contextmanager
def in_threads(cores: int) -> Iterator[Each]:
    if cores == 1:
        yield map
        return
    with ThreadPoolExecutor(cores) as pool:
        yield lambda work, tasks: pool.map(np.errstate(**np.geterr())(work), tasks)


def on_cores(
    work: Callable[[Any], T], tasks: Sequence[Any], cores: int, stop: threading.Event
) -> list[T]:
    """Each task's result. Whatever else `work` changes may be lost, but for `shared_bytes`."""
    cores = max(min(cores, len(tasks)), 1)
    if cores > 1 and len(tasks) <= _MOST_TASKS and _may_fork():
        done = _in_forks(work, tasks, cores)
        return [done[k] if k in done else work(task) for k, task in enumerate(tasks)]
    with in_threads(cores) as mapping:
        try:
            return list(mapping(work, tasks))
        except BaseException:  # Ctrl-C reaches this thread alone
            stop.set()
            raise


def _may_fork() -> bool:
    """A lock that another thread holds would never be released in the fork. Daemon threads, such
    as a progress bar's or a notebook's, run none of the solver. macOS's libraries forbid a fork."""
    main = threading.main_thread()
    others = (thread for thread in threading.enumerate() if thread is not main)
    is_alone = threading.current_thread() is main and all(thread.daemon for thread in others)
    return sys.platform == "linux" and is_alone


def _in_forks(work: Callable[[Any], T], tasks: Sequence[Any], cores: int) -> dict[int, T]:
    """This process works too. The tasks of a fork that fails are missing, and can be done again."""
    queue, filling = os.pipe()
    os.write(filling, bytes(range(len(tasks))))
    os.close(filling)

    def own_share() -> dict[int, T]:
        return {k: work(tasks[k]) for (k,) in iter(lambda: os.read(queue, 1), b"")}

    forks: dict[int, BinaryIO] = {}
    try:
        for _ in range(cores - 1):
            forks.update(_forked(own_share))
        done = own_share()
        for answer in forks.values():
            try:
                done.update(pickle.load(answer))
            except (EOFError, pickle.UnpicklingError):
                continue
        return done
    finally:
        os.close(queue)
        for process, answer in forks.items():
            answer.close()
            try:
                os.kill(process, signal.SIGKILL)
                os.waitpid(process, 0)
            except OSError:  # the host program reaps its children by itself
                continue


def _forked(work: Callable[[], Any]) -> dict[int, BinaryIO]:
    """The process, with the pipe that brings its result; nothing if the system has no room."""
    reading, writing = os.pipe()
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", DeprecationWarning)  # of threads: see `_may_fork`
            process = os.fork()
        if process == 0:
            try:
                os.close(reading)
                with os.fdopen(writing, "wb") as answer:
                    pickle.dump(work(), answer, pickle.HIGHEST_PROTOCOL)
            finally:
                os._exit(0)
    except OSError:
        os.close(reading)
        return {}
    finally:
        os.close(writing)
    return {process: os.fdopen(reading, "rb")}
