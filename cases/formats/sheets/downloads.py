"""A load download as its operator publishes it, brought down to one row for each period."""

import re
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from cases.errors import listing
from cases.formats.sheets.grid import Cell, Grid, quoted
from cases.formats.sheets.header import Schema, column_key
from cases.formats.sheets.kinds import kind_of
from cases.formats.sheets.numerals import is_number
from cases.formats.sheets.sheet import Sheet
from cases.formats.sheets.time_columns import count_of

_MOST_FOOTER_ROWS = 30


def column_called(sheet: Sheet, given: str, flag: str) -> str:
    """The column with this name, or else the only one whose name contains it."""
    key = column_key(given)
    exact = [name for name in sheet.columns if column_key(name) == key]
    matches = exact or [name for name in sheet.columns if key and key in column_key(name)]
    if len(matches) != 1:
        how_many = "several columns" if matches else "no column"
        names = listing(map(quoted, matches or sheet.columns), 20)
        raise sheet.error(
            None, None, f"{flag} {quoted(given)} names {how_many}; give one of {names}"
        )
    return matches[0]


def without_footer(sheet: Sheet, notes: list[str]) -> Sheet:
    """Less the rows of totals or small print at its end: they have no time, or no number."""
    kinds = {name: sheet.kind(name) for name in sheet.columns[:60]}
    lead = next((name for name, kind in kinds.items() if kind == "time"), None)
    end = len(sheet)
    while end > max(len(sheet) - _MOST_FOOTER_ROWS, 1) and len(kinds) > 1:
        last = sheet.rows(np.array([end - 1]))
        cells = {name: last.text(name, "")[0] for name in kinds}
        first = cells[lead or sheet.columns[0]]
        # "Total", "3 lines" or a line of its own. A time that is only mistyped is an error.
        is_words = re.match(r"[^\w:]*[^\W\d]{3}|\d+ [^\W\d]+$", first) and kind_of(first) == "word"
        has_number = any(map(is_number, cells.values()))
        if not (is_words or (lead and not first)) or (has_number and not (lead and is_words)):
            break
        end -= 1
    if end == len(sheet):
        return sheet
    notes.append(f"{sheet.place(end)} and any after it: not data, and left out.")
    return sheet.rows(np.arange(end))


def matching(sheet: Sheet, wanted: Mapping[str, Any]) -> Sheet:
    """The rows in which each of these columns has this value, in any letter case."""
    for given, value in wanted.items():
        name = column_called(sheet, given, "--profile-filter")
        texts = sheet.text(name, "")
        same = {text for text in set(texts) if _plain(text) == _plain(str(value))}
        if not same:
            values = listing(map(quoted, dict.fromkeys(texts)), 20)
            raise sheet.error(None, name, f"no row has {quoted(str(value))}; they have {values}")
        sheet = sheet.rows(np.flatnonzero([text in same for text in texts]))
    return sheet


def _plain(text: str) -> str | float:
    return float(text) if re.fullmatch(r"-?\d+(?:\.\d+)?", text) else text.strip().casefold()


def with_hours_as_rows(sheet: Sheet, notes: list[str]) -> Sheet:
    """A table with a row for each day and a column for each hour, turned into a row an hour."""
    counts = {name: count_of(name.removesuffix(":00")) for name in sheet.other_columns}
    hours = {name: count for name, count in counts.items() if count is not None}
    numbers = list(hours.values())
    if len(hours) not in (24, 25, 48, 50, 96, 100) or numbers[0] > 1 or {*np.diff(numbers)} != {1}:
        return sheet
    rest = {name: sheet.text(name, "") for name in sheet.columns if name not in hours}
    dates = [texts for name, texts in rest.items() if sheet.kind(name) == "time"]
    has_clock = any(
        re.search(r"(?<!\d)(?!0?0:00)\d?\d:\d\d(?<!:00:00)", t) for d in dates for t in d
    )
    others = [name for name in rest if sheet.kind(name) == "number"]
    if not dates or has_clock or any(len(set(rest[name])) < len(sheet) for name in others):
        return sheet  # the numbered columns are buses or areas
    columns: list[Sequence[Cell]] = [[text for text in texts for _ in hours] for texts in dates]
    columns.append([float(number) for number in numbers] * len(sheet))
    values = np.column_stack([sheet.measured(name) for name in hours]).ravel()
    columns.append(["" if np.isnan(value) else value for value in values.tolist()])
    header = [name for name in rest if sheet.kind(name) == "time"] + ["period", "load"]
    first, *_, last = hours
    notes.append(f"{sheet.source}: columns {quoted(first)} to {quoted(last)} are a day's periods.")
    rows = np.repeat(sheet.row_numbers, len(hours)).tolist()
    return Sheet(Grid(sheet.source, header, rows, columns.__getitem__), Schema((), (), "any"))
