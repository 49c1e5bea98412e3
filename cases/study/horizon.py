"""The periods of a study, and how a table's rows are laid over them."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from cases.arrays import Ints
from cases.formats.sheets import Sheet


@dataclass(frozen=True)
class Horizon:
    periods: int
    step_hours: float
    times: tuple[str, ...] | None = None
    counts_from_zero: bool = False
    """Whether the profile, as the user wrote it, called the first period hour 0."""

    def row_of_each_period(self, sheet: Sheet) -> Ints:
        """For a table with one row per period."""
        if len(sheet) != self.periods:
            without = " (without a profile there is one)" if self.periods == 1 else ""
            raise sheet.error(
                None, None, f"{len(sheet)} rows for a study of {self.periods} periods{without}"
            )
        timeline = sheet.timeline()
        if timeline.times and self.times and not _same_times(timeline.times, self.times):
            raise sheet.error(None, "time", "the times are not those of the profile")
        if timeline.step_hours and not np.isclose(timeline.step_hours, self.step_hours, rtol=1e-3):
            raise sheet.error(
                None,
                "time",
                f"the times are {timeline.step_hours:g} h apart, but the study's periods last "
                f"{self.step_hours:g} h; give the profile these times, or set --step-hours",
            )
        return timeline.order

    def hours(self, sheet: Sheet) -> Ints:
        """Each row's period, from 1, and 0 where the hour is blank: such a row holds all day."""
        blank = np.isnan(sheet.numbers("hour", np.nan))
        hours = sheet.integers("hour", 0)
        given = hours[~blank]
        covers_from_zero = np.array_equal(np.unique(given), np.arange(self.periods))
        if covers_from_zero or (self.counts_from_zero and 0 in given):
            hours = hours + 1
        elif self.counts_from_zero and len(given) and self.periods not in given:
            raise sheet.error(
                None,
                "hour",
                "the profile counts hours from 0, and these could count from 0 or from 1; "
                "count from 1 in every table",
            )
        inside = blank | ((hours >= 1) & (hours <= self.periods))
        sheet.require(inside, "hour", f"is outside the study's hours 1 to {self.periods}")
        return np.where(blank, 0, hours)

    def lay_out(self, sheet: Sheet, keys: Ints, unique: str | None = None) -> tuple[Ints, Ints]:
        """Group rows into participants, for a table whose `[hour]` is optional.

        Rows with one key and different hours are one participant; a key's second row for an hour
        starts its second participant, unless the key is `unique` (the column's name). A row
        without an hour fills its participant's other hours.

        Returns each participant's first row, and its row by (period, participant), -1 for none.
        """
        hours = self.hours(sheet)
        rows = pd.DataFrame({"key": keys, "hour": hours})
        rows["repeat"] = rows.groupby(["key", "hour"]).cumcount()
        if unique:
            sheet.require(rows["repeat"].to_numpy() == 0, unique, "is listed twice for one hour")
        owner = rows.groupby(["key", "repeat"], sort=False).ngroup().to_numpy()
        first = np.unique(owner, return_index=True)[1]
        layout = np.full((self.periods, len(first)), -1)
        all_day, hourly = np.flatnonzero(hours == 0), np.flatnonzero(hours > 0)
        layout[:, owner[all_day]] = all_day
        layout[hours[hourly] - 1, owner[hourly]] = hourly
        return first, layout

    def understood(self, sheet: Sheet, **columns: np.ndarray) -> pd.DataFrame:
        """The table to store: `columns` less the empty ones, and its hours counted from 1."""
        frame = pd.DataFrame(columns)
        if "hour" in sheet:
            hours = pd.array(self.hours(sheet), dtype="Int64")
            hours[hours == 0] = pd.NA
            frame.insert(0, "hour", hours)
        return frame.dropna(axis=1, how="all") if len(frame) else frame


def _same_times(ours: tuple[str, ...], theirs: tuple[str, ...]) -> bool:
    return all(pd.Timestamp(a) == pd.Timestamp(b) for a, b in zip(ours, theirs))
