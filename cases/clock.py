"""When to stop: at a deadline, or when the user says so."""

import math
import time
from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from dataclasses import dataclass, field, replace
from threading import Event
from typing import Any


@dataclass(frozen=True)
class Clock:
    deadline: float = math.inf
    """On the scale of `time.perf_counter`."""
    interrupted: Event = field(default_factory=Event)
    cpu_deadline: float = math.inf
    """On the scale of `time.thread_time`."""
    began: float | None = None
    """When the command was given, if that was before its libraries were loaded."""

    @property
    def left(self) -> float:
        """Seconds to the deadline, and 0 once there is any reason to stop."""
        if self.interrupted.is_set() or time.thread_time() > self.cpu_deadline:
            return 0.0
        return max(self.deadline - time.perf_counter(), 0.0)

    def within(self, seconds: float) -> "Clock":
        return replace(self, deadline=min(self.deadline, time.perf_counter() + seconds))

    def share(self, fraction: float) -> "Clock":
        return self.within(fraction * self.left)

    def working(self, seconds: float) -> "Clock":
        """A budget of CPU time, so that a step gets as far on a busy machine as on an idle one."""
        return replace(self.within(2 * seconds), cpu_deadline=time.thread_time() + seconds)


class OutOfTime(Exception):
    """The command's `--time-limit` has run out, with these tables finished."""

    def __init__(self, tables: dict[str, Any] | None = None) -> None:
        self.tables = tables or {}


_COMMAND = ContextVar("command", default=Clock())  # noqa: B039  (it is frozen)


def command_clock() -> Clock:
    """By when the running command must stop solving. Every solver's wrapper keeps to it."""
    return _COMMAND.get()


def command_start() -> float:
    """On the scale of `time.perf_counter`."""
    return command_clock().began or time.perf_counter()


def seconds_left() -> float:
    """Of the command's clock. Raises `OutOfTime` if there are none."""
    if not (left := command_clock().left):
        raise OutOfTime
    return left


def stop_by(clock: Clock) -> None:
    """Within `keeping_to`, once the limit has been read."""
    _COMMAND.set(clock)


@contextmanager
def keeping_to(clock: Clock) -> Iterator[None]:
    token = _COMMAND.set(clock)
    try:
        yield
    finally:
        _COMMAND.reset(token)
