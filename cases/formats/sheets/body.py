"""Where the data begins in a table whose column names are not known beforehand."""

import re
from collections import Counter
from collections.abc import Callable, Iterable, Sequence
from itertools import islice

from cases.formats.sheets.grid import Cell, Row, as_text, is_empty
from cases.formats.sheets.kinds import Kind, kind_of

_ROWS, _CELLS = 120, 60
_UNIT = re.compile(r"[\[(]?(?:[kmg]wh?|%|number)[\])]?", re.IGNORECASE)
_BRACKETED = re.compile(r"\[.*\]|\(.*\)")


def _head(rows: Iterable[Row]) -> list[tuple[Row, tuple[Kind, ...]]]:
    filled = islice((row for row in rows if not is_empty(row[1])), _ROWS)
    return [(row, tuple(map(kind_of, row[1][:_CELLS]))) for row in filled]


def count_values(rows: Iterable[Row]) -> int:
    """The numbers and times in the first rows that have a number: most with the right separator."""
    shapes = (kinds for _, kinds in _head(rows) if "number" in kinds)
    return sum(kinds.count("number") + kinds.count("time") for kinds in shapes)


def header_above_data(rows: Iterable[Row], score: Callable[[Sequence[Cell]], int]) -> Row | None:
    """The names above the first row of data, numbered as the last row that is not data.

    `score` counts a row's known names. None if no row holds a number.
    """
    head = _head(rows)
    shapes = Counter(kinds for _, kinds in reversed(head) if "number" in kinds)
    if not shapes:
        return None
    shape = shapes.most_common(1)[0][0]
    start = next(k for k, (_, kinds) in enumerate(head) if kinds == shape)
    lead = shape.index("time" if "time" in shape else "number")

    width = len(shape) - [kind != "blank" for kind in shape][::-1].index(True)

    def is_data(k: int) -> bool:
        """A damaged first row must be reported, and not be taken for the header."""
        (_, cells), kinds = head[k]
        if score(cells):
            return False
        wide_above = [above for (_, above), _ in head[:k] if len(above) >= width]
        if len(cells) < width or "number" in kinds:
            below_a_header = any(map(score, wide_above)) or (len(cells) < width and wide_above)
            starts_as_data = re.match(r"[-:.]?\d", as_text(cells[min(lead, len(cells) - 1)]))
            return bool(below_a_header or (starts_as_data and len(cells) >= width))
        return kinds[lead] == shape[lead] or set(kinds) == {"blank"}

    while start and is_data(start - 1):
        start -= 1
    if start and "time" in shape and set(head[start][1]) == {"blank"}:
        return head[start][0][0], head[start - 1][0][1]  # dashes in place of units
    if not start:
        number, first = head[0][0]
        unnamed = [f"column {k + 1}" for k in range(len(first))]
        return (number - 1, unnamed) if "time" in shape else (number, first)
    number, names = head[start - 1][0]
    if start > 1 and _holds_units(names, above := head[start - 2][0][1], shape):
        units = [*map(as_text, names), *[""] * len(above)]
        names = [
            f"{as_text(name)} [{unit.strip('[]()')}]" if _UNIT.fullmatch(unit) else name
            for name, unit in zip(above, units)
        ]
    return number, names


def _holds_units(cells: Sequence[Cell], above: Sequence[Cell], shape: Sequence[Kind]) -> bool:
    """Whether a row such as `,MW,MW` only adds units to the names above it."""
    units, names = (
        [*map(as_text, row), *[""] * len(shape)][: len(shape)] for row in (cells, above)
    )
    has_unit = any(map(_UNIT.fullmatch, units)) or any(map(_BRACKETED.fullmatch, units))
    if not has_unit or names.count("") > units.count(""):
        return False
    cannot_name = "" in units or len(set(units)) < len(units) or units[0][0] in "[("
    return cannot_name or any(unit == name for unit, name in zip(units, names))
