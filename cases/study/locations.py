"""Where the buses lie: from the `locations` table, or else the case's field `bus_xy`."""

from pathlib import Path

import numpy as np
import pandas as pd

from cases.arrays import Floats
from cases.errors import listing
from cases.formats.case import Case
from cases.formats.sheets import read_sheet


def read_locations(
    source: Path | pd.DataFrame | None, case: Case, notes: list[str]
) -> tuple[Floats, pd.DataFrame | None]:
    """(row of the case, 2), with NaN for a bus that has no place."""
    xy = np.full((len(case.bus), 2), np.nan)
    if source is None:
        given = np.asarray(case.extras.get("bus_xy", xy))
        if given.shape != xy.shape or given.dtype.kind not in "fi":
            notes.append("The case's bus_xy is not two numbers for each bus, so no map uses it.")
            return xy, None
        return np.where(np.isfinite(given).all(axis=1, keepdims=True), given, np.nan), None
    sheet = read_sheet(source, "locations", required=("bus", "x", "y"), notes=notes)
    numbers = sheet.integers("bus")
    rows = case.bus_rows(numbers)
    sheet.require(rows >= 0, "bus", "is not a bus of the case")
    sheet.require(~pd.Index(rows).duplicated(), "bus", "is listed twice")
    xy[rows] = np.column_stack([sheet.numbers("x"), sheet.numbers("y")])
    if len(missing := case.bus[np.isnan(xy[:, 0]), 0].astype(np.int64)):
        notes.append(f"Bus {listing(missing)}: not in locations, so drawn among its neighbours.")
    return xy, pd.DataFrame({"bus": numbers, "x": xy[rows, 0], "y": xy[rows, 1]})
