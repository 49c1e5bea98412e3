"""The days of a profile, and the part of each other table that falls on some of them."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd

from cases.arrays import Ints
from cases.errors import InputError
from cases.formats.sheets import Sheet
from cases.study.horizon import Horizon


def dates_of(times: Sequence[str] | None) -> tuple[str, ...] | None:
    """The dates of times in ISO 8601, unless they are clock times alone."""
    if times is None or not all(time[4:5] == "-" for time in times):
        return None
    return tuple(time[:10] for time in times)


def number_days(dates: Sequence[str] | None, periods: int, step_hours: float) -> Ints:
    """Each period's day, from 1: by its date if it has one, else by 24 hours."""
    if dates is not None:
        return pd.factorize(np.array(dates))[0] + 1
    return (np.arange(periods) * step_hours / 24 + 1e-9).astype(np.int64) + 1


def periods_on(asked: str, days: Ints, dates: Sequence[str] | None) -> slice:
    """The periods of `--days A[:B]`."""
    numbers, starts = np.unique(days, return_index=True)
    known = {str(number): number for number in numbers.tolist()}
    has = f"days {numbers[0]} to {numbers[-1]}"
    if dates is None:
        has += ", and no dates that can be read only one way"
    else:
        known |= {dates[start]: number for start, number in zip(starts, numbers)}
        has += f", {dates[0]} to {dates[starts[-1]]}"
    ends = asked.split(":")
    for day in ends:
        if day not in known:
            raise InputError(f"--days: the profile has no day {day}; it has {has}")
    chosen = np.flatnonzero((days >= known[ends[0]]) & (days <= known[ends[-1]]))
    return slice(int(chosen[0]), int(chosen[-1]) + 1)


@dataclass(frozen=True)
class Window:
    """Some consecutive `periods` of a `whole` profile, whose hours the other tables count."""

    whole: Horizon
    periods: slice

    def cut(self, sheet: Sheet, notes: list[str]) -> Sheet:
        """The table's rows for these periods, with their hours counted from the first of them."""
        start, stop, every = self.periods.start, self.periods.stop, np.arange(len(sheet))
        if start and (state := [name for name in sheet.columns if name.startswith("initial_")]):
            notes.append(
                f"{sheet.source}: {' and '.join(state)} is the state before the profile's first "
                "day, so it is not used with these --days."
            )
            sheet = sheet.rows(every, **dict.fromkeys(state))
        if self._has_a_row_per_period(sheet):
            if len(sheet) == stop - start:
                return sheet  # it was written for just these days
            rows = self.whole.row_of_each_period(sheet)[self.periods]
            return sheet.rows(rows, hour=None, time=None)
        if "hour" not in sheet:
            return sheet
        hours = self.whole.hours(sheet)
        rows = np.flatnonzero((hours == 0) | ((hours > start) & (hours <= stop)))
        if len(sheet) and not len(rows):
            notes.append(f"{sheet.source}: no row falls on these --days.")
        return sheet.rows(rows, hour=np.where(hours == 0, np.nan, hours - start)[rows])

    @staticmethod
    def _has_a_row_per_period(sheet: Sheet) -> bool:
        if "area" in sheet.schema.known and "area" in sheet:
            return False
        if "time" in sheet or sheet.schema.others == "numbers":
            return True
        if "time" not in sheet.schema.known:
            return False
        hours = sheet.text("hour", "")
        holds_all_day = len(sheet) == 1 and not hours[0]
        return not holds_all_day and ("hour" not in sheet or len(set(hours)) == len(hours))
