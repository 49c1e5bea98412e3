"""The periods of a download: which of its time columns to believe, and what they say."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field, replace
from itertools import permutations, product

import numpy as np
import pandas as pd

from cases.arrays import Bools, Floats, Ints
from cases.errors import InputError, listing
from cases.formats.sheets.clock import DAY, HOUR, Ordering, Uneven, WallClock, in_order
from cases.formats.sheets.columns import Columns
from cases.formats.sheets.grid import quoted
from cases.formats.sheets.time_columns import Stamps, TimeColumns, says
from cases.formats.sheets.timeline import read_timeline

_USUAL_STEPS = (HOUR, 1800, 900, 600, 300)


@dataclass(frozen=True)
class Periods:
    order: Ints
    """The data rows, in period order. The other sequences follow it."""
    step_hours: float | None = None
    first: int | None = None
    """The first period's number, 0 or 1, if they are numbered."""
    times: tuple[str, ...] | None = None
    """Each period's start, in ISO 8601."""
    days: Ints | None = None
    """Each period's day, as a number."""
    dates: tuple[str, ...] | None = None
    gaps: Mapping[int, InputError] = field(default_factory=dict)
    """The error for each place in `order` before which periods are missing."""
    found_in: str = ""
    """Where the times are, for a note; `remarks` say how they were read."""
    remarks: tuple[str, ...] = ()


@dataclass(frozen=True)
class _Source:
    """One way to tell the time: its columns, and a clock for each reading of its dates."""

    columns: tuple[str, ...]
    clocks: list[WallClock]
    step_is_known: bool = True
    first: int | None = None


def find_periods(
    sheet: Columns, found: TimeColumns, filled: Bools, step_hours: float | None
) -> Periods:
    """The periods of the rows that are `filled` with a value. `step_hours` is the user's."""
    rows = np.flatnonzero(filled)
    stated = round(step_hours * HOUR) if step_hours else None
    sound, faults = [], []
    for source in _sources(sheet, found, stated):
        try:
            sound.append(_periods(sheet, found, source, rows))
        except InputError as fault:
            faults.append(fault)
        if sound and sound[-1].step_hours and not sound[-1].gaps:
            return sound[-1]
    if sound:
        return min(sound, key=lambda periods: len(periods.gaps))
    if faults:
        raise faults[0]
    counts = [name for name in found.counts if not says(name, "minute")]
    timeline = read_timeline(sheet, max(counts, key=lambda name: name == "hour", default="hour"))
    inside = np.flatnonzero(filled[timeline.order])
    # Without times, only the rows at the end can be left out.
    found_in = "" if counts or "hour" in sheet else "it has no times, so each row is a period"
    return Periods(timeline.order[: inside[-1] + 1], first=timeline.first, found_in=found_in)


def _sources(sheet: Columns, found: TimeColumns, stated: int | None) -> Iterator[_Source]:
    """Local times before UTC, since a market's days are local; starts before ends."""
    stamps = sorted(found.stamps, key=lambda s: (_ends(s.name) is True, _ends(s.name) is None))
    whole = [one for one in stamps if one.midnights and one.has_clock]
    dates = [one for one in stamps if one.midnights and not one.has_clock]
    clocks = [one for one in stamps if not one.midnights]
    counts = {name: n for name, n in found.counts.items() if len(n) == 1 or n.min() < n.max()}

    yield from (_stamped(one, one) for one in whole if not one.is_utc)
    yield from (_stamped(date, clock) for date, clock in product(dates, clocks))
    for date in dates:
        for one in (one for one in whole if one.is_utc):
            yield from _on_local_dates(date, one)
        for name in sorted(counts, key=lambda name: not says(name, "hour")):
            if not says(name, "minute"):
                yield from _counted(date, name, counts[name], stated)
        for hour, part in permutations(found.counts, 2):
            is_part = says(part, "minute") or (says(part, "period") and hour in counts)
            if says(hour, "hour") and part in counts and is_part:
                yield _within_hours(date, hour, part, found.counts)
    yield from (_stamped(one, one) for one in whole if one.is_utc)
    if dates and not (whole or clocks):
        words = (sheet.text(name, "") for name in sheet.columns if sheet.kind(name) == "word")
        if not counts and all(len(set(texts)) == 1 for texts in words):
            day = pd.Series(dates[0].midnights[0])
            yield from _counted(dates[0], dates[0].name, day.groupby(day).cumcount() + 1, stated)
        yield _stamped(dates[0], dates[0])
    if not (dates or whole):
        yield from map(_undated, clocks)


def _ends(header: str) -> bool | None:
    return False if says(header, "start") else True if says(header, "end") else None


def _stamped(date: Stamps, time: Stamps) -> _Source:
    ends = False if time.step else _ends(time.name)
    seconds = time.since_midnight + DAY * _closes_its_day(date, time.since_midnight / HOUR)
    clocks = [
        WallClock(midnight, seconds, time.utc_offset, time.step, ends, False, date.is_dated)
        for midnight in date.midnights
    ]
    return _Source(tuple(dict.fromkeys((date.name, time.name))), clocks)


def _on_local_dates(date: Stamps, utc: Stamps) -> Iterator[_Source]:
    """Times in UTC, which no clock change disturbs, beside the market's own dates."""
    offset, ends = np.zeros(len(utc.since_midnight), dtype=np.int64), bool(_ends(utc.name))
    clocks = []
    for local, midnight in product(date.midnights, utc.midnights):
        seconds = midnight + utc.since_midnight - local
        if seconds.min() >= -14 * HOUR and seconds.max() <= DAY + 12 * HOUR:
            clocks.append(WallClock(local, seconds, offset, utc.step, ends and not utc.step, True))
    if clocks:
        yield _Source((date.name, utc.name), clocks)


def _closes_its_day(date: Stamps, hours: Floats) -> Bools:
    """The rows whose 00:00 follows 23:00 under the same date, and so means 24:00."""
    follows = (np.diff(date.midnights[0]) == 0) & (hours[:-1] >= 23) & (hours[:-1] < 24)
    is_in_order = (np.diff(hours) > 0).mean() > 0.9 if len(hours) > 1 else False
    return np.append(False, follows & (hours[1:] == 0) & is_in_order)


def _undated(time: Stamps) -> _Source:
    """Clock times alone. Rows that step evenly may run past midnight."""
    seconds, steps = time.since_midnight, np.diff(time.since_midnight) % DAY
    if len(steps) and (steps == steps[0]).all() and 0 < steps[0] <= DAY / 2:
        seconds = seconds[0] + steps[0] * np.arange(len(seconds))
    days = replace(time, midnights=[0 * seconds], is_dated=False)
    return _stamped(days, replace(time, since_midnight=seconds))


def _counted(date: Stamps, name: str, numbers: Ints, stated: int | None) -> Iterator[_Source]:
    """A date, and the number of a period within it."""
    numbers = np.asarray(numbers) + 24 * _closes_its_day(date, np.asarray(numbers, dtype=float))
    first = min(int(numbers.min()), 1)
    count = numbers - first
    lengths = pd.Series(count + 1).groupby(date.midnights[0]).max()
    is_named = says(name, "hour") or says(name, "period") or says(name, "settlement")
    # Every day but the last is whole, and has 23 to 25 hours.
    whole = int(lengths[:-1].mode().max() if len(lengths) > 1 else lengths.max())
    fitting = [step for step in _USUAL_STEPS if whole * step in (DAY - HOUR, DAY, DAY + HOUR)]
    step = fitting[0] if fitting else None
    if len(lengths) > 1 and is_named and DAY % whole == 0:
        step = DAY // whole
    elif len(lengths) == 1 and (stated or (says(name, "settlement") and whole <= 50)):
        step = stated or 1800
    elif not step and says(name, "hour") and whole <= 25:
        step = HOUR
    if step or (len(lengths) == 1 and whole < 24 and name != date.name):
        clocks = [
            WallClock(
                midnight, count * (step or HOUR), None, step or HOUR, False, True, date.is_dated
            )
            for midnight in date.midnights
        ]
        yield _Source(tuple(dict.fromkeys((date.name, name))), clocks, step is not None, first)


def _within_hours(date: Stamps, hour: str, part: str, counts: Mapping[str, Ints]) -> _Source:
    """A date and an hour, with the minute or the number of an interval within that hour."""
    hours, parts = counts[hour], counts[part]
    if says(part, "minute"):
        seconds = (hours - (hours.min() > 0 and hours.max() == 24)) * HOUR + 60 * parts
    else:
        from_one = (hours - min(hours.min(), 1)) * HOUR
        seconds = from_one + (parts - parts.min()) * (HOUR // (np.ptp(parts) + 1))
    source = _stamped(date, Stamps(part, [], seconds))
    return replace(source, columns=(date.name, hour, part))


def _periods(sheet: Columns, found: TimeColumns, source: _Source, rows: Ints) -> Periods:
    readings, faults = [], []
    for clock in source.clocks:
        try:
            readings.append(in_order(clock, rows))
        except Uneven as fault:
            faults.append(fault)
    if not readings:
        raise _uneven(sheet, found, source, faults[0])
    best, *others = sorted(readings, key=lambda reading: reading.missing)
    is_dated, step = source.clocks[0].is_dated, best.step or HOUR
    if len(source.clocks) > 1:
        tied = bool(others) and others[0].missing == best.missing
        if len(set(best.midnight)) > 1 and (tied or step >= DAY):
            cause = "may have the day or the month first; write dates like 2024-01-31"
            raise sheet.error(None, source.columns[0], f"the dates {cause}")
        is_dated = not tied  # within one day, the date bears on neither the order nor the step
    span = slice(rows[0], rows[-1] + 1)
    if step > HOUR and len(rows) < span.stop - span.start and not source.clocks[0].step:
        blank = np.setdiff1d(np.arange(span.start, span.stop), rows)[0]
        raise sheet.error(int(blank), None, "has no value")

    gaps = {int(at): _gap(sheet, source, best, at) for at in best.gaps}
    # Only the last periods may lack a value: the other tables count their hours from the first.
    wall = best.clock.midnight + best.clock.since_midnight
    if lead := int(wall[rows].min() - wall.min()):
        gaps[0] = sheet.error(int(np.argmin(wall)), None, "has no value")

    names = " and ".join(map(quoted, source.columns))
    unknown = () if source.step_is_known else ("nothing gives a period's length; see --step-hours",)
    periods = Periods(
        order=best.order,
        step_hours=best.step / HOUR if best.step and source.step_is_known else None,
        first=source.first,
        days=_day_numbers(best, lead),
        gaps=gaps,
        found_in=f"the time is in {names}",
        remarks=(*best.notes, *unknown),
    )
    if not is_dated:
        numbered = 0 <= best.midnight[0] < 10**4 * DAY and len(source.clocks) == 1
        return replace(periods, days=best.midnight // DAY + 1) if numbered else periods
    dates = tuple(np.datetime_as_string(best.midnight.astype("datetime64[s]"), "D").tolist())
    return replace(periods, dates=dates, times=_times(best) if source.step_is_known else None)


def _day_numbers(ordering: Ordering, lead: int) -> Ints:
    """From 1. A day that is missing, or lies in the `lead` without values, keeps its number."""
    skipped = np.zeros(len(ordering.order), dtype=np.int64)
    skipped[ordering.gaps] = np.maximum(np.diff(ordering.midnight)[ordering.gaps - 1] // DAY - 1, 0)
    skipped[0] = ordering.start[0] // DAY - (ordering.start[0] - lead) // DAY
    return np.asarray(pd.factorize(ordering.midnight)[0] + 1 + skipped.cumsum())


def _times(ordering: Ordering) -> tuple[str, ...]:
    times = np.datetime_as_string(ordering.start.astype("datetime64[s]")).tolist()
    if ordering.utc_offset is None:
        return tuple(times)
    return tuple(
        f"{time}{'-' if offset < 0 else '+'}{abs(offset) // HOUR:02}:{abs(offset) // 60 % 60:02}"
        for time, offset in zip(times, ordering.utc_offset.tolist())
    )


def _written(sheet: Columns, source: _Source, row: int) -> str:
    one = sheet.rows(np.array([row]))
    return quoted(" ".join(one.text(name, "")[0] for name in source.columns))


def _gap(sheet: Columns, source: _Source, ordering: Ordering, at: int) -> InputError:
    before, row = ordering.order[at - 1 : at + 1].tolist()
    between = f"{_written(sheet, source, before)} and {_written(sheet, source, row)}"
    cause = f"there is no value between {between}; fill it in, or choose other --days"
    return sheet.error(row, None, cause)


def _uneven(sheet: Columns, found: TimeColumns, source: _Source, fault: Uneven) -> InputError:
    time, column = _written(sheet, source, fault.row), source.columns[-1]
    if fault.seconds:
        cause = f"is {fault.seconds / HOUR:g} h after the time before it, but the step is"
        return sheet.error(fault.row, column, f"{time} {cause} {fault.step / HOUR:g} h")
    # What tells the two rows apart, and takes few values, names the series that they belong to.
    series = []
    for name in (name for name in sheet.columns if name not in found.names):
        texts = sheet.text(name, "")
        is_label = sheet.kind(name) == "word" or says(name, "identifier")
        if is_label and texts[fault.row] != texts[fault.before]:
            series.append(f"{quoted(name)} is {listing(map(quoted, dict.fromkeys(texts)))}")
    how = "; choose rows with --profile-filter NAME=VALUE, where " + "; ".join(series)
    return sheet.error(fault.row, column, f"{time} appears twice{how if series else ''}")
