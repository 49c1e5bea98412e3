"""A table's cells before they have a meaning, whatever they were read from."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from datetime import date, datetime, time, timedelta

import numpy as np

from cases.arrays import Floats
from cases.errors import InputError

# A cell is a float only where its source stores numbers as such. A blank is "".
Cell = str | float
Row = tuple[int, Sequence[Cell]]
FLAGS = {
    **dict.fromkeys(("1", "1.0", "1,0", "true", "yes", "t", "y"), True),
    **dict.fromkeys(("0", "0.0", "0,0", "false", "no", "f", "n"), False),
}


@dataclass(frozen=True)
class Grid:
    source: str
    header: Sequence[Cell]
    row_numbers: Sequence[int]
    cells: Callable[[int], Sequence[Cell]]
    """The cells of the column at a position."""
    parsed: dict[int, Floats] = field(default_factory=dict)
    """Columns already known to hold only finite numbers, by position."""
    separator: str | None = None


def grid_of_rows(
    source: str, header: Sequence[Cell], rows: Sequence[Row], separator: str | None = None
) -> Grid:
    """The grid of numbered rows, less the empty ones. A short row ends in blanks."""
    rows = [row for row in rows if not is_empty(row[1])]
    width = len(header)
    for number, cells in rows:
        if len(cells) > width and not is_empty(cells[width:]):
            hint = "; is a comma also used inside numbers?" if separator == "," else ""
            raise InputError(
                f"{source}, row {number}: has {len(cells)} cells but the header has {width}{hint}"
            )

    def column(position: int) -> list[Cell]:
        return [cells[position] if position < len(cells) else "" for _, cells in rows]

    return Grid(source, header, [number for number, _ in rows], column, separator=separator)


def is_empty(cells: Sequence[Cell]) -> bool:
    return not any(map(as_text, cells))


def as_text(cell: Cell) -> str:
    """A cell as a person would type it."""
    if isinstance(cell, str):
        return cell.strip().strip("\u200b\ufeff")
    return repr(float(cell)).removesuffix(".0")


def quoted(text: str) -> str:
    """A cell's text for a message: short, on one line, and with no control characters."""
    return '"' + "".join(c if c.isprintable() else repr(c)[1:-1] for c in text[:60]) + '"'


def as_cell(value: object) -> Cell:
    """The cell for a value from a workbook or a DataFrame."""
    if value is None:
        return ""
    if isinstance(value, bool | np.bool_):
        return str(value)
    if isinstance(value, float | np.floating):
        return float(value)
    if isinstance(value, datetime) and value.timetuple()[:3] == (1900, 1, 1):
        # Excel's first day: a clock time of 24:00 or later.
        return f"{24 + value.hour}:{value:%M:%S}"
    if isinstance(value, date | time):
        return value.isoformat()
    if isinstance(value, timedelta):
        minutes, seconds = divmod(round(value.total_seconds()), 60)
        return f"{minutes // 60:02}:{minutes % 60:02}:{seconds:02}"
    return str(value)
