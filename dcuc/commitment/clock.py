"""When to stop: at a deadline, or when the user says so."""

import math
import time
from dataclasses import dataclass, field
from threading import Event


@dataclass(frozen=True)
class Clock:
    deadline: float = math.inf
    """On the scale of `time.perf_counter`."""
    interrupted: Event = field(default_factory=Event)

    @property
    def left(self) -> float:
        """In seconds."""
        return 0.0 if self.interrupted.is_set() else max(self.deadline - time.perf_counter(), 0.0)

    def within(self, seconds: float) -> "Clock":
        return Clock(min(self.deadline, time.perf_counter() + seconds), self.interrupted)

    def share(self, fraction: float) -> "Clock":
        return self.within(fraction * self.left)
