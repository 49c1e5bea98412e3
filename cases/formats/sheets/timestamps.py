"""Dates, clock times and time zones, as people spell them."""

import re
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass
from datetime import UTC, datetime, timedelta, timezone
from functools import lru_cache

_ZONE_HOURS = {
    **{"Z": 0, "UTC": 0, "GMT": 0, "WET": 0, "WEST": 1, "BST": 1, "CET": 1, "CEST": 2},
    **{"MEZ": 1, "MESZ": 2, "EET": 2, "EEST": 3, "JST": 9, "AEST": 10, "AEDT": 11},
    **{"NZST": 12, "NZDT": 13, "EST": -5, "EDT": -4, "CST": -6, "CDT": -5},
    **{"MST": -7, "MDT": -6, "PST": -8, "PDT": -7},
}
_STAMP = re.compile(
    r"(?:(?P<date>.*?)(?:,? |T|, ?))??"
    r"(?P<hour>\d{1,2})(?::(?P<minute>\d\d)(?::(?P<second>\d\d(?:[.,]\d+)?))?|(?= ?[AP]\.?M))"
    r" ?(?:(?P<half>[AP])\.?M\.?)? ?(?P<zone>[A-Z]{1,4})?"
    r" ?(?:(?P<sign>[-+])(?P<hours>\d{1,2})(?::?(?P<minutes>[0-5]\d))?)?(?: ?\[[\w/+-]+\])?",
    re.ASCII,
)
_MONTHS = ("JAN", "FEB", "MAR", "APR", "MAY", "JUN", "JUL", "AUG", "SEP", "OCT", "NOV", "DEC")
_NOISE = re.compile(r"^(?:MON|TUE|WED|THU|FRI|SAT|SUN)[A-Z]*|(?<=\d)(?:ST|ND|RD|TH)\b")
_INTERVAL = re.compile(r" (?:-|–|—|TO|BIS) |(?<=\d) ?[–~〜] ?(?=\d)|(?<=[\dZ])/(?=\d{4}-\d\d-)")
_TIGHT_INTERVAL = re.compile(r"(.*\d:\d\d) ?- ?(\d?\d:\d\d)")
# What marks the hour that is repeated when the clocks go back: 02:00 DST, 02:00*, 2B:00.
_REPEAT_MARK = re.compile(r" ?DST\b|\*|(?<=\d)[AB](?=:)|(?<=:\d\d) ?[ABX]$|[()]")
_SAMPLE = 100
NOT_A_TIME = "is not a time; write it like 2024-01-31 13:00"


@dataclass(frozen=True)
class Stamp:
    """A time whose date may have two readings."""

    days: tuple[datetime | None, datetime | None] | None
    """Midnight if the day is written before the month, and if after; None with no date."""
    clock: timedelta
    zone: timezone | None


def read_stamp(text: str) -> Stamp:
    """Split a time into its parts, or raise a ValueError that says why it cannot be."""
    text = " ".join(text.upper().replace("\u2212", "-").split())
    if len(text) > 80:
        raise ValueError(NOT_A_TIME)
    if re.fullmatch(r"\d{8}T\d{4,6}\S*", text):
        try:
            text = datetime.fromisoformat(text).isoformat()
        except ValueError:
            raise ValueError(NOT_A_TIME) from None
    match = _STAMP.fullmatch(text)
    if not match:
        return Stamp(_days(text), timedelta(), None)
    hour, minute = int(match["hour"]), int(match["minute"] or 0)
    second = float((match["second"] or "0").replace(",", "."))
    if minute > 59 or second >= 60 or hour > (12 if match["half"] else 24):
        raise ValueError(NOT_A_TIME)
    if match["half"]:
        hour = hour % 12 + (12 if match["half"] == "P" else 0)
    # Spreadsheets hold times as fractions of a day, which leaves 00:59:59.997 for 01:00.
    clock = timedelta(hours=hour, minutes=minute, seconds=round(second))
    return Stamp(_days(match["date"]) if match["date"] else None, clock, _zone(match))


def split_interval(text: str) -> tuple[str, str | None]:
    """A time as `read_stamp` takes it, and the end if it is an interval such as `00:00 - 01:00`."""
    text = " ".join(_REPEAT_MARK.sub("", text[:200].upper()).split())
    if hours := re.fullmatch(r"(\d\d) ?[-–] ?(\d\d)", text):
        return f"{hours[1]}:00", f"{hours[2]}:00"
    start, *end = _INTERVAL.split(re.sub(r"(?<=\dT\d\d)$", ":00", text), maxsplit=1)
    return start, end[0] if end else None


def split_intervals(texts: Sequence[str]) -> tuple[list[str], int | None]:
    """The starts of a column's distinct times, and the seconds that most intervals last.

    The `-01:00` of `2024-01-31 00:00-01:00` is an offset from UTC, unless it moves with the time.
    """
    pairs = [split_interval(text) for text in texts]
    tight = [(m[1], m[2]) for start, _ in pairs if (m := _TIGHT_INTERVAL.fullmatch(start))]
    if len(tight) == len(pairs):
        step, ends = _commonest_length(tight)
        if len(set(ends)) > 1 and 2 * len(ends) > min(len(tight), _SAMPLE):
            return [start for start, _ in tight], step
    return [start for start, _ in pairs], _commonest_length(pairs)[0]


def _commonest_length(intervals: Sequence[tuple[str, str | None]]) -> tuple[int | None, list[str]]:
    """In seconds, with the ends of those of the first intervals that have it."""
    ends: dict[int, list[str]] = {0: []}
    for start, end in intervals[:_SAMPLE]:
        with suppress(ValueError):
            length = read_stamp(end or "").clock - read_stamp(start).clock
            ends.setdefault(round(length.total_seconds()) % 86400, []).append(end or "")
    step = max(ends, key=lambda length: len(ends[length]))
    return step or None, ends[step]


def is_time(text: str) -> bool:
    """Whether it is a date, a time, or an interval between two."""
    start = split_interval(text)[0]
    try:
        read_stamp(tight[1] if (tight := _TIGHT_INTERVAL.fullmatch(start)) else start)
    except ValueError:
        return False
    return True


def _zone(match: re.Match[str]) -> timezone | None:
    if match["sign"]:
        offset = timedelta(hours=int(match["hours"]), minutes=int(match["minutes"] or 0))
        if offset > timedelta(hours=14):
            raise ValueError(NOT_A_TIME)
        return timezone(-offset if match["sign"] == "-" else offset)
    if not match["zone"]:
        return None
    if match["zone"] not in _ZONE_HOURS:
        raise ValueError("has an unknown time zone; write its offset from UTC, like +01:00")
    hours = _ZONE_HOURS[match["zone"]]
    return timezone(timedelta(hours=hours)) if hours else UTC


@lru_cache(maxsize=1024)
def _days(text: str) -> tuple[datetime | None, datetime | None]:
    if re.fullmatch(r"[0-9]{8}", text):
        text = f"{text[:4]}-{text[4:6]}-{text[6:]}"
    parts = re.findall(r"[0-9]+|[A-Z]+|[^-/., 年月日]", _NOISE.sub("", text))
    named = [part for part in parts if part[:3] in _MONTHS]
    if len(parts) != 3 or sum(part.isdecimal() for part in parts) + len(named[:1]) != 3:
        raise ValueError(NOT_A_TIME)
    a, b, c = parts
    if len(a) == 4 and a.isdecimal():
        days = (_day(a, b, c),) * 2
    elif named:
        days = (_day(c, a, b) if a in named else _day(c, b, a),) * 2
    elif "." in text:
        days = (_day(c, b, a),) * 2
    else:
        days = (_day(c, b, a), _day(c, a, b))
    if not any(days):
        raise ValueError("is not a date in the calendar")
    return days


def _day(year: str, month: str, day: str) -> datetime | None:
    try:
        number = _MONTHS.index(month[:3]) + 1 if month.isalpha() else int(month)
        full_year = int(year) + (2000 if len(year) == 2 else 0)
        return datetime(full_year, number, int(day)) if 1000 < full_year < 9999 else None
    except (ValueError, OverflowError):
        return None
