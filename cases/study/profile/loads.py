"""A profile as it was read, from whichever kind of file: named columns in period order."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field, replace

import numpy as np
import pandas as pd

from cases.arrays import Bools, Floats, Ints
from cases.errors import InputError
from cases.study.days import dates_of


@dataclass(frozen=True)
class Loads:
    source: str
    columns: Mapping[str, Floats]
    """`scale`, `q_scale`, `mw`, `area N`, `zone N` and bus numbers."""
    place: Callable[[int], str]
    """Where a period stands in the file."""
    step_hours: float | None = None
    counts_from_zero: bool = False
    times: tuple[str, ...] | None = None
    days: Ints | None = None
    """Each period's day number, unless that follows from its time or its place."""
    dates: tuple[str, ...] | None = None
    gaps: Mapping[int, InputError] = field(default_factory=dict)
    """The error for each period before which others are missing."""

    def __len__(self) -> int:
        return len(next(iter(self.columns.values())))

    def require(self, ok: Bools, column: str, cause: str) -> None:
        """Refuse the first period that is not `ok`."""
        if not ok.all():
            period = int(np.argmin(ok))
            value = self.columns[column][period]
            raise InputError(f'{self.place(period)}, column "{column}": {value:.10g} {cause}')

    def multiplied(self, factor: float) -> "Loads":
        """Every load times `factor`, at buses that no column names too."""
        columns = dict(self.columns)
        if "mw" not in columns:
            columns = {"scale": np.ones(len(self)), **columns}
        return replace(self, columns={name: factor * values for name, values in columns.items()})

    def during(self, periods: slice) -> "Loads":
        for at, error in self.gaps.items():
            if periods.start <= at <= periods.stop:
                raise error
        return replace(
            self,
            columns={name: values[periods] for name, values in self.columns.items()},
            place=lambda period: self.place(periods.start + period),
            counts_from_zero=False,
            times=None if self.times is None else self.times[periods],
            days=None if self.days is None else self.days[periods],
            dates=None if self.dates is None else self.dates[periods],
            gaps={},
        )

    def even_times(self) -> tuple[str, ...] | None:
        """The times, unless a clock change or a skipped leap day makes them step unevenly."""
        if self.times is None or self.days is None or self.dates is None:
            return self.times
        steps = np.diff(pd.to_datetime(list(self.times), utc=True).asi8)
        return self.times if len(set(steps)) <= 1 else None

    def table(self, times: tuple[str, ...] | None) -> pd.DataFrame:
        """What is stored, and reads back the same."""
        index: dict[str, object] = {"time": times} if times else {"hour": np.arange(len(self)) + 1}
        if self.days is not None:
            index["day"] = self.days
            if self.dates is not None and self.dates != dates_of(times):
                index["date"] = self.dates
        return pd.DataFrame({**index, **self.columns})
