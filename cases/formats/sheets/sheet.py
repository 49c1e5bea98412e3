"""Read a table from a text file, a workbook or a DataFrame."""

from __future__ import annotations

import os
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING, Any

from cases.errors import InputError
from cases.formats.sheets.columns import Columns
from cases.formats.sheets.delimited import read_delimited
from cases.formats.sheets.frames import read_frame
from cases.formats.sheets.header import Others, Schema
from cases.formats.sheets.timeline import Timeline, read_timeline
from cases.formats.sheets.workbook import read_workbook

if TYPE_CHECKING:
    import pandas as pd


@dataclass(frozen=True)
class Excerpt:
    """Stands for a part of a table, which `cut` picks once a reader has named the columns."""

    table: Any
    cut: Callable[[Sheet, list[str]], Sheet]


def read_sheet(
    source: str | os.PathLike[str] | pd.DataFrame | Excerpt,
    name: str,
    *,
    required: Sequence[str] = (),
    optional: Sequence[str] = (),
    others: Others = "refuse",
    notes: list[str] | None = None,
) -> Sheet:
    """Read the table `name` from a text file, a workbook or a DataFrame.

    Besides the `required` and `optional` columns, `others` may admit those headed by a whole
    number ("numbers") or by anything ("names"); "any" finds the header from the values below it.
    With `notes`, a column of remarks is passed over and noted there.
    """
    if isinstance(source, Excerpt):
        names: dict[str, Any] = {"required": required, "optional": optional, "others": others}
        whole = read_sheet(source.table, name, **names, notes=notes)
        return source.cut(whole, [] if notes is None else notes)
    schema = Schema(tuple(required), tuple(optional), others)
    if not isinstance(source, str | os.PathLike):
        return Sheet(read_frame(source, name, schema), schema, notes)
    path = Path(source)
    if path.suffix.lower() in (".xlsx", ".xlsm"):
        return Sheet(read_workbook(path, name, schema), schema, notes)
    if path.suffix.lower() in (".xls", ".xlsb", ".ods", ".numbers", ".parquet", ".gz", ".zip"):
        raise InputError(f"{path.name}: cannot read {path.suffix} files; save it as .csv or .xlsx")
    return Sheet(read_delimited(path, schema), schema, notes)


class Sheet(Columns):
    """A table's columns, and the periods that its rows stand for."""

    def timeline(self, index: str = "hour") -> Timeline:
        """The periods of a table with one row for each: by `index`, `time` or row order."""
        return read_timeline(self, index)
