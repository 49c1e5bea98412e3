"""How many periods a result has, and how long they are."""

from collections.abc import Mapping
from typing import Any


def span_of(summary: Mapping[str, Any]) -> str:
    """Such as `48 periods of 30 min`. Empty for a stored result that does not say."""
    word = "interval" if "intervals" in summary else "period"
    count, step = summary.get(f"{word}s"), summary.get("step_hours")
    if count is None or step is None:
        return ""
    length = f"{60 * step:.3g} min" if step < 1 else f"{step:g} h"
    days = f" in {_counted(summary['days'], 'day')}" if "days" in summary else ""
    return f"{_counted(count, word)} of {length}{days}"


def _counted(count: int, word: str) -> str:
    return f"{count:,} {word}{'s' * (count != 1)}"
