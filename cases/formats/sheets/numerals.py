"""Numbers as different countries write them.

`1.234` and `1,234` each have two readings. Other cells of the table may settle which is meant.
"""

import math
import re
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass

import numpy as np

from cases.arrays import Floats
from cases.formats.sheets.grid import Cell

_DECIMAL = re.compile(r"[-+]?(?:[0-9]+(?:([.,])[0-9]*)?|([.,])[0-9]+)(?:[eE][-+]?[0-9]+)?")
_GROUPED = re.compile(
    r"[-+]?[1-9][0-9]{0,2}([., '])(?:[0-9]{2,3}\1)*[0-9]{3}(?:(?!\1)([.,])[0-9]+)?"
)
_TWO_READINGS = re.compile(r"[-+]?[1-9][0-9]{0,2}([.,])[0-9]{3}")
_PLAIN_CHARACTERS = re.compile(r"[-+0-9.eE ]*")
_TYPOGRAPHY = str.maketrans("\u2212\u2013\u00a0\u202f\u2009\u2019", "--   '")


@dataclass(frozen=True)
class Marks:
    """The marks that a table's unambiguous numbers use."""

    decimal: set[str]
    thousands: set[str]


def decimal_marks(cells: Iterable[Cell]) -> Marks:
    marks = Marks(set(), set())
    for cell in set(cells):
        text = cell.strip().translate(_TYPOGRAPHY) if isinstance(cell, str) else ""
        if _TWO_READINGS.fullmatch(text):
            continue
        if match := _DECIMAL.fullmatch(text):
            marks.decimal.update(match[1] or match[2] or "")
        elif match := _GROUPED.fullmatch(text):
            marks.thousands.add(match[1])
            marks.decimal.update(match[2] or "")
    return marks


def is_number(text: str) -> bool:
    """Whether it spells a number, under either decimal mark."""
    text = text.translate(_TYPOGRAPHY).removeprefix("'")
    return bool(_DECIMAL.fullmatch(text) or _GROUPED.fullmatch(text))


def plain_numbers(cells: Sequence[Cell]) -> Floats | None:
    """A column at once, if it holds only finite numbers with decimal points."""
    if not _PLAIN_CHARACTERS.fullmatch("".join(map(str, cells))):
        return None
    try:
        values = np.array(cells, dtype=float)
    except ValueError:
        return None
    return values if np.isfinite(values).all() else None


def to_number(text: str, separator: str | None, marks: Callable[[], Marks]) -> float:
    """The finite number that `text` spells; else a ValueError that says why not."""
    text = text.translate(_TYPOGRAPHY).removeprefix("'")
    if match := _TWO_READINGS.fullmatch(text):
        mark = match[1]
        return float(text.replace(mark, "." if _is_decimal(text, mark, separator, marks()) else ""))
    if _DECIMAL.fullmatch(text):
        value = float(text.replace(",", "."))
    elif match := _GROUPED.fullmatch(text):
        value = float(text.replace(match[1], "").replace(",", "."))
    elif text.endswith("%"):
        raise ValueError("is not a plain number; write a share as a fraction, such as 0.05 for 5%")
    elif text.lower().lstrip("+-") in ("inf", "infinity"):
        value = math.inf
    else:
        raise ValueError("is not a number")
    if not math.isfinite(value):
        raise ValueError("is not a finite number")
    return value


def _is_decimal(text: str, mark: str, separator: str | None, marks: Marks) -> bool:
    if mark in marks.thousands and mark not in marks.decimal:
        return False
    # Semicolons part the cells where the decimal mark is a comma.
    in_use = marks.decimal or {"," if separator == ";" else "."}
    if in_use == {mark} and mark not in marks.thousands:
        return True
    raise ValueError(
        f"is ambiguous: its {'point' if mark == '.' else 'comma'} may mark decimals or thousands; "
        "save the table with decimal points and no thousands separators"
    )
