"""The `bus` and `gen` numbers that tables use, checked against the case."""

import numpy as np

from cases.arrays import Ints
from cases.formats.case import Case
from cases.formats.sheets import Sheet
from cases.study.network import Buses


def bus_column(sheet: Sheet, case: Case, buses: Buses) -> Ints:
    """Each row's bus, as its index in the network."""
    rows = case.bus_rows(sheet.integers("bus"))
    sheet.require(rows >= 0, "bus", "is not a bus of the case")
    live = buses.index_of_row[rows] >= 0
    if not live.all():
        sheet.require(live, "bus", f"is {why_unsupplied(case, rows[~live][0])}")
    return buses.index_of_row[rows]


def why_unsupplied(case: Case, row: int) -> str:
    for fused, other in case.fused_rows():
        if fused == row:
            return (
                f"a bus that a closed switch joins to bus {case.bus[other, 0]:.15g}; name that one"
            )
    return "an isolated bus, with no supply"


def gen_column(sheet: Sheet, case: Case) -> Ints:
    """Each row's generator, as its row in the case from 0."""
    numbers = sheet.integers("gen")
    count = len(case.gen)
    sheet.require((numbers >= 1) & (numbers <= count), "gen", f"is not a gen row, 1 to {count}")
    return numbers - 1


def header_numbers(sheet: Sheet) -> Ints:
    """The bus or generator numbers that head a wide table's columns."""
    return np.array([min(int(name), 2**62) for name in sheet.other_columns], dtype=np.int64)
