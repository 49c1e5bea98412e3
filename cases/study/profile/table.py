"""A profile in a table: with the manual's own columns, or as an operator publishes it."""

import re
from contextlib import suppress
from pathlib import Path

import numpy as np
import pandas as pd
from pypower.idx_bus import BUS_I, PD

from cases.arrays import Floats
from cases.declared import Settings
from cases.errors import InputError, likely_name, listing
from cases.formats.case import Case
from cases.formats.sheets import Sheet, read_sheet
from cases.formats.sheets.downloads import (
    column_called,
    matching,
    with_hours_as_rows,
    without_footer,
)
from cases.formats.sheets.grid import quoted
from cases.formats.sheets.header import column_key
from cases.formats.sheets.numerals import is_number
from cases.formats.sheets.periods import Periods, find_periods
from cases.formats.sheets.time_columns import find_time_columns, says
from cases.formats.sheets.timestamps import split_intervals
from cases.study.profile.loads import Loads
from cases.study.profile.spreading import GROUPS

_INDEX = ("hour", "time", "day", "date")
_BY_NAME = ("hour", "time", "scale")
_NO_LOAD = 'it needs a column "scale" or "mw", or one for each area, zone or bus number'
_FACTORS = ("scale", "q_scale")
_NUMBERED = re.compile(r"(?:(area|zone|bus)_?)?([0-9]{1,18})(?:_?[\[(]?[kmg]wh?[\])]?)?")
# Japan's unit of 10 MW, also as it looks when a file in Shift JIS is read as Western text.
_MW = {"k": 1e-3, "m": 1.0, "g": 1e3} | dict.fromkeys(("万k", "\x96\x9ck", "–œk"), 10.0)
_UNIT = re.compile(rf"(?<![^\W_])({'|'.join(_MW)})w(h?)(?![^\W_])", re.IGNORECASE)
_NUMBERED_KINDS = {"bus": BUS_I, "area": GROUPS["area"], "zone": GROUPS["zone"]}


def loads_of_table(
    source: Path | pd.DataFrame, case: Case, settings: Settings, notes: list[str]
) -> Loads:
    """A table of `scale` and bus columns is known by its names; any other, by its values."""
    sheet = None
    if not _picks_from_it(settings):
        with suppress(InputError):  # any fault of the file's form is met again below
            sheet = read_sheet(source, "profile", optional=_BY_NAME, others="numbers")
    if sheet is None or ("time" in sheet and split_intervals(sheet.text("time", ""))[1]):
        return _by_values(source, case, settings, notes)
    if not len(sheet):
        raise sheet.error(None, None, "the table has no rows")
    if "scale" not in sheet and not sheet.other_columns:
        raise sheet.error(None, None, _NO_LOAD)
    try:
        timeline = sheet.timeline()
    except InputError as fault:
        if "hour" not in sheet or "time" not in sheet:
            with suppress(InputError):  # the clocks may change, or the times be serial dates
                return _by_values(source, case, settings, notes)
        raise fault
    names = [name for name in ("scale", *sheet.other_columns) if name in sheet]
    periods = Periods(timeline.order, timeline.step_hours, timeline.first, timeline.times)
    values = {name: sheet.numbers(name) for name in names}
    return _loads(sheet, dict(zip(names, names)), values, periods, settings)


def _picks_from_it(settings: Settings) -> bool:
    return settings.profile_column is not None or bool(settings.profile_filter)


def _by_values(
    source: Path | pd.DataFrame, case: Case, settings: Settings, notes: list[str]
) -> Loads:
    sheet = read_sheet(source, "profile", optional=(*_INDEX, *_FACTORS, "mw"), others="any")
    if not len(sheet):
        raise sheet.error(None, None, "the table has no rows")
    sheet = matching(without_footer(sheet, notes), settings.profile_filter)
    sheet = with_hours_as_rows(sheet, notes)
    own = {name: meaning for name in sheet.columns if (meaning := _meaning(name))}
    is_own = all(name in own or name in _INDEX for name in sheet.columns)
    if own and is_own and not _picks_from_it(settings) and (periods := _as_stored(sheet)):
        return _loads(sheet, own, {name: sheet.numbers(name) for name in own}, periods, settings)

    asked = settings.profile_column
    kind = asked if asked in _NUMBERED_KINDS and asked not in map(column_key, own) else None
    if asked is not None and not (kind and any(name.isdecimal() for name in own)):
        chosen = {column_called(sheet, asked, "--profile-column"): "mw"}
        found = find_time_columns(sheet, {*own, *chosen})
    else:
        found = find_time_columns(sheet, own)
        chosen = _load_columns(sheet, own, found.names, settings, notes)
        if kind or not is_own:
            chosen |= _numbered_columns(sheet, chosen, case, kind, notes)
    values = {name: sheet.measured(name) for name in chosen}
    # A download may end in periods that have no value yet.
    filled = np.isfinite(np.array(list(values.values()))).sum(axis=0) > 0
    filled |= is_own and "hour" in sheet
    if not filled.any():
        raise sheet.error(None, next(iter(chosen)), "holds no numbers")
    periods = find_periods(sheet, found, filled, settings.step_hours)
    loads = _loads(sheet, chosen, values, periods, settings)

    # Where the time is goes without saying if every column has one of the manual's names.
    said = [*([] if is_own else [periods.found_in]), *periods.remarks]
    for name in (name for name, meaning in chosen.items() if meaning == "mw" != name):
        unit = _UNIT.search(name)
        said.insert(0, f"{quoted(name)} is the system's load, in {unit[0] if unit else 'MW'}")
        if not (unit or settings.peak):
            _refuse_factors(sheet, name, loads.columns["mw"], case)
    if unused := len(sheet) - len(periods.order):
        said.append(f"rows without a value are left out: {unused}")
    if any(said):
        notes.append(f"{sheet.source}: {'; '.join(filter(None, said))}.")
    return loads


def _meaning(name: str) -> str | None:
    """The manual's name for a column of loads or factors."""
    if match := _NUMBERED.fullmatch(column_key(name)):
        return f"{match[1]} {int(match[2])}" if match[1] in GROUPS else str(int(match[2]))
    return name if name in (*_FACTORS, "mw") else None


def _as_stored(sheet: Sheet) -> Periods | None:
    """Periods that run on through the days, beside each one's `day` number."""
    if "day" in sheet and ("hour" in sheet) != ("time" in sheet):
        with suppress(InputError):
            timeline = sheet.timeline()
            days = sheet.integers("day")[timeline.order]
            dates = tuple(np.array(sheet.text("date", ""))[timeline.order].tolist())
            is_dated = all(re.fullmatch(r"\d{4}-\d\d-\d\d", date) for date in set(dates))
            if np.isin(np.diff(days), (0, 1)).all() and is_dated == ("date" in sheet):
                order, step, times = timeline.order, timeline.step_hours, timeline.times
                return Periods(
                    order, step, timeline.first, times, days, dates if is_dated else None
                )
    return None


def _load_columns(
    sheet: Sheet, own: dict[str, str], times: set[str], settings: Settings, notes: list[str]
) -> dict[str, str]:
    """The columns with the manual's names, or else the only other one that holds numbers."""
    others = [name for name in sheet.columns if name not in own and name not in times]
    numeric = [name for name in others if sheet.kind(name) == "number" and name not in _INDEX]
    for name in others:
        likely = likely_name(name, {"scale", *_INDEX[:2]} - set(sheet.columns), cutoff=0.75)
        if is_number(name) or likely:
            hint = f'did you mean "{likely}"?' if likely else "is the header row missing?"
            raise InputError(f"{sheet.source}: unknown column {quoted(name)}; {hint}")
    # A number that only names the series, such as a zone's ID, is no candidate.
    candidates = [
        name
        for name in numeric
        if not (says(name, "identifier") and len(set(sheet.text(name, ""))) <= len(sheet) / 2)
        and column_key(name) not in map(column_key, settings.profile_filter)
    ]
    if candidates and (len(candidates) > 1 if not own else set(own) != {"mw"}):
        names = listing(map(quoted, [*own, *candidates]), 20)
        hint = ', or head them like "area 1", "zone 1" or a bus number' if own else ""
        cause = f"the load could be any of {names}; choose one with --profile-column{hint}"
        raise sheet.error(None, None, cause)
    if not (own or candidates):
        raise sheet.error(None, None, _NO_LOAD)
    chosen = own or {candidates[0]: "mw"}
    if unread := [name for name in others if name not in chosen]:
        notes.append(f"{sheet.source}: columns that are not read: {listing(map(quoted, unread))}.")
    return chosen


def _numbered_columns(
    sheet: Sheet, chosen: dict[str, str], case: Case, kind: str | None, notes: list[str]
) -> dict[str, str]:
    """In a download, a column that is headed by a bare number may be a bus, an area or a zone."""
    names = [name for name in chosen if name.isdecimal()]
    numbers = {float(name) for name in names}
    if names and kind is None:
        known = {one: set(case.bus[:, column]) for one, column in _NUMBERED_KINDS.items()}
        whole = [one for one in ("area", "zone") if numbers == known[one] and len(numbers) > 1]
        if whole and numbers <= known["bus"]:
            cause = f"columns {listing(names)} may be buses or {whole[0]}s; say which with"
            raise sheet.error(None, None, f"{cause} --profile-column bus, or {whole[0]}")
        kind = next(
            (one for one in ("bus", *whole, "area", "zone") if numbers <= known[one]), "bus"
        )
        notes.append(f"{sheet.source}: columns {listing(names)} are read as {kind} numbers.")
    return {name: name if kind == "bus" else f"{kind} {name}" for name in names}


def _loads(
    sheet: Sheet,
    chosen: dict[str, str],
    values: dict[str, Floats],
    periods: Periods,
    settings: Settings,
) -> Loads:
    columns: dict[str, Floats] = {}
    for name, meaning in chosen.items():
        if meaning in columns:
            raise sheet.error(None, None, f'column "{meaning}" appears twice')
        if len(blank := np.flatnonzero(np.isnan(values[name][periods.order]))):
            raise sheet.error(
                int(periods.order[blank[0]]), name, "has no value, and needs a number"
            )
        columns[meaning] = values[name][periods.order]
        if unit := _UNIT.search(name):
            hours = (periods.step_hours or settings.step_hours or 1.0) if unit[2] else 1.0
            columns[meaning] = columns[meaning] * _MW[unit[1].lower()] / hours
    return Loads(
        sheet.source,
        columns,
        lambda period: sheet.place(int(periods.order[period])),
        periods.step_hours,
        periods.first == 0,
        periods.times,
        periods.days,
        periods.dates,
        periods.gaps,
    )


def _refuse_factors(sheet: Sheet, name: str, values: Floats, case: Case) -> None:
    """Values around 1 under a name of the user's own are more likely factors than MW."""
    if np.abs(values).max() <= min(2, 0.1 * case.bus[:, PD].sum()):
        cause = (
            'these look like factors, and not MW; head the column "scale" or "mw", or add --peak'
        )
        raise sheet.error(None, name, cause)
