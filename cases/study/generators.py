"""Everything that injects power at a price: units, dispatchable loads and DC-line terminals.

As in MATPOWER, a DC line is a pair of injections tied by its losses:

    P_to + (1 - loss_share)·P_from = -loss_mw        P_from is minus the power that it takes
"""

from dataclasses import dataclass

import numpy as np
from pypower import idx_gen as GEN
from pypower.idx_cost import MODEL, POLYNOMIAL, SHUTDOWN, STARTUP
from pypower.idx_dcline import c as DCLINE

from cases.arrays import Bools, Floats, Ints
from cases.errors import InputError, listing
from cases.formats.case import Case
from cases.study.costs import Costs, build_costs
from cases.study.network import Buses


@dataclass(frozen=True)
class DcLines:
    rows: Ints
    from_terminal: Ints
    """Positions among the `Generators`."""
    to_terminal: Ints
    loss_mw: Floats
    loss_share: Floats


@dataclass(frozen=True)
class CapabilityCurve:
    """One sloping side of MATPOWER's trapezoid: p_weight·P + q_weight·Q ≤ limit_mva."""

    units: Ints
    p_weight: Floats
    q_weight: Floats
    limit_mva: Floats
    """By unit or, under a schedule, by (period, unit)."""


@dataclass(frozen=True)
class Generators:
    """The running units in the case's order, then the DC lines' from and to terminals."""

    rows: Ints
    """The case row of each unit, from 0. The terminals, which come last, have none."""
    bus: Ints
    p_min_mw: Floats
    """(period, unit), as are the other limits and `rating_mw`."""
    p_max_mw: Floats
    rating_mw: Floats
    """PMAX as the unit's size: that stays while it is held at PMIN to start or to stop."""
    q_min_mvar: Floats
    q_max_mvar: Floats
    p_start_mw: Floats
    q_start_mvar: Floats
    q_per_p: Floats
    """Q/P of a dispatchable load at constant power factor; NaN where Q is free."""
    upper_curve: CapabilityCurve
    lower_curve: CapabilityCurve
    costs: Costs
    q_costs: Costs | None
    startup_cost: Floats
    shutdown_cost: Floats
    has_availability: Bools
    is_fixed: Bools
    """A pandapower net's static generator or store that is held at its output."""
    dc_lines: DcLines

    def __len__(self) -> int:
        return len(self.bus)

    @property
    def is_terminal(self) -> Bools:
        return np.arange(len(self)) >= len(self.rows)

    @property
    def is_committed(self) -> Bools:
        """False for what is always on: wind and sun, dispatchable loads, condensers, DC lines."""
        gives = (self.p_min_mw[0] >= 0) & (self.p_max_mw[0] > 0)
        return gives & ~self.has_availability & ~self.is_terminal & ~self.is_fixed

    @property
    def typical_price(self) -> float:
        """The median marginal cost at mid output, among the units that have one: a scale."""
        ends = np.nan_to_num([self.p_min_mw, self.p_max_mw], posinf=0, neginf=0)
        marginal = np.abs(self.costs.marginal(ends.mean(axis=0))[1])
        marginal = marginal[marginal > 1e-3 * marginal.mean()]
        return float(np.median(marginal)) if len(marginal) else 1.0

    @property
    def is_rated(self) -> Bools:
        """(period, unit): a true generator, whose PMAX can stand for its size."""
        return (self.rating_mw > 0) & np.isfinite(self.rating_mw) & ~self.is_terminal


def build_generators(
    case: Case, buses: Buses, periods: int, offered: Bools, notes: list[str]
) -> Generators:
    """`offered` marks the case's rows that have an offer in every period, and need no gencost."""
    at = buses.index_of_row[case.bus_rows(case.gen[:, GEN.GEN_BUS])]
    rows = np.flatnonzero((case.gen[:, GEN.GEN_STATUS] > 0) & (at >= 0))
    gen = case.gen[rows]
    for low, high, name in ((GEN.PMIN, GEN.PMAX, "P"), (GEN.QMIN, GEN.QMAX, "Q")):
        ok = (gen[:, low] <= gen[:, high]) & (gen[:, low] < np.inf) & (gen[:, high] > -np.inf)
        case.require("gen", ok, f"{name}MIN is above {name}MAX", rows)
    dc_lines, terminals = _dc_lines(case, buses, len(rows))
    every = np.concatenate([gen, terminals])
    p_rows, q_rows = _cost_rows(case, rows, dc_lines, offered)
    mirrored = np.isin(np.arange(len(every)), dc_lines.from_terminal)

    def costs(matrix: Floats, first_row: int) -> Costs:
        def error(unit: int, cause: str) -> InputError:
            if unit >= len(rows):
                return case.error("dclinecost", dc_lines.rows[unit - len(rows)], cause)
            return case.error("gencost", first_row + rows[unit], f"gen {rows[unit] + 1}: {cause}")

        return build_costs(matrix, mirrored, periods, error)

    def hourly(column: int) -> Floats:
        return np.broadcast_to(every[:, column], (periods, len(every)))

    upper_curve, lower_curve = _trapezoid(case, rows)
    return Generators(
        rows=rows,
        bus=buses.index_of_row[case.bus_rows(every[:, GEN.GEN_BUS])],
        p_min_mw=hourly(GEN.PMIN),
        p_max_mw=hourly(GEN.PMAX),
        rating_mw=hourly(GEN.PMAX),
        q_min_mvar=hourly(GEN.QMIN),
        q_max_mvar=hourly(GEN.QMAX),
        p_start_mw=every[:, GEN.PG],
        q_start_mvar=every[:, GEN.QG],
        q_per_p=np.r_[_power_factors(gen, rows, notes), np.full(len(terminals), np.nan)],
        upper_curve=upper_curve,
        lower_curve=lower_curve,
        costs=costs(p_rows, 0),
        q_costs=None if q_rows is None else costs(q_rows, len(case.gen)),
        startup_cost=p_rows[:, STARTUP],
        shutdown_cost=p_rows[:, SHUTDOWN],
        has_availability=np.zeros(len(every), dtype=bool),
        is_fixed=np.r_[_fixed(case, rows), np.zeros(len(terminals), dtype=bool)],
        dc_lines=dc_lines,
    )


def _fixed(case: Case, rows: Ints) -> Bools:
    element = case.labels("gen_element", len(case.gen))
    if element is None:
        return np.zeros(len(rows), dtype=bool)
    held = case.gen[rows, GEN.PMIN] == case.gen[rows, GEN.PMAX]
    return held & ((element[rows] == "storage") | (element[rows] == "sgen"))


def _cost_rows(
    case: Case, rows: Ints, dc_lines: DcLines, offered: Bools
) -> tuple[Floats, Floats | None]:
    """A gencost row for each unit and terminal: for P, and for Q if the case prices it."""
    gencost, count = case.gencost, len(case.gen)
    if gencost is None and offered[rows].any() and not offered[rows].all():
        raise InputError(
            f"{case.source}: the case has no costs, and the offers table lacks gen "
            f"{listing(rows[~offered[rows]] + 1)} in some or all periods"
        )
    if gencost is None and not offered[rows].all():
        raise InputError(
            f"{case.source}: the case has no costs. Add mpc.gencost with one row per generator, "
            "such as [2 0 0 3 a b c] for a·P² + b·P + c, or give an offers table (gen, a, b)"
        )
    if gencost is not None and len(gencost) not in (count, 2 * count):
        raise InputError(
            f"{case.source}: gencost has {len(gencost)} rows for {count} generators; it needs one "
            "row each, or two to price reactive power"
        )
    if case.dclinecost is not None and len(case.dclinecost) != len(case.dcline):
        raise InputError(f"{case.source}: dclinecost needs one row for each DC line")
    width = max([4, *(m.shape[1] for m in (gencost, case.dclinecost) if m is not None)])
    real = np.zeros((len(rows) + 2 * len(dc_lines.rows), width))
    real[:, MODEL] = POLYNOMIAL
    reactive = real.copy()
    if case.dclinecost is not None:
        real[dc_lines.from_terminal, : case.dclinecost.shape[1]] = case.dclinecost[dc_lines.rows]
    if gencost is None:
        return real, None
    real[: len(rows), : gencost.shape[1]] = gencost[rows]
    if len(gencost) == count:
        return real, None
    reactive[: len(rows), : gencost.shape[1]] = gencost[count + rows]
    return real, reactive


def _dc_lines(case: Case, buses: Buses, first: int) -> tuple[DcLines, Floats]:
    """The lines in service, and a `gen` row for each of their terminals."""
    live = (buses.index_of_row[case.bus_rows(case.dcline[:, :2])] >= 0).all(axis=1)
    rows = np.flatnonzero((case.dcline[:, DCLINE["BR_STATUS"]] > 0) & live)
    line = {name: case.dcline[rows, k] for name, k in DCLINE.items() if k < case.dcline.shape[1]}
    for low, high in (("PMIN", "PMAX"), ("QMINF", "QMAXF"), ("QMINT", "QMAXT")):
        case.require("dcline", line[low] <= line[high], f"{low} is above {high}", rows)
    sending, receiving = np.zeros((2, len(rows), case.gen.shape[1]))
    for end, side in ((sending, "F"), (receiving, "T")):
        end[:, GEN.GEN_BUS] = line[f"{side}_BUS"]
        end[:, GEN.QMIN], end[:, GEN.QMAX] = line[f"QMIN{side}"], line[f"QMAX{side}"]
    # A limit on forward flow holds at the from end, and one on reverse flow at the to end.
    low, high = line["PMIN"], line["PMAX"]
    sending[:, GEN.PMIN] = np.where(high >= 0, -high, -np.inf)
    sending[:, GEN.PMAX] = np.where(low >= 0, -low, np.inf)
    receiving[:, GEN.PMIN] = np.where(low < 0, low, -np.inf)
    receiving[:, GEN.PMAX] = np.where(high < 0, high, np.inf)
    sending[:, GEN.PG], receiving[:, GEN.PG] = -line["PF"], line["PT"]
    at = first + np.arange(len(rows))
    lines = DcLines(rows, at, at + len(rows), line["LOSS0"], line["LOSS1"])
    return lines, np.concatenate([sending, receiving])


def _power_factors(gen: Floats, rows: Ints, notes: list[str]) -> Floats:
    """Tie Q to P for the dispatchable loads that MATPOWER would accept."""
    q_min, q_max = gen[:, GEN.QMIN], gen[:, GEN.QMAX]
    load = (gen[:, GEN.PMIN] < 0) & (gen[:, GEN.PMAX] == 0) & ((q_min != 0) | (q_max != 0))
    with np.errstate(all="ignore"):
        ratio = np.where(q_min == 0, q_max, q_min) / gen[:, GEN.PMIN]
        consistent = np.abs(gen[:, GEN.QG] - ratio * gen[:, GEN.PG]) <= 1e-4
    tied = load & ((q_min == 0) | (q_max == 0)) & consistent
    if (load & ~tied).any():
        notes.append(
            f"Gen {listing(rows[load & ~tied] + 1)}: consumes only, but its Q limits, PG and QG "
            "give no single power factor, so Q is free within its limits."
        )
    return np.where(tied, ratio, np.nan)


def _trapezoid(case: Case, rows: Ints) -> tuple[CapabilityCurve, CapabilityCurve]:
    """The sides that cut a corner off the unit's P-Q box."""
    gen = case.gen[rows]
    corners = gen[:, [GEN.QMAX, GEN.QC1MIN, GEN.QC1MAX, GEN.QC2MIN, GEN.QC2MAX]]
    fixed_q = (corners == gen[:, [GEN.QMIN]]).all(axis=1)
    units = np.flatnonzero(gen[:, [GEN.PC1, GEN.PC2]].any(axis=1) & ~fixed_q)
    gen = gen[units]
    p1, p2 = gen[:, GEN.PC1], gen[:, GEN.PC2]
    case.require("gen", p1 < p2, "the capability curve needs PC1 below PC2", rows[units])
    room = (gen[:, GEN.QC1MAX] > gen[:, GEN.QC1MIN]) | (gen[:, GEN.QC2MAX] > gen[:, GEN.QC2MIN])
    case.require("gen", room, "the capability curve leaves no room for Q", rows[units])

    def side(sign: int, at_p1: int, at_p2: int, box: int) -> CapabilityCurve:
        q1, q2 = gen[:, at_p1], gen[:, at_p2]
        length = np.hypot(q2 - q1, p2 - p1)
        p_weight, q_weight = sign * (q1 - q2) / length, sign * (p2 - p1) / length
        limit = p_weight * p1 + q_weight * q1
        farthest_p = np.select([p_weight > 0, p_weight < 0], [gen[:, GEN.PMAX], gen[:, GEN.PMIN]])
        cuts = p_weight * farthest_p + q_weight * gen[:, box] > limit
        return CapabilityCurve(units[cuts], p_weight[cuts], q_weight[cuts], limit[cuts])

    return side(1, GEN.QC1MAX, GEN.QC2MAX, GEN.QMAX), side(-1, GEN.QC1MIN, GEN.QC2MIN, GEN.QMIN)
