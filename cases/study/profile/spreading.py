"""From a profile's columns to the load at each bus.

The narrowest column goes first: a bus, then areas and zones by their number of loads, then `mw`.
Each takes the buses that are still free, and multiplies their PD and QD by

    (its MW - the MW that narrower columns put within it) / (their PD in the case),

so that every column holds as a total. `scale` multiplies whatever is left.
"""

from dataclasses import dataclass

import numpy as np
from pypower.idx_bus import BUS_AREA, PD, QD, ZONE

from cases.arrays import Bools, Floats, Ints
from cases.errors import InputError, listing
from cases.formats.case import Case
from cases.study.network import Buses
from cases.study.profile.loads import Loads
from cases.study.references import why_unsupplied

GROUPS = {"zone": ZONE, "area": BUS_AREA}
_ROUNDING = 1e-9  # of a total
_PUBLISHED_ROUNDING = 1e-3  # an operator's total and its parts are rounded one by one


@dataclass(frozen=True)
class Spread:
    p_mw: Floats
    """Each bus's load in the case."""
    q_mvar: Floats
    named: Ints
    """The buses that have a column, and `named_mw` by (period, named bus)."""
    named_mw: Floats
    part: Ints
    """Each bus's column of `factors`, which is (period, part). Part 0 follows `scale`."""
    factors: Floats
    q_scale: Floats | None

    @property
    def q_per_p(self) -> Floats:
        return power_ratio(self.p_mw, self.q_mvar)

    def total_mw(self, within: Bools) -> Floats:
        shared = np.where(within, self.p_mw, 0)
        shared[self.named] = 0
        by_part = np.bincount(self.part, shared, self.factors.shape[1])
        return self.factors @ by_part + self.named_mw[:, within[self.named]].sum(axis=1)

    def at_buses(self) -> tuple[Floats, Floats]:
        """MW and MVAr by (period, bus)."""
        factors = np.ascontiguousarray(self.factors[:, self.part])
        load_mw, load_mvar = factors * self.p_mw, factors * self.q_mvar
        load_mw[:, self.named] = self.named_mw
        follows = self.p_mw[self.named] != 0
        buses = self.named[follows]
        load_mvar[:, buses] = self.named_mw[:, follows] * self.q_per_p[buses]
        return load_mw, load_mvar if self.q_scale is None else self.q_scale[:, None] * self.q_mvar


def power_ratio(p_mw: Floats, q_mvar: Floats) -> Floats:
    return np.divide(q_mvar, p_mw, out=np.zeros(len(p_mw)), where=p_mw != 0)


def spread(loads: Loads, case: Case, buses: Buses, notes: list[str]) -> Spread:
    columns, p_mw = loads.columns, case.bus[buses.rows, PD]
    if "scale" in columns and "mw" in columns:
        raise InputError(f'{loads.source}: "scale" and "mw" both set the whole load; keep one')
    for name in ("scale", "q_scale"):
        if name in columns:
            loads.require(columns[name] >= 0, name, "must not be negative")
    groups = _groups(loads, case, buses)
    named, named_mw = _bus_columns(loads, case, buses)
    part, factors = np.zeros(len(buses), dtype=np.int64), np.zeros((len(loads), 1 + len(groups)))
    q_mvar = case.bus[buses.rows, QD]
    result = Spread(p_mw, q_mvar, named, named_mw, part, factors, columns.get("q_scale"))
    is_named = np.isin(np.arange(len(buses)), named)

    # The factors are filled in as they are found, so `total_mw` counts only narrower columns.
    for number, (name, within) in enumerate(groups.items(), start=1):
        free = within & (part == 0)
        free_mw, narrower_mw = p_mw[free & ~is_named], result.total_mw(within)
        left_mw = columns[name] - narrower_mw
        left_mw[np.abs(left_mw) <= _ROUNDING * np.abs(narrower_mw)] = 0
        is_shared = (within & (is_named | ((part > 0) & (p_mw != 0)))).any()
        if abs(free_mw.sum()) > _ROUNDING * np.abs(free_mw).sum():
            part[free], factors[:, number] = number, left_mw / free_mw.sum()
            cause = "is less than its narrower columns add up to" if is_shared else _TURNS
            loads.require(factors[:, number] >= 0, name, cause if free_mw.sum() > 0 else _TURNS)
        elif not is_shared or free_mw.any():
            why = "its loads in the case add up to 0" if free_mw.any() else "it has no load"
            loads.require(left_mw == 0, name, f"MW cannot be shared out, as {why}; use bus columns")
        elif (np.abs(left_mw) > _PUBLISHED_ROUNDING * np.abs(columns[name])).any():
            notes.append(
                f'{loads.source}: column "{name}" is not used, since narrower columns cover all of '
                f"its load. They differ from it by up to {np.abs(left_mw).max():.4g} MW."
            )
    factors[:, 0] = columns.get("scale", 1.0)
    untouched = (part == 0) & ~is_named & (p_mw != 0)
    if groups and "scale" not in columns and untouched.any():
        notes.append(
            f"{loads.source}: no column covers bus {listing(buses.numbers[untouched], 5)}, so "
            f"{p_mw[untouched].sum():,.6g} MW of load stays as in the case."
        )
    return result


_TURNS = "has the other sign than its load in the case; use bus columns"


def _groups(loads: Loads, case: Case, buses: Buses) -> dict[str, Bools]:
    """The buses of each column that is a total, narrowest first. On a tie, a zone is narrower."""
    groups = {}
    for kind, column in GROUPS.items():
        for name in sorted(name for name in loads.columns if name.startswith(kind)):
            number = float(name.split()[1])
            if number not in case.bus[:, column]:
                known = listing(f"{n:.15g}" for n in np.unique(case.bus[:, column]))
                cause = f"the case has no {name}; its {kind}s are {known}"
                raise InputError(f'{loads.source}, column "{name}": {cause}')
            groups[name] = case.bus[buses.rows, column] == number
    loaded = case.bus[buses.rows, PD] != 0
    groups = dict(sorted(groups.items(), key=lambda group: int((group[1] & loaded).sum())))
    return groups | ({"mw": np.ones(len(buses), dtype=bool)} if "mw" in loads.columns else {})


def _bus_columns(loads: Loads, case: Case, buses: Buses) -> tuple[Ints, Floats]:
    names = [name for name in loads.columns if name.isdecimal()]
    rows = case.bus_rows(np.array([float(name) for name in names]))
    for name, row in zip(names, rows):
        if row < 0:
            kinds = [kind for kind, at in GROUPS.items() if float(name) in case.bus[:, at]]
            hint = f'; for that {kinds[-1]}, head the column "{kinds[-1]} {name}"' if kinds else ""
            raise InputError(f'{loads.source}, column "{name}": the case has no bus {name}{hint}')
        if buses.index_of_row[row] < 0:
            loads.require(loads.columns[name] == 0, name, f"is load on {why_unsupplied(case, row)}")
    index = buses.index_of_row[rows]
    live = [loads.columns[name] for name, bus in zip(names, index) if bus >= 0]
    return index[index >= 0], np.column_stack(live) if live else np.zeros((len(loads), 0))
