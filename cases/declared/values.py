"""Checks of a setting's value, from a flag, a keyword or `study.toml`.

Each returns the value in plain form, or raises ValueError with the cause.
"""

import math
import numbers
from collections.abc import Callable, Iterable, Mapping
from datetime import date
from decimal import Decimal
from pathlib import Path
from typing import Any

from cases.errors import InputError, suggestion
from cases.limits import check_runs

Check = Callable[[Any], Any]


def number(low: float = -math.inf, high: float = math.inf, *, above: bool = False) -> Check:
    def check(value: Any) -> float:
        try:
            if isinstance(value, bool):
                raise TypeError
            parsed = float(value)
        except (TypeError, ValueError, OverflowError):
            raise ValueError(f'"{value}" is not a number') from None
        if not math.isfinite(parsed):
            raise ValueError(f"{value} is not a finite number")
        if parsed < low or (above and parsed == low):
            raise ValueError(f"{value} must be {'above' if above else 'at least'} {low:g}")
        if parsed > high:
            raise ValueError(f"{value} must be at most {high:g}")
        return parsed

    return check


def whole(low: int) -> Check:
    def check(value: Any) -> int:
        parsed = number(low)(value)
        if parsed != int(parsed):
            raise ValueError(f"{value} is not a whole number")
        return int(parsed)

    return check


def one_or_many(each: Check) -> Check:
    """One number, or a list: given as such, as `a,b,c`, or as `first:last:step`."""

    def check(value: Any) -> Any:
        if isinstance(value, str):
            parts = [item for part in value.split(",") for item in _expand(part.strip())]
            value = parts if "," in value or ":" in value else parts[0]
        if isinstance(value, str | numbers.Number) or not isinstance(value, Iterable):
            return each(value)
        values = [each(item) for item in value]
        if not values:
            raise ValueError("the list is empty")
        return values

    return check


def _expand(text: str) -> list[str]:
    if ":" not in text:
        return [text]
    if text.count(":") != 2:
        raise ValueError(f'"{text}" is not a range, which reads first:last:step')
    # Decimal, so that 0:0.1:0.02 holds 0.06 and ends on 0.1 exactly.
    first, last, step = (Decimal(repr(number()(part))) for part in text.split(":"))
    if step <= 0 or last < first:
        raise ValueError(f'"{text}" must rise from first to last, by a positive step')
    count = int((last - first) / step) + 1
    check_runs(count)
    return [str(first + k * step) for k in range(count)]


def choice(*words: str) -> Check:
    def check(value: Any) -> str:
        if not isinstance(value, str) or value.strip().lower() not in words:
            raise ValueError(f'"{value}" is unknown; {suggestion(str(value), words)}')
        return value.strip().lower()

    return check


def switch(value: Any) -> bool:
    if isinstance(value, str) or value not in (True, False):
        raise ValueError(f'"{value}" must be true or false, without quotes')
    return bool(value)


def text(value: Any) -> str:
    if isinstance(value, bool) or not isinstance(value, str | int | Path):
        raise ValueError(f'"{value}" must be text')
    return str(value)


def pairs(value: Any) -> dict[str, Any]:
    """A mapping, or a list of NAME=VALUE."""
    if isinstance(value, Mapping):
        return {str(name): item for name, item in value.items()}
    items = value if isinstance(value, list | tuple) else [value]
    for item in items:
        if not isinstance(item, str) or "=" not in item:
            raise ValueError(f'"{item}" must read NAME=VALUE')
    named = [[part.strip() for part in item.split("=", 1)] for item in items]
    if len({name for name, _ in named}) < len(named):
        raise ValueError("a name is given twice")
    return dict(named)


def buses(value: Any) -> Any:
    if isinstance(value, str) and value.strip().lower() == "all":
        return "all"
    return one_or_many(whole(0))(value)


def day_range(value: Any) -> str:
    """`A` or `A:B`, where both are numbers from 1 or both are dates."""
    given = value if isinstance(value, list | tuple) else str(value).split(":")
    ends = [str(end).strip() for end in given]
    try:
        days: list[Any] = [int(end) if end.isdecimal() else date.fromisoformat(end) for end in ends]
        is_sound = len(days) in (1, 2) and days[0] != 0 and days[0] <= days[-1]
    except (ValueError, TypeError):
        is_sound = False
    if not is_sound:
        raise ValueError(
            f'"{value}" must be a day or first:last, by number from 1 or by date, like 2024-01-31'
        )
    return ":".join(map(str, days))


def band(value: Any) -> list[float]:
    """`LOW,HIGH`, or a pair, in per unit."""
    ends = one_or_many(number(0, 2))(value)
    if not isinstance(ends, list) or len(ends) != 2 or ends[0] >= ends[1]:
        raise ValueError(f'"{value}" must be LOW,HIGH in per unit, such as 0.95,1.05')
    return ends


def single(value: Any) -> Any:
    if isinstance(value, list):
        raise ValueError("this command takes one value; run a list of them with sweep")
    return value


def several(value: Any) -> tuple[Any, ...]:
    return tuple(value) if isinstance(value, list) else (value,)


def checked(value: Any, check: Check, place: str) -> Any:
    """`value` in plain form, or an error that names `place`."""
    try:
        return check(value)
    except ValueError as cause:
        raise InputError(f"{place}: {cause}") from None
