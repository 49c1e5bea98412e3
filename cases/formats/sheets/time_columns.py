"""The columns of a download that tell the time, found by their values."""

import re
from collections.abc import Collection
from dataclasses import dataclass, field
from datetime import datetime, timedelta

import numpy as np
import pandas as pd

from cases.arrays import Floats, Ints
from cases.formats.sheets.clock import DAY
from cases.formats.sheets.columns import Columns
from cases.formats.sheets.grid import quoted
from cases.formats.sheets.timestamps import Stamp, read_stamp, split_intervals

_EPOCH = datetime(1970, 1, 1)
_SERIAL_OF_EPOCH = 25569
# 2X, 2* and 2B are the hour that is repeated when the clocks go back.
_COUNT = re.compile(
    r"(?:h|he|hr|hour|t|p|sp|period)?[ _]?([0-9]{1,9})(?:\.0)? ?(?:[abhx*시时時]|dst)?", re.I
)
# What headers may say, in the languages of the larger operators.
_WORDS = {
    "year": "year yr yyyy jahr année annee año ano anno",
    "month": "month mon mm monat mois mes mês mese",
    "day": "day dd doy tag jour día dia giorno",
    "hour": "hour hours hr he hb h stunde heure hora ora godz godzina uur",
    "minute": "minute minutes min minuto",
    "period": "period periode période periodo período interval sp tp isp ptu quarter block step",
    "settlement": "settlement settlementperiod sp tp trading halfhour half hh",
    "start": "start starting begin beginning from hb von anfang début debut intervalstarttime",
    "end": "end ending ended he to until bis ende fin hourending intervalendtime",
    "utc": "utc gmt",
    "date": "date datetime time timestamp datum fecha",
    "identifier": "id ptid code zone area region node bus group",
}


def says(header: str, meaning: str) -> bool:
    """Whether a word of `header`, as in `OPR_HR` or `HourEnding`, has this meaning."""
    spaced = re.sub(r"(?<=[a-z])(?=[A-Z])|(?<=[A-Z])(?=[A-Z][a-z])", " ", header)
    return not set(re.findall(r"[^\W\d_]+", spaced.lower())).isdisjoint(_WORDS[meaning].split())


def count_of(text: str) -> int | None:
    """The number in `7`, `H07` or `HE 7`."""
    return int(match[1]) if (match := _COUNT.fullmatch(text)) else None


@dataclass(frozen=True)
class Stamps:
    """Dates, clock times or both, in seconds."""

    name: str
    midnights: list[Ints]
    """Since 1970, for each reading of the dates; none for clock times alone."""
    since_midnight: Ints
    utc_offset: Ints | None = None
    step: int | None = None
    is_dated: bool = True
    """False if the days are only numbered, or have no year."""

    @property
    def has_clock(self) -> bool:
        return bool(self.since_midnight.any() or self.step or not self.midnights)

    @property
    def is_utc(self) -> bool:
        return says(self.name, "utc") or (self.utc_offset is not None and not self.utc_offset.any())


@dataclass
class TimeColumns:
    stamps: list[Stamps] = field(default_factory=list)
    counts: dict[str, Ints] = field(default_factory=dict)
    """Hours, periods and minutes, as whole numbers."""
    names: set[str] = field(default_factory=set)


def find_time_columns(sheet: Columns, values: Collection[str]) -> TimeColumns:
    """`values` are the columns that are known to hold something else."""
    found = TimeColumns()
    whole: dict[str, Ints] = {}
    numeric: list[str] = []
    for name in (name for name in sheet.columns if name not in values):
        kind = sheet.kind(name)
        if kind == "time":
            found.stamps.append(_stamps(sheet, name, sheet.text(name)))
            continue
        numeric += [name] * (kind == "number")
        texts = sheet.text(name, "")
        counts = {text: count_of(text) for text in set(texts)}
        if None not in counts.values():
            whole[name] = np.array([counts[text] for text in texts], dtype=np.int64)
        elif kind == "word" and re.search(r"\d:\d\d", texts[0]) and len(counts) > len(texts) / 2:
            _stamps(sheet, name, texts)  # times in a form that is not read: it says so
    # The only column of numbers is the load, whatever it looks like.
    if len(numeric) == 1 and not values:
        whole.pop(numeric.pop(), None)
    found.stamps += [s for name in numeric if (s := _numeric_stamps(sheet, name))]
    found.names = {stamps.name for stamps in found.stamps}
    whole = {name: numbers for name, numbers in whole.items() if name not in found.names}
    _add_dates_in_parts(sheet, whole, found)
    for name, numbers in whole.items():
        if name not in found.names and _counts_periods(name, numbers):
            found.counts[name] = numbers
    found.names |= set(found.counts)
    return found


def _counts_periods(header: str, numbers: Ints) -> bool:
    distinct = np.unique(numbers)
    if distinct[0] <= 1 and len(distinct) > 1 and (np.diff(distinct) == 1).all():
        return not says(header, "identifier")
    most = {"hour": 25, "minute": 59, "period": 300, "settlement": 100}
    return header == "hour" or any(says(header, k) and distinct[-1] <= n for k, n in most.items())


def _stamps(sheet: Columns, name: str, texts: list[str]) -> Stamps:
    codes, distinct = pd.factorize(np.array(texts, dtype=object))
    starts, step = split_intervals(list(distinct))
    stamps: list[Stamp] = []
    for text, start in zip(distinct, starts):
        try:
            stamps.append(read_stamp(start))
        except ValueError as cause:
            raise sheet.error(texts.index(text), name, f"{quoted(text)} {cause}") from None
    dated = np.array([stamp.days is not None for stamp in stamps])
    if dated.any():
        sheet.require(dated[codes], name, "has no date, while other rows have one")

    def seconds(spans: list[timedelta]) -> Ints:
        return np.array([span.total_seconds() for span in spans], dtype=np.int64)[codes]

    midnights: list[Ints] = []
    for reading in (0, 1):
        days = [day - _EPOCH for stamp in stamps if stamp.days and (day := stamp.days[reading])]
        if len(days) == len(stamps) and not any((seconds(days) == m).all() for m in midnights):
            midnights.append(seconds(days))
    if dated.any() and not midnights:
        raise sheet.error(None, name, "some dates put the day first, and others the month")
    offsets = [stamp.zone.utcoffset(None) for stamp in stamps if stamp.zone]
    # Some files name the zone only in the hours that would be ambiguous.
    offset = seconds(offsets) if len(offsets) == len(stamps) else None
    return Stamps(name, midnights, seconds([stamp.clock for stamp in stamps]), offset, step)


def _numeric_stamps(sheet: Columns, name: str) -> Stamps | None:
    """20240131 or 202401311300; a spreadsheet's serial date; or Unix time."""
    texts = sheet.text(name, "")
    digits = re.compile(r"((?:19|20)\d\d(?:0\d|1[012])[0-3]\d)(?:([012]\d)([0-5]\d)?(?:00)?)?")
    if len(matches := [m for text in texts if (m := digits.fullmatch(text))]) == len(texts):
        return _stamps(sheet, name, [f"{m[1]} {m[2] or 0}:{m[3] or '00'}" for m in matches])
    if not all(re.fullmatch(r"\d{5}(?:[.,]\d+)?|\d{10}(?:000)?", text) for text in texts):
        return None
    numbers: Floats = np.array([text.replace(",", ".") for text in texts], dtype=float)
    is_unix = numbers.min() > 1e9
    exact = np.where(numbers > 1e12, numbers / 1e3, numbers)
    exact = exact if is_unix else (numbers - _SERIAL_OF_EPOCH) * DAY
    seconds = (np.round(exact / 60) * 60).astype(np.int64)
    steps = np.diff(np.unique(seconds))
    # A load of 45,000 MW looks like a serial date, but does not move by 1 MW at a time.
    is_regular = len(steps) and np.median(steps) <= DAY and np.median(steps) == steps.min()
    if not (seconds.min() > 0 and seconds.max() < 4e9) or not (
        says(name, "date") or (is_regular and DAY % steps.min() == 0)
    ):
        return None
    offset = np.zeros(len(seconds), dtype=np.int64) if is_unix else None
    return Stamps(name, [seconds // DAY * DAY], seconds % DAY, offset)


def _add_dates_in_parts(sheet: Columns, whole: dict[str, Ints], found: TimeColumns) -> None:
    """Year, month and day, by their names or else side by side; or days that are just numbered."""
    limits = {"year": (1900, 2200), "month": (1, 12), "day": (1, 366)}

    def fits(name: str, part: str) -> bool:
        return limits[part][0] <= whole[name].min() and whole[name].max() <= limits[part][1]

    parts: dict[str, str] = {}
    for name in whole:
        # "Day of year" is a day, and "hour of day" is none of these.
        said = [part for part in ("hour", "period", "day", "month", "year") if says(name, part)]
        said = [] if "ahead" in name.lower() else said
        is_date = said and said[0] in limits and fits(name, said[0])
        # A header such as "peak of the day" names one too, but its values do not count up.
        if is_date and (name.isalpha() or (np.diff(np.unique(whole[name])) == 1).all()):
            parts.setdefault(said[0], name)
            found.names.add(name)
    for trio in zip(sheet.columns, sheet.columns[1:], sheet.columns[2:]) if not parts else ():
        if all(name in whole and fits(name, part) for name, part in zip(trio, limits)):
            parts = dict(zip(limits, trio)) if whole[trio[2]].max() <= 31 else parts
    found.names |= set(parts.values())
    if "day" not in parts or any(stamps.midnights for stamps in found.stamps):
        return
    given = {part: whole[name] for part, name in parts.items()}
    midnight = (given["day"] - 1) * DAY
    if "month" in given:
        is_leap = ((given["month"] == 2) & (given["day"] == 29)).any()
        dates = pd.to_datetime(pd.DataFrame({"year": 2001 - is_leap, **given}), errors="coerce")
        sheet.require(dates.notna().to_numpy(), parts["day"], "is not a day of that month")
        midnight = dates.to_numpy("datetime64[s]").astype(np.int64)
    is_dated = "month" in given and "year" in given
    found.stamps.append(Stamps(parts["day"], [midnight], 0 * midnight, is_dated=is_dated))
