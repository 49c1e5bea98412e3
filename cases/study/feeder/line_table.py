"""The `lines` table: a feeder's lines, or limits for those of an OpenDSS circuit."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from cases.errors import InputError
from cases.formats.sheets import Sheet, read_sheet
from cases.study.feeder.devices import phase_name
from cases.study.feeder.network import Line


def row_place(sheet: Sheet, row: int) -> str:
    """`lines.csv, row 3`, for errors that are found after the table has been read."""
    return str(sheet.error(row, None, "")).removesuffix(": ")


def read_phases(sheet: Sheet, column: str) -> list[str]:
    """Each row's phases in their usual order, or "" where the cell is blank."""
    names = [text and phase_name(text) for text in sheet.text(column, "")]
    known = np.array([name is not None for name in names], dtype=bool)
    sheet.require(known, column, "is not one of a, b, c, ab, bc, ca and abc")
    return [name or "" for name in names]


def read_lines(source: Any, notes: list[str]) -> list[Line]:
    sheet = read_sheet(
        source, "lines", required=("from", "to"), optional=("limit_kw", "phases"), notes=notes
    )
    limit_kw = sheet.numbers("limit_kw", np.inf)
    sheet.require(limit_kw > 0, "limit_kw", "must be above 0; leave it blank for no limit")
    rows = zip(
        sheet.text("from"), sheet.text("to"), read_phases(sheet, "phases"), limit_kw.tolist()
    )
    return [Line(*cells, place=row_place(sheet, row)) for row, cells in enumerate(rows)]


def with_limits(circuit: Sequence[Line], given: Sequence[Line]) -> list[Line]:
    """The circuit's lines, with the limits of those `given`."""
    lines = {frozenset((line.from_bus, line.to_bus)): line for line in circuit}
    seen = set()
    for line in given:
        ends = frozenset((line.from_bus.lower(), line.to_bus.lower()))
        where = f"{line.place}: {line.label}"
        if ends not in lines:
            raise InputError(f"{where} is not in the OpenDSS circuit; here the table sets limits")
        if ends in seen:
            raise InputError(f"{where} is listed twice")
        if line.phases not in ("", lines[ends].phases):
            raise InputError(f"{where} has phases {lines[ends].phases} in the OpenDSS circuit")
        seen.add(ends)
        lines[ends] = replace(lines[ends], limit_kw=line.limit_kw)
    return list(lines.values())


def lines_table(lines: Sequence[Line]) -> pd.DataFrame:
    rows = [(line.from_bus, line.to_bus, line.limit_kw, line.phases or None) for line in lines]
    table = pd.DataFrame(rows, columns=["from", "to", "limit_kw", "phases"])
    return table.assign(limit_kw=table["limit_kw"].where(table["limit_kw"] < np.inf))
