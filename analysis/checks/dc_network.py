"""The DC network's side of a result, recomputed with PYPOWER's `makeBdc`."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
from pypower import idx_brch as BR
from pypower.idx_bus import BUS_I, GS
from pypower.makeBdc import makeBdc
from scipy import sparse
from scipy.sparse.linalg import splu

from analysis.checks.condition import Condition, worst
from analysis.checks.elements import Elements
from cases.arrays import Floats
from cases.results.result import Result
from cases.results.tables import hourly
from cases.study import Study
from cases.study.price_reference import reference_weights

# Power is in per unit, and prices are relative to their mean size.
_POWER, _PRICE, _DEGREES = 1e-6, 1e-5, 1e-4


@dataclass(frozen=True)
class _Grid:
    study: Study
    result: Result
    by_angle: sparse.csr_array
    """(branch, bus) MW per radian."""
    flow_mw: Floats
    loss_per_mw: Floats
    """(period, branch): the loss at each end, per MW of flow."""
    level: float
    elements: Elements

    def column(self, table: str, name: str) -> Floats:
        return hourly(self.study, self.result.tables, table, name)

    def at_buses(self, condition: str, residuals: Floats, tolerance: float) -> Condition:
        return worst(condition, residuals, tolerance, "bus", self.study.network.buses.numbers)

    def at_branches(self, condition: str, residuals: Floats, tolerance: float) -> Condition:
        return worst(
            condition, residuals, tolerance, "branch", self.study.network.branches.rows + 1
        )


def conditions(study: Study, result: Result) -> Iterator[Condition]:
    grid = _grid(study, result)
    yield from _flows(grid)
    yield from _limits(grid)
    yield from _prices(grid)


def _grid(study: Study, result: Result) -> _Grid:
    case, buses, branches = study.case, study.network.buses, study.network.branches
    bus, branch = case.bus[buses.rows].copy(), case.branch[branches.rows].copy()
    bus[:, BUS_I] = np.arange(len(bus))
    branch[:, BR.F_BUS], branch[:, BR.T_BUS], branch[:, BR.BR_STATUS] = (
        branches.from_bus,
        branches.to_bus,
        1,
    )
    by_angle, shifted = sparse.csr_array((0, len(bus))), np.zeros(0)
    if len(branch):
        _, by_angle, _, shifted = makeBdc(case.base_mva, bus, branch)
    by_angle = case.base_mva * sparse.csr_array(by_angle)
    angles = np.radians(hourly(study, result.tables, "buses", "va_deg"))
    flow_mw = (by_angle @ angles.T).T + case.base_mva * shifted
    resistance = study.settings.losses * branch[:, BR.BR_R] / case.base_mva
    level = max(1.0, float(np.abs(hourly(study, result.tables, "buses", "lmp_p")).mean()))
    return _Grid(
        study,
        result,
        by_angle,
        flow_mw,
        resistance * flow_mw / 2,
        level,
        Elements(study, result.tables),
    )


def _flows(grid: _Grid) -> Iterator[Condition]:
    study, column, base = grid.study, grid.column, grid.study.case.base_mva
    buses, branches = study.network.buses, study.network.branches
    sent, received = (grid.flow_mw * (grid.loss_per_mw + sign) for sign in (1, -1))
    missed = np.maximum(
        np.abs(sent - column("branches", "p_from_mw")),
        np.abs(received - column("branches", "p_to_mw")),
    )
    yield grid.at_branches("branch flows", missed / base, _POWER)
    leaving = study.at_buses(branches.from_bus, sent) + study.at_buses(branches.to_bus, received)
    taken = column("buses", "load_mw") + study.case.bus[buses.rows, GS]
    supplied = study.at_buses(study.generators.bus, column("generators", "p_mw"))
    supplied += grid.elements.supplied.real
    yield grid.at_buses("power balance", np.abs(supplied - taken - leaving) / base, _POWER)
    turned = np.abs(column("buses", "va_deg") - np.degrees(buses.va_rad)) * buses.is_reference
    yield grid.at_buses("reference angles", turned, _DEGREES)


def _limits(grid: _Grid) -> Iterator[Condition]:
    branches, base = grid.study.network.branches, grid.study.case.base_mva
    angles = grid.column("buses", "va_deg")
    across = angles[:, branches.from_bus] - angles[:, branches.to_bus]
    limit_mw = branches.limit_mva + grid.elements.overload_mva
    sides = {
        "mu_from": (limit_mw - grid.flow_mw, base, _POWER),
        "mu_to": (limit_mw + grid.flow_mw, base, _POWER),
        "mu_angle_max": (np.degrees(branches.angle_max_rad) - across, 1.0, _DEGREES),
        "mu_angle_min": (across - np.degrees(branches.angle_min_rad), 1.0, _DEGREES),
    }
    for name, (slack, unit, tolerance) in sides.items():
        mu = grid.column("branches", name)
        yield grid.at_branches(f"the limit behind {name}", -slack / unit, tolerance)
        idle = np.maximum(np.abs(mu * np.minimum(slack, 1e9)) / base, -mu) / grid.level
        yield grid.at_branches(f"complementarity of {name}", idle, _PRICE)
    both = grid.column("branches", "mu_from") + grid.column("branches", "mu_to")
    missed = np.abs(grid.column("branches", "shadow_price") - both) / grid.level
    yield grid.at_branches("shadow prices", missed, _PRICE)


def _prices(grid: _Grid) -> Iterator[Condition]:
    study, column = grid.study, grid.column
    buses, branches = study.network.buses, study.network.branches
    price, energy = column("buses", "lmp_p"), column("buses", "energy")
    loss, congestion = column("buses", "loss"), column("buses", "congestion")
    mw_per_rad = study.case.base_mva / (branches.x_pu * branches.tap)
    per_rad = np.degrees(column("branches", "mu_angle_max") - column("branches", "mu_angle_min"))
    limits = column("branches", "mu_from") - column("branches", "mu_to") + per_rad / mw_per_rad
    limits += grid.elements.flow_charge * (1 + 2 * grid.loss_per_mw)

    def unexplained(prices: Floats, multipliers: Floats | float) -> Floats:
        """The change in `prices` that would make every free angle stationary."""
        at_from, at_to = prices[:, branches.from_bus], prices[:, branches.to_bus]
        pull = at_from - at_to + 2 * grid.loss_per_mw * (at_from + at_to) + multipliers
        return np.abs(_per_mw(grid, (grid.by_angle.T @ pull.T).T)) / grid.level

    yield grid.at_buses("stationarity in the angles", unexplained(price, limits), _PRICE)
    weights = reference_weights(study, column("buses", "load_mw"))

    def at_reference(values: Floats) -> Floats:
        return study.at_buses(buses.island, weights * values)[:, buses.island]

    for name, missed in {
        "the parts' sum": energy + loss + congestion - price,
        "the energy part": at_reference(price) - energy,
        "the loss part at the reference": at_reference(loss),
    }.items():
        yield grid.at_buses(name, np.abs(missed) / grid.level, _PRICE)
    yield grid.at_buses("the congestion part", unexplained(congestion, limits), _PRICE)


def _per_mw(grid: _Grid, per_rad: Floats) -> Floats:
    """(period, bus) prices on the angles, as prices on the injections."""
    network = grid.study.network
    free, count = np.flatnonzero(~network.buses.is_reference), len(network.branches)
    prices = np.zeros(per_rad.shape)
    if len(free):
        ends = (
            np.tile(np.arange(count), 2),
            np.r_[network.branches.from_bus, network.branches.to_bus],
        )
        across = sparse.csr_array((np.repeat([1.0, -1.0], count), ends), grid.by_angle.shape)
        susceptance = (across.T @ grid.by_angle).tocsr()[free][:, free]
        prices[:, free] = splu(susceptance.tocsc()).solve(per_rad[:, free].T).T
    return prices
