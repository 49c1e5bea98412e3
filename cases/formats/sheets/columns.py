"""A table with named columns, which gives typed values or says where it is wrong."""

import copy
import re
from collections.abc import Sequence
from dataclasses import replace
from functools import cached_property, lru_cache
from typing import Self

import numpy as np

from cases.arrays import Bools, Floats, Ints
from cases.errors import InputError
from cases.formats.sheets.grid import FLAGS, Cell, Grid, as_text, quoted
from cases.formats.sheets.header import Schema, name_columns
from cases.formats.sheets.kinds import Kind, column_kind, has_no_value
from cases.formats.sheets.numerals import Marks, decimal_marks, plain_numbers, to_number
from cases.formats.sheets.stored import restore

_AM_OR_PM = re.compile(r":\d\d ?[AP]M")


class Columns:
    """A table's data rows. A `row` counts them from 0; messages give the file's own number."""

    def __init__(self, grid: Grid, schema: Schema, notes: list[str] | None = None) -> None:
        if schema.others == "any":  # each column is looked at several times
            grid = replace(grid, cells=lru_cache(maxsize=64)(grid.cells))
        self._grid = grid
        self._positions = name_columns(grid, schema, notes)
        self._style = _NumberStyle(grid, tuple(self._positions.values()))
        self.schema = schema
        self.source = grid.source

    @property
    def columns(self) -> tuple[str, ...]:
        return tuple(self._positions)

    @property
    def other_columns(self) -> tuple[str, ...]:
        return tuple(name for name in self._positions if name not in self.schema.known)

    @property
    def row_numbers(self) -> Sequence[int]:
        return self._grid.row_numbers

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
        if self._style.points_only and (plain := plain_numbers(cells)) is not None:
            return plain
        values: dict[str | float, float] = {}
        for cell in dict.fromkeys(cells):
            text = as_text(cell)
            try:
                if isinstance(cell, float) and np.isfinite(cell):
                    values[cell] = cell
                elif text:
                    values[cell] = to_number(text, self._grid.separator, lambda: self._style.marks)
                elif default is None:
                    raise self.error(cells.index(cell), column, "is blank, and needs a number")
                else:
                    values[cell] = default
            except InputError:
                raise
            except ValueError as cause:
                raise self.error(cells.index(cell), column, f"{quoted(text)} {cause}") from None
        return np.array([values[cell] for cell in cells], dtype=float)

    def measured(self, column: str) -> Floats:
        """Numbers, with NaN where a download has a blank or a mark such as `n/a`."""
        if self._position(column) in self._grid.parsed:
            return self.numbers(column)
        cells = self._grid.cells(self._position(column))
        filled = np.flatnonzero([not has_no_value(cell) for cell in cells])
        values = np.full(len(self), np.nan)
        values[filled] = self.rows(filled).numbers(column)
        return values

    def kind(self, column: str) -> Kind:
        position = self._position(column)
        return (
            "number" if position in self._grid.parsed else column_kind(self._grid.cells(position))
        )

    def rows(self, rows: Ints, **changed: Floats | None) -> Self:
        """Only these rows. `changed` gives a column new numbers (NaN for blank), or drops it."""
        grid, picked, part = self._grid, rows.tolist(), copy.copy(self)
        new = {self._positions[k]: v for k, v in changed.items() if k in self and v is not None}

        def cells(position: int) -> list[Cell]:
            if position in new:
                return ["" if np.isnan(value) else float(value) for value in new[position]]
            whole = grid.cells(position)
            return [whole[row] for row in picked]

        part._grid = replace(
            grid,
            row_numbers=[grid.row_numbers[row] for row in picked],
            cells=cells,
            parsed={at: values[rows] for at, values in grid.parsed.items() if at not in new},
        )
        part._positions = {
            k: at for k, at in self._positions.items() if k not in changed or at in new
        }
        return part

    def integers(self, column: str, default: int | None = None) -> Ints:
        values = self.numbers(column, default)
        self.require(values == np.round(values), column, "is not a whole number")
        self.require(np.abs(values) < 2**53, column, "is too large")
        return values.astype(np.int64)

    def flags(self, column: str, default: bool = False) -> Bools:
        flags = [FLAGS.get(text.lower()) for text in self.text(column, str(default))]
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

    def place(self, row: int | None, column: str | None = None) -> str:
        place = self.source
        if row is not None:
            place += f", row {self._grid.row_numbers[row]}"
        return place if column is None else f'{place}, column "{column}"'

    def error(self, row: int | None, column: str | None, cause: str) -> InputError:
        return InputError(f"{self.place(row, column)}: {cause}")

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


class _NumberStyle:
    """How a whole table writes its numbers, whichever of its rows are read."""

    def __init__(self, grid: Grid, positions: tuple[int, ...]) -> None:
        self._grid, self._positions = grid, positions

    @cached_property
    def points_only(self) -> bool:
        """Whether nothing suggests decimal commas, so that `1.234` needs no second thought."""
        grid = self._grid
        unparsed = (j for j in self._positions if j not in grid.parsed)
        texts = ("".join(map(str, grid.cells(j))) for j in unparsed)
        return grid.separator != ";" and not any("," in text for text in texts)

    @cached_property
    def marks(self) -> Marks:
        if self.points_only:
            return Marks({"."}, set())
        grid = self._grid
        cells = [cell for j in self._positions for cell in grid.cells(j)]
        marks = decimal_marks(cells)
        # Those who write AM and PM in a comma-separated file write decimal points too.
        if grid.separator == "," and not marks.decimal and _AM_OR_PM.search(str(cells)):
            marks.thousands.add(",")
        return marks
