"""When to stop: at a deadline, or when the user says so."""

import math
import time
from dataclasses import dataclass, field, replace
from threading import Event


@dataclass(frozen=True)
class Clock:
    deadline: float = math.inf
    """On the scale of `time.perf_counter`."""
    interrupted: Event = field(default_factory=Event)
    cpu_deadline: float = math.inf
    """On the scale of `time.thread_time`."""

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
