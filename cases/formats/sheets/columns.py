"""A table with named columns, which gives typed values or says where it is wrong."""

from functools import cached_property

import numpy as np

from cases.arrays import Bools, Floats, Ints
from cases.errors import InputError
from cases.formats.sheets.grid import Grid, as_text, quoted
from cases.formats.sheets.header import Schema, name_columns
from cases.formats.sheets.numerals import Marks, decimal_marks, plain_numbers, to_number
from cases.formats.sheets.stored import restore

_FLAGS = {
    **dict.fromkeys(("1", "1.0", "1,0", "true", "yes", "t", "y"), True),
    **dict.fromkeys(("0", "0.0", "0,0", "false", "no", "f", "n"), False),
}


class Columns:
    """A table's data rows. A `row` counts them from 0; messages give the file's own number."""

    def __init__(self, grid: Grid, schema: Schema) -> None:
        self._grid = grid
        self._positions = name_columns(grid, schema)
        self.source = grid.source
        self.columns = tuple(self._positions)
        self.other_columns = tuple(name for name in self.columns if name not in schema.known)

    def __len__(self) -> int:
        return len(self._grid.row_numbers)

    def __contains__(self, column: object) -> bool:
        return column in self._positions

    def numbers(self, column: str, default: float | None = None) -> Floats:
        """Finite numbers. A blank or an absent column gives `default`, if there is one."""
        if column not in self and default is not None:
            return np.full(len(self), default, dtype=float)
        position = self._position(column)
        if position in self._grid.parsed:
            return self._grid.parsed[position].copy()
        cells = self._grid.cells(position)
        if self._points_only and (plain := plain_numbers(cells)) is not None:
            return plain
        values: dict[str | float, float] = {}
        for cell in dict.fromkeys(cells):
            text = as_text(cell)
            try:
                if isinstance(cell, float) and np.isfinite(cell):
                    values[cell] = cell
                elif text:
                    values[cell] = to_number(text, self._grid.separator, lambda: self._marks)
                elif default is None:
                    raise self.error(cells.index(cell), column, "is blank, and needs a number")
                else:
                    values[cell] = default
            except InputError:
                raise
            except ValueError as cause:
                raise self.error(cells.index(cell), column, f"{quoted(text)} {cause}") from None
        return np.array([values[cell] for cell in cells], dtype=float)

    def integers(self, column: str, default: int | None = None) -> Ints:
        values = self.numbers(column, default)
        self.require(values == np.round(values), column, "is not a whole number")
        self.require(np.abs(values) < 2**53, column, "is too large")
        return values.astype(np.int64)

    def flags(self, column: str, default: bool = False) -> Bools:
        flags = [_FLAGS.get(text.lower()) for text in self.text(column, str(default))]
        known = np.array([flag is not None for flag in flags], dtype=bool)
        self.require(known, column, "is not one of 1, 0, true, false, yes and no")
        return np.array(flags, dtype=bool)

    def text(self, column: str, default: str | None = None) -> list[str]:
        if column not in self and default is not None:
            return [default] * len(self)
        texts = [restore(as_text(cell)) for cell in self._grid.cells(self._position(column))]
        if default is None and "" in texts:
            raise self.error(texts.index(""), column, "is blank")
        return [text or default or "" for text in texts]

    def error(self, row: int | None, column: str | None, cause: str) -> InputError:
        place = self.source
        if row is not None:
            place += f", row {self._grid.row_numbers[row]}"
        if column is not None:
            place += f', column "{column}"'
        return InputError(f"{place}: {cause}")

    def require(self, ok: Bools, column: str | None, cause: str) -> None:
        """Raise an error that quotes the cell of the first row that is not `ok`."""
        if np.all(ok):
            return
        row = int(np.argmin(ok))
        if column is not None and column in self:
            text = self.text(column, "")[row][:60]
            if not text:
                text = "a blank"
            elif text.strip("0123456789+-.,eE"):
                text = quoted(text)
            cause = f"{text} {cause}"
        raise self.error(row, column, cause)

    def _position(self, column: str) -> int:
        if column not in self:
            raise self.error(None, None, f'column "{column}" is missing')
        return self._positions[column]

    @cached_property
    def _points_only(self) -> bool:
        """Whether nothing suggests decimal commas, so that `1.234` needs no second thought."""
        grid = self._grid
        unparsed = (j for j in self._positions.values() if j not in grid.parsed)
        texts = ("".join(map(str, grid.cells(j))) for j in unparsed)
        return grid.separator != ";" and not any("," in text for text in texts)

    @cached_property
    def _marks(self) -> Marks:
        if self._points_only:
            return Marks({"."}, set())
        grid = self._grid
        return decimal_marks(cell for j in self._positions.values() for cell in grid.cells(j))
