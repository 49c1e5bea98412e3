"""`poly_cost` and `pwl_cost` as `gencost` rows.

pandapower states a cost against the element's own power, which for a load or a store is what it
takes in. A `gencost` row is against what is injected, so those curves are mirrored. A DC line's
own power is what it takes at its from bus, and a `dclinecost` row is against what it sends.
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
_MIRRORED_BY_RUNOPP = (*_CONSUMERS, "dcline")
FREE, ONE_PER_MWH = [POLYNOMIAL, 0.0, 0, 2, 0, 0], [POLYNOMIAL, 0.0, 0, 2, 1, 0]


def read_curves(net: Any, source: str, notes: list[str]) -> Curves:
    curves: Curves = {}
    unlike, partial, backward = [], [], []

    def own_power(place: str, row: Any, power: str) -> tuple[float, float]:
        """(a, b), where the element's own power is a·P + b."""
        if row.et not in net or row.element not in getattr(net[row.et], "index", ()):
            raise InputError(f"{place}: there is no {row.et} {row.element}")
        if (row.et, int(row.element), power) in curves:
            raise InputError(f"{place}: {row.et} {row.element} has two costs")
        if power not in _POLYNOMIALS:
            raise InputError(f'{place}: power_type must be "p" or "q"')
        if row.et != "dcline":
            return -1 if row.et in _CONSUMERS else 1, 0
        if power == "q":
            raise InputError(f"{place}: a cost on a DC line's reactive power is not supported")
        line = net.dcline.loc[row.element]
        if line["p_mw"] >= 0:
            return 1, 0
        backward.append(row.element)
        return line["loss_percent"] / 100 - 1, line["loss_mw"]

    for row in net.poly_cost.itertuples():
        for power, columns in _POLYNOMIALS.items():
            c2, c1, c0 = (getattr(row, column) for column in columns)
            if not (c2 or c1 or c0):
                continue
            a, b = own_power(f"{source}, poly_cost {row.Index}", row, power)
            terms = c2 * a * a, (2 * c2 * b + c1) * a, (c2 * b + c1) * b + c0
            curves[row.et, int(row.element), power] = [POLYNOMIAL, 0, 0, 3, *terms]
            if row.et in _MIRRORED_BY_RUNOPP and (c2 or c0):
                unlike.append(f"{row.et} {row.element}")
            if len(net.pwl_cost) and (c0 or power == "q"):
                partial.append(f"{row.et} {row.element}")
    for row in net.pwl_cost.itertuples():
        place = f"{source}, pwl_cost {row.Index}"
        points, (a, b) = _points(row.points, place), own_power(place, row, row.power_type)
        points = ((points - [b, 0]) / [a, 1])[:: 1 if a > 0 else -1]
        curve = [PW_LINEAR, 0, 0, len(points), *points.ravel()]
        curves[row.et, int(row.element), row.power_type] = curve
        if row.et in _MIRRORED_BY_RUNOPP and len(points) > 2:
            unlike.append(f"{row.et} {row.element}")
    if (net.pwl_cost["power_type"] == "q").any():
        notes.append(
            "A piecewise-linear cost of reactive power is on the unit that it names. runopp puts "
            "it on the unit before, so its answer may differ."
        )
    if unlike:
        notes.append(
            f"The cost of {listing(unlike)} is read against the power that it takes. runopp "
            "mirrors only the linear part of such a cost, so its answer may differ."
        )
    if partial:
        notes.append(
            f"The constant or reactive cost of {listing(dict.fromkeys(partial))} is counted. "
            "runopp leaves those out when a net also has piecewise-linear costs."
        )
    if backward:
        notes.append(
            f"Dcline {listing(backward)}: runs backwards, and as in runopp its cost is against "
            "p_from_mw, which is then negative. A positive price rewards its flow."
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
