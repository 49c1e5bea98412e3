"""From times on a wall clock to consecutive periods, across clock changes and leap days.

A repeated or skipped hour passes only at a time when the clocks of some place did change.
"""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
import pandas as pd

from cases.arrays import Ints

HOUR, DAY = 3600, 86400
# Between them, these change their clocks at the local times at which most operators do.
_ZONES = (
    *("America/New_York", "Europe/Berlin", "Europe/London", "Europe/Athens"),
    *("Australia/Sydney", "Pacific/Auckland", "America/Santiago", "America/Sao_Paulo"),
    *("America/Mexico_City", "Asia/Jerusalem", "Africa/Cairo"),
)


@dataclass(frozen=True)
class WallClock:
    """Each row's time as it is written, in seconds."""

    midnight: Ints
    """Since 1970."""
    since_midnight: Ints
    utc_offset: Ints | None = None
    step: int | None = None
    """The length of a period, if it is known apart from the times."""
    ends: bool | None = None
    """Whether a time is the end of its period; None leaves that to the values."""
    keeps_its_date: bool = False
    """`midnight` is the period's day even past 24 hours, as with numbered periods on a long day."""
    is_dated: bool = True


@dataclass(frozen=True)
class Ordering:
    clock: WallClock
    order: Ints
    """The rows, in period order. The other arrays follow it."""
    step: int | None
    start: Ints
    """On the wall clock, since 1970."""
    midnight: Ints
    utc_offset: Ints | None
    gaps: Ints
    """The places in `order` before which periods are missing."""
    missing: int
    notes: tuple[str, ...]


class Uneven(Exception):
    """`row` comes `seconds` after the row `before`, which is no whole number of steps."""

    def __init__(self, row: int, before: int, seconds: int, step: int) -> None:
        self.row, self.before, self.seconds, self.step = row, before, seconds, step


def in_order(clock: WallClock, rows: Ints) -> Ordering:
    """These rows in order, by the reading of the clock that leaves the fewest periods missing."""
    wall = clock.midnight + clock.since_midnight
    if wall[rows[0]] > wall[rows[-1]]:
        rows = rows[::-1]
    offset = 0 if clock.utc_offset is None else clock.utc_offset[rows]
    step = clock.step or _commonest_step(wall[rows] - offset)
    ends = _are_ends(clock, rows, step or HOUR)
    start = wall[rows] - ends * (step or HOUR)
    midnight = clock.midnight[rows] if clock.keeps_its_date else start // DAY * DAY

    best, fault = None, None
    for instants, changed in _readings(clock, start - offset, midnight, step or HOUR):
        order = np.argsort(instants, kind="stable")
        steps = np.diff(instants[order])
        if len(wrong := np.flatnonzero((steps == 0) | (steps % (step or HOUR) != 0))):
            before, row = rows[order[wrong[0] : wrong[0] + 2]].tolist()
            fault = fault or Uneven(row, before, int(steps[wrong[0]]), step or HOUR)
            continue
        leap = _skips_leap_day(start[order], steps, step or HOUR) & clock.is_dated
        missing = np.where(leap, 0, steps // (step or HOUR) - 1)
        if best is None or missing.sum() < best.missing:
            said = {
                "each time is the end of its period": ends,
                "the clocks change": changed,
                "29 February is left out": leap.any(),
            }
            best = Ordering(
                clock=clock,
                order=rows[order],
                step=step,
                start=start[order],
                midnight=midnight[order],
                utc_offset=None if clock.utc_offset is None else clock.utc_offset[rows[order]],
                gaps=np.flatnonzero(missing) + 1,
                missing=int(missing.sum()),
                notes=tuple(note for note, holds in said.items() if holds),
            )
        if not best.missing:
            break
    if best is None:
        assert fault is not None
        raise fault
    return best


def _commonest_step(seconds: Ints) -> int | None:
    lengths, counts = np.unique(np.diff(np.unique(seconds)), return_counts=True)
    return int(lengths[np.argmax(counts)]) if len(lengths) else None


def _are_ends(clock: WallClock, rows: Ints, step: int) -> bool:
    """Unless it is stated: whether the times run from one step after midnight up to midnight."""
    if clock.ends is not None or step >= DAY:
        return bool(clock.ends) and step < DAY
    written = clock.since_midnight[rows]
    wall = clock.midnight[rows] + written
    whole_days = wall.min() % DAY == step and wall.max() % DAY == 0
    return bool(whole_days or (written.max() == DAY and written.min() > 0))


def _readings(
    clock: WallClock, start: Ints, midnight: Ints, step: int
) -> Iterator[tuple[Ints, bool]]:
    """Each period's start as an instant, and whether that takes a change of the clocks."""
    yield start, False
    if not clock.is_dated or clock.utc_offset is not None or step > HOUR:
        return
    is_second = pd.Index(start).duplicated()
    for zone in _ZONES:
        # The clock that is read at a period's start, at its end, or once a day.
        for read in (start, start + step, *([midnight] if clock.keeps_its_date else [])):
            local = pd.DatetimeIndex(read.astype("datetime64[s]"))
            local = local.tz_localize(zone, ambiguous=~is_second, nonexistent="NaT")
            instants = local.asi8 + (start - read)
            # Only the order of the rows tells an hour from its repeat.
            if not local.hasnans and (not is_second.any() or (np.diff(instants) > 0).all()):
                yield instants, True


def _skips_leap_day(start: Ints, steps: Ints, step: int) -> np.ndarray:
    after = pd.DatetimeIndex((start[:-1] + step).astype("datetime64[s]"))
    at_its_start = (after.month == 2) & (after.day == 29) & ((start[:-1] + step) % DAY == 0)
    return np.asarray(at_its_start & (steps == DAY + step))
