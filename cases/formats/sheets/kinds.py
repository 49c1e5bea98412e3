"""What a cell or a column holds, judged by its values alone."""

from collections import Counter
from collections.abc import Sequence
from typing import Literal

from cases.formats.sheets.grid import Cell, as_text
from cases.formats.sheets.numerals import is_number
from cases.formats.sheets.timestamps import is_time

Kind = Literal["blank", "number", "time", "word"]

_NO_VALUE = {"", "-", "--", "–", "n/a", "#n/a", "n/e", "na", "nan", "nd", "null", "none"}
_SAMPLE = 60


def has_no_value(cell: Cell) -> bool:
    """Whether it is blank, or one of the marks that downloads put in place of a value."""
    return as_text(cell).lower() in _NO_VALUE


def kind_of(cell: Cell) -> Kind:
    text = as_text(cell)
    if has_no_value(text):
        return "blank"
    if is_number(text):
        return "number"
    return "time" if is_time(text) else "word"


def column_kind(cells: Sequence[Cell]) -> Kind:
    """That of most of its values, so that one bad cell is reported and does not hide a column."""
    filled = [cell for cell in cells if not has_no_value(cell)]
    counts = Counter(map(kind_of, filled[:: len(filled) // _SAMPLE + 1]))
    kinds: tuple[Kind, ...] = ("number", "time", "word")
    return max(kinds, key=counts.__getitem__) if filled else "blank"
