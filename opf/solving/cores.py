"""Work on several cores, in forked processes where that is safe, and otherwise in threads.

An hour's steps are many small array operations, over which threads mostly trade the interpreter's
lock. A fork has no such lock, and starts in milliseconds with the problem already in memory.
"""

import ctypes
import gc
import math
import mmap
import os
import signal
import sys
import threading
import warnings
import weakref
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack, contextmanager, nullcontext, suppress
from contextvars import ContextVar
from multiprocessing import Pipe
from typing import Any, TypeVar

import numpy as np
import scipy.linalg  # noqa: F401  (its BLAS must be loaded for `_BLAS` to find it)
from threadpoolctl import ThreadpoolController

from cases.arrays import Floats

T = TypeVar("T")
_MOST_TASKS = 256  # each is a byte in a pipe
_SET_PARENT_DEATH_SIGNAL = 1  # an option of Linux's prctl
_BLAS = ThreadpoolController().select(user_api="blas")
_SCOPE: ContextVar[tuple[int, ExitStack] | None] = ContextVar("scope", default=None)


def available_cores() -> int:
    cores = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count()
    return cores or 1


def shared_zeros(*shape: int) -> Floats:
    """An array that later forks can read and write."""
    size = math.prod(shape)
    return np.frombuffer(mmap.mmap(-1, max(8 * size, 8)), count=size).reshape(shape)


@contextmanager
def one_blas_thread(blas: ThreadpoolController = _BLAS) -> Iterator[None]:
    """More would only wait for each other here, and make the last digits depend on the cores."""
    is_set = all(library["num_threads"] == 1 for library in blas.info())
    with nullcontext() if is_set else blas.limit(limits=1):  # setting it starts threads anew
        yield


def on_cores(
    work: Callable[[Any], T], tasks: Sequence[Any], cores: int, stop: threading.Event | None = None
) -> list[T]:
    """Each task's result. Whatever else `work` changes may be lost, but for `shared_zeros`."""
    cores = min(cores, len(tasks))
    if cores <= 1 or len(tasks) > _MOST_TASKS or not _may_fork():
        return _in_threads(work, tasks, cores, stop)
    queue, filling = os.pipe()
    os.write(filling, bytes(range(len(tasks))))
    os.close(filling)

    def own_share(_: None = None) -> dict[int, T]:
        return {k: work(tasks[k]) for (k,) in iter(lambda: os.read(queue, 1), b"")}

    with ExitStack() as scope:
        scope.callback(os.close, queue)
        forks = [_Fork(own_share, scope) for _ in range(cores - 1)]
        for fork in forks:
            fork.ask(None)
        done = own_share()
        for fork in forks:
            done.update(fork.answer() or {})
    return [done[k] if k in done else work(task) for k, task in enumerate(tasks)]


@contextmanager
def using_cores(cores: int) -> Iterator[None]:
    """Within it, a `Team` has this many cores. Its forks end with it."""
    with ExitStack() as scope:
        scope.enter_context(one_blas_thread())
        scope.callback(_SCOPE.reset, _SCOPE.set((cores, scope)))
        yield


class Team:
    """Objects whose methods are called again and again, each object on a core that it keeps.

    Once `using_cores` ends, some of them are as they were when it began.
    """

    def __init__(self, members: Sequence[Any]) -> None:
        self._members, self._forks = members, list[_Fork]()

    def call(self, method: str, arguments: Sequence[tuple[Any, ...]]) -> list[Any]:
        """Raises `FloatingPointError` if any call fails in a fork."""
        cores, scope = _SCOPE.get() or (1, None)
        cores, calls = min(cores, len(arguments)), [(k, method, a) for k, a in enumerate(arguments)]
        if scope and cores > 1 and not self._forks and _may_fork():
            # A join has a new team in each round, and every fork holds its own factors.
            own_scope = scope.enter_context(ExitStack())
            weakref.finalize(self, own_scope.close)
            own_scope.callback(self._forks.clear)
            self._forks += [_Fork(self._forked, own_scope) for _ in range(cores - 1)]
        if not self._forks or not all(fork.has_started for fork in self._forks):
            return _in_threads(lambda call: self._called([call])[0], calls, cores)
        for k, fork in enumerate(self._forks, start=1):
            fork.ask((calls[k::cores], np.geterr()))
        try:
            own = self._called(calls[::cores])
        except FloatingPointError:
            own = None
        shares = [own, *(fork.answer() for fork in self._forks)]
        if any(share is None for share in shares):
            raise FloatingPointError(f"{method} failed")
        return [shares[k % cores][k // cores] for k in range(len(calls))]

    def _forked(self, request: tuple[list[Any], dict[str, Any]]) -> Any:
        with np.errstate(**request[1]):
            return self._called(request[0])

    def _called(self, calls: list[tuple[int, str, tuple[Any, ...]]]) -> Any:
        return [getattr(self._members[k], method)(*arguments) for k, method, arguments in calls]


class _Fork:
    """A process that answers each request by `work`; with None if that fails, or if it has died."""

    def __init__(self, work: Callable[[Any], Any], scope: ExitStack) -> None:
        self._pipe, far = Pipe()
        self.has_started, parent = False, os.getpid()
        scope.callback(self._pipe.close)
        with far, suppress(OSError), warnings.catch_warnings():
            warnings.simplefilter("ignore", DeprecationWarning)  # of threads: see `_may_fork`
            if process := os.fork():
                scope.callback(_end, process)
                self.has_started = True
                return
            try:
                gc.disable()  # a collection would copy every page that holds an object
                self._pipe.close()
                if sys.platform == "linux":  # a parent that is killed cannot end its forks
                    ctypes.CDLL(None).prctl(_SET_PARENT_DEATH_SIGNAL, int(signal.SIGKILL))
                while os.getppid() == parent:
                    request, answer = far.recv(), None
                    with suppress(Exception):
                        answer = work(request)
                    far.send(answer)
            finally:
                os._exit(0)

    def ask(self, request: Any) -> None:
        with suppress(OSError):
            self._pipe.send(request)

    def answer(self) -> Any:
        with suppress(EOFError, OSError):
            return self._pipe.recv()


def _end(process: int) -> None:
    with suppress(OSError):  # the host program may reap its children by itself
        os.kill(process, signal.SIGKILL)
        os.waitpid(process, 0)


def _may_fork() -> bool:
    """A lock that another thread holds would never be released in the fork. Daemon threads, such
    as a progress bar's or a notebook's, are let be: a fork waits for Ipopt's lock, and needs no
    other. macOS's libraries forbid a fork."""
    main = threading.main_thread()
    others = (thread for thread in threading.enumerate() if thread is not main)
    is_alone = threading.current_thread() is main and all(thread.daemon for thread in others)
    return sys.platform == "linux" and is_alone


def _in_threads(
    work: Callable[[Any], T], tasks: Sequence[Any], cores: int, stop: threading.Event | None = None
) -> list[T]:
    if cores <= 1:
        return [work(task) for task in tasks]
    with ThreadPoolExecutor(cores) as pool:
        try:
            return list(pool.map(np.errstate(**np.geterr())(work), tasks))
        except BaseException:  # Ctrl-C reaches this thread alone
            if stop is not None:
                stop.set()
            raise
