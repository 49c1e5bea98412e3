"""`poly_cost` and `pwl_cost` as `gencost` rows.

pandapower states a cost against the element's own power, which for a load or a store is what it
takes in. A `gencost` row is against what is injected, so those curves are mirrored.
"""

from typing import Any

import numpy as np
from pypower.idx_cost import POLYNOMIAL, PW_LINEAR

from cases.arrays import Floats
from cases.errors import InputError, listing

Curves = dict[tuple[str, int, str], list[float]]
"""A gencost row by (element, index, "p" or "q")."""

_POLYNOMIALS = {
    "p": ["cp2_eur_per_mw2", "cp1_eur_per_mw", "cp0_eur"],
    "q": ["cq2_eur_per_mvar2", "cq1_eur_per_mvar", "cq0_eur"],
}
_CONSUMERS = ("load", "storage")
FREE, ONE_PER_MWH = [POLYNOMIAL, 0.0, 0, 2, 0, 0], [POLYNOMIAL, 0.0, 0, 2, 1, 0]


def read_curves(net: Any, source: str, notes: list[str]) -> Curves:
    curves: Curves = {}
    unlike = []

    def add(table: str, row: Any, power: str, curve: list[float]) -> None:
        key = row.et, int(row.element), power
        if key in curves:
            raise InputError(f"{source}, {table} {row.Index}: {row.et} {row.element} has two costs")
        if row.et not in net or row.element not in net[row.et].index:
            raise InputError(f"{source}, {table} {row.Index}: there is no {row.et} {row.element}")
        curves[key] = curve

    for row in net.poly_cost.itertuples():
        sign = -1 if row.et in _CONSUMERS else 1
        for power, columns in _POLYNOMIALS.items():
            a, b, c = (getattr(row, column) for column in columns)
            if a or b or c:
                add("poly_cost", row, power, [POLYNOMIAL, 0, 0, 3, a, sign * b, c])
            unlike += [f"{row.et} {row.element}"] * bool(sign < 0 and (a or c))
    for row in net.pwl_cost.itertuples():
        points = _points(row.points, f"{source}, pwl_cost {row.Index}")
        if row.et in _CONSUMERS:
            points = points[::-1] * [-1, 1]
            unlike += [f"{row.et} {row.element}"] * (len(points) > 2)
        add("pwl_cost", row, row.power_type, [PW_LINEAR, 0, 0, len(points), *points.ravel()])
    if unlike:
        notes.append(
            f"The cost of {listing(unlike)} is read against the power that it takes. runopp "
            "mirrors only the linear part of such a cost, so its answer may differ."
        )
    return curves


def stacked(rows: list[list[float]]) -> Floats:
    width = max(map(len, rows))
    return np.array([row + [0.0] * (width - len(row)) for row in rows], dtype=float)


def _points(areas: Any, place: str) -> Floats:
    """(MW, cost) points from [from MW, to MW, slope] areas. The first area's line meets 0."""
    try:
        low, high, slope = np.array(areas, dtype=float).T
    except (TypeError, ValueError):
        raise InputError(f"{place}: points must be a list of [from, to, slope]") from None
    if np.ndim(low) != 1 or (low[1:] != high[:-1]).any():
        raise InputError(f"{place}: each area must begin where the one before it ends")
    cost = low[0] * slope[0] + np.r_[0, np.cumsum((high - low) * slope)]
    return np.column_stack([np.r_[low[0], high], cost])
