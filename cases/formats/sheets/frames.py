"""DataFrames as tables."""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np

from cases.errors import InputError
from cases.formats.sheets.grid import Cell, Grid, as_cell
from cases.formats.sheets.header import Schema

if TYPE_CHECKING:
    import pandas as pd


def read_frame(frame: pd.DataFrame, name: str, schema: Schema) -> Grid:
    """The frame's columns, after those levels of its index that are named or hold times."""
    import pandas as pd

    if isinstance(frame, pd.Series):
        frame = frame.to_frame()
    if not isinstance(frame, pd.DataFrame):
        raise InputError(f"{name}: expected a file or a DataFrame, not {type(frame).__name__}")
    if frame.columns.nlevels > 1:
        raise InputError(f"{name}: the columns have several levels; give each a single name")
    header = [as_cell(label) for label in frame.columns]
    columns = [column for _, column in frame.items()]
    for level in reversed(range(frame.index.nlevels)):
        index = frame.index.get_level_values(level)
        if isinstance(index, pd.PeriodIndex):
            index = index.to_timestamp()
        label = "" if index.name is None else str(index.name)
        if isinstance(index, pd.DatetimeIndex) and not schema.known_name(label):
            label = "time"
        # set_index(..., drop=False) leaves the same values in both places.
        if label and not (label in header and index.equals(pd.Index(columns[header.index(label)]))):
            header.insert(0, label)
            columns.insert(0, index.to_series())
    filled = np.zeros(len(frame), dtype=bool)
    for column in columns:
        filled |= column.notna().to_numpy()
        if filled.all():
            break
    else:
        columns = [column[filled] for column in columns]
    parsed = {}
    for position, column in enumerate(columns):
        if column.dtype.kind in "iuf":
            values = column.to_numpy(dtype=float, na_value=np.nan)
            if np.isfinite(values).all():
                parsed[position] = values

    def cells(position: int) -> list[Cell]:
        column = columns[position]
        return ["" if blank else as_cell(value) for value, blank in zip(column, column.isna())]

    return Grid(name, header, (np.flatnonzero(filled) + 1).tolist(), cells, parsed)
