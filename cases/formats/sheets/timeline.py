"""The order and length of the periods in a table with one row for each."""

import re
from dataclasses import dataclass, replace
from datetime import datetime, timedelta

import numpy as np

from cases.arrays import Ints
from cases.errors import InputError
from cases.formats.sheets.columns import Columns
from cases.formats.sheets.grid import quoted
from cases.formats.sheets.timestamps import NOT_A_TIME, Stamp, read_stamp

_HOUR, _DAY = 3600, 86400
_LABELLED = re.compile(r"(?:h|he|hr|hour|t|period) ?([0-9]{1,9})|([0-9]{1,9}) ?h", re.IGNORECASE)
_WHOLE_HOUR = re.compile(r"([0-9]{1,5}):00(?::00)?")
_NUMBER = re.compile(r"[-+]?[0-9]{1,7}(?:[.,][0-9]+)?(?:[eE][-+]?[0-9]+)?")


@dataclass(frozen=True)
class Timeline:
    order: Ints
    """The data rows, in period order."""
    step_hours: float | None = None
    """The length of a period, if times give it."""
    first: int | None = None
    """The first period's number, 0 or 1, if they are numbered."""
    times: tuple[str, ...] | None = None
    """In ISO 8601 and period order; clock times alone if the date is absent or ambiguous."""


def read_timeline(sheet: Columns, index: str) -> Timeline:
    columns = [column for column in dict.fromkeys((index, "time")) if column in sheet]
    if not columns or not len(sheet):
        return Timeline(np.arange(len(sheet)))
    main, *rest = (_from_column(sheet, column) for column in columns)
    if not rest:
        return main
    if not np.array_equal(main.order, rest[0].order):
        row = int(main.order[np.argmax(main.order != rest[0].order)])
        raise sheet.error(row, "time", f'puts the rows in another order than "{index}" does')
    return replace(rest[0], first=main.first) if rest[0].times else main


def _from_column(sheet: Columns, column: str) -> Timeline:
    texts = sheet.text(column)
    if _NUMBER.fullmatch(texts[0]):
        if column == "time":
            # Anything but a count of periods, such as a spreadsheet's serial date.
            counts = sheet.numbers(column)
            sheet.require((counts % 1 == 0) & (counts.min() <= 1), column, NOT_A_TIME)
        return _numbered(sheet, column, sheet.integers(column))
    for spelling in (_LABELLED,) if column == "time" else (_LABELLED, _WHOLE_HOUR):
        matches = [match for text in texts if (match := spelling.fullmatch(text))]
        if len(matches) == len(texts):
            numbers = np.array([int(match[match.lastindex or 0]) for match in matches])
            # 01:00 to 23:00 and then 00:00 runs past midnight, and is not out of order.
            if spelling is _LABELLED or not np.any((numbers[:-1] == 23) & (numbers[1:] == 0)):
                return _numbered(sheet, column, numbers)
    stamps = []
    for row, text in enumerate(texts):
        try:
            stamps.append(read_stamp(text))
        except ValueError as cause:
            why = cause if column == "time" or row else "is neither a number nor a time"
            raise sheet.error(row, column, f"{quoted(text)} {why}") from None
    for part, has in (
        ("date", [stamp.days is not None for stamp in stamps]),
        ("time zone", [stamp.zone is not None for stamp in stamps]),
    ):
        if any(has):
            sheet.require(np.array(has), column, f"has no {part}, while other rows have one")
    return _dated(sheet, column, stamps) if stamps[0].days else _clocked(sheet, column, stamps)


def _numbered(sheet: Columns, column: str, numbers: Ints) -> Timeline:
    order = np.argsort(numbers, kind="stable")
    ranked = numbers[order]
    if ranked[0] not in (0, 1):
        cause = f"the periods start at {ranked[0]}; number them from 1 or from 0"
        raise sheet.error(int(order[0]), column, cause)
    wrong = np.flatnonzero(np.diff(ranked) != 1)
    if wrong.size:
        before, after = ranked[wrong[0] : wrong[0] + 2]
        cause = f"{after} appears twice"
        if after > before:
            cause = f"{before + 1} is missing before {after}"
        raise sheet.error(int(order[wrong[0] + 1]), column, cause)
    return Timeline(order, first=int(ranked[0]))


def _clocked(sheet: Columns, column: str, stamps: list[Stamp]) -> Timeline:
    """Clock times with no date. Rows that step evenly may run past midnight."""
    offsets = [stamp.zone.utcoffset(None) if stamp.zone else timedelta() for stamp in stamps]
    seconds = np.array([int((s.clock - o).total_seconds()) for s, o in zip(stamps, offsets)])
    steps = np.diff(seconds) % _DAY
    if steps.size and np.all(steps == steps[0]) and 0 < steps[0] <= _DAY / 2:
        seconds = steps[0] * np.arange(len(stamps))
    timeline = _spaced(sheet, column, seconds, zoned=stamps[0].zone is not None)
    return replace(timeline, times=tuple(_clock_text(stamps[row]) for row in timeline.order))


def _clock_text(stamp: Stamp) -> str:
    hours, seconds = divmod(int(stamp.clock.total_seconds()), _HOUR)
    moment = datetime(2000, 1, 1, 0, *divmod(seconds, 60), tzinfo=stamp.zone)
    return f"{hours:02}{moment.isoformat()[13:]}"


def _dated(sheet: Columns, column: str, stamps: list[Stamp]) -> Timeline:
    """Try the day before the month and after it, and keep what gives evenly spaced times."""
    readings: dict[tuple[datetime, ...], Timeline | InputError] = {}
    for reading in (0, 1):
        moments = tuple(
            (day + stamp.clock).replace(tzinfo=stamp.zone)
            for stamp in stamps
            if stamp.days and (day := stamp.days[reading])
        )
        if len(moments) < len(stamps) or moments in readings:
            continue
        seconds = np.array([int((moment - moments[0]).total_seconds()) for moment in moments])
        try:
            timeline = _spaced(sheet, column, seconds, zoned=stamps[0].zone is not None)
            times = tuple(moments[row].isoformat() for row in timeline.order)
            readings[moments] = replace(timeline, times=times)
        except InputError as error:
            readings[moments] = error
    if not readings:
        raise sheet.error(None, column, "some dates put the day first, and others the month")
    sound = [timeline for timeline in readings.values() if isinstance(timeline, Timeline)]
    if not sound:
        # The reading that spans less time is the likelier, and so is its fault.
        raise InputError(str(readings[min(readings, key=lambda times: max(times) - min(times))]))
    if len(readings) == 1:
        return sound[0]
    if len({stamp.days for stamp in stamps}) == 1:
        # Within one day, the date bears on neither the order nor the step.
        return replace(sound[0], times=tuple(_clock_text(stamps[row]) for row in sound[0].order))
    if len(sound) == 1 and (sound[0].step_hours or 0) < 24:
        return sound[0]
    clear = np.array([not stamp.days or stamp.days[0] == stamp.days[1] for stamp in stamps])
    row = int(np.argmin(clear))
    cause = "may have the day or the month first; write dates like 2024-01-31"
    raise sheet.error(row, column, f'"{sheet.text(column)[row]}" {cause}')


def _spaced(sheet: Columns, column: str, seconds: Ints, zoned: bool) -> Timeline:
    order = np.argsort(seconds, kind="stable")
    steps = np.diff(seconds[order])
    if not steps.size:
        return Timeline(order)
    lengths, counts = np.unique(steps[steps > 0], return_counts=True)
    step = int(lengths[np.argmax(counts)]) if lengths.size else -1
    wrong = np.flatnonzero(steps != step)
    if not wrong.size:
        return Timeline(order, step_hours=step / _HOUR)
    row, gap = int(order[wrong[0] + 1]), int(steps[wrong[0]])
    cause = "appears twice"
    if gap:
        cause = f"is {gap / _HOUR:g} h after the time before it, but the step is {step / _HOUR:g} h"
    if not zoned and gap in (0, step + _HOUR):
        cause += (
            "; if the clocks change here, give each time its offset from UTC (like +01:00), "
            "or number the hours"
        )
    raise sheet.error(row, column, f'"{sheet.text(column)[row]}" {cause}')
