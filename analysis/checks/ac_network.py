"""The AC network's conditions, from PYPOWER's admittances and derivatives instead of ours."""

from collections.abc import Iterator

import numpy as np
from pypower import idx_brch as BR
from pypower.dIbr_dV import dIbr_dV
from pypower.dSbr_dV import dSbr_dV
from pypower.dSbus_dV import dSbus_dV
from pypower.idx_bus import BUS_I
from pypower.makeYbus import makeYbus
from scipy.sparse import csr_matrix

from analysis.checks import ac_price_parts
from analysis.checks.condition import Condition, worst
from analysis.checks.tables import COMPLEMENTARITY, FEASIBILITY, STATIONARITY, Limits, Tables
from cases.arrays import Complexes, Floats
from cases.results.result import Result
from cases.study import Study
from cases.study.network import branch_extras


def conditions(study: Study, result: Result) -> Iterator[Condition]:
    table, network = Tables(study, result), study.network
    buses, branches, mva = network.buses, network.branches, network.base_mva
    at_bus, at_branch = ("bus", buses.numbers), ("branch", branches.rows + 1)
    grid = _Admittances(study)
    vm, va = table("buses", "vm_pu"), np.radians(table("buses", "va_deg"))
    voltage = vm * np.exp(1j * va)

    def power(name: str, p: str, q: str) -> Complexes:
        return (table(name, p) + 1j * table(name, q)) / mva

    output = power("generators", "p_mw", "q_mvar")
    p, q = (study.at_buses(study.generators.bus, part) for part in (output.real, output.imag))
    switched_out = 0 * vm
    if study.settings.switch_shunts:
        switched_out = buses.shunt_pu.imag - table("buses", "bs_mvar") / mva
        yield from _shunts(table)
    injected = voltage * (grid.y_bus @ voltage.T).T.conj() + 1j * switched_out * vm**2
    supplied = p + 1j * q + table.elements.supplied / mva
    mismatch = injected - supplied + power("buses", "load_mw", "load_mvar")
    yield worst("power balance", np.abs(mismatch), FEASIBILITY, *at_bus)

    limits, misreported = Limits((study.periods, len(branches))), []
    rating = (branches.limit_mva + table.elements.overload_mva) / mva
    pulls = []
    for end, y_end, bus in (
        ("from", grid.y_from, branches.from_bus),
        ("to", grid.y_to, branches.to_bus),
    ):
        current = (y_end @ voltage.T).T
        flow = voltage[:, bus] * current.conj()
        misreported.append(np.abs(flow - power("branches", f"p_{end}_mw", f"q_{end}_mvar")))
        limited = {"S": flow, "P": flow.real, "I": current}[network.flow_limit]
        mu = table("branches", f"mu_{end}") / table.price
        limits.add(np.abs(limited) - rating, mu)
        pulls.append(mu * limited.conj() / rating)
    yield worst("branch flows", np.maximum(*misreported), FEASIBILITY, *at_branch)

    angle = va[:, branches.from_bus] - va[:, branches.to_bus]
    per_radian = np.degrees(1) / (mva * table.price)
    mu_low, mu_high = (per_radian * table("branches", f"mu_angle_{m}") for m in ("min", "max"))
    limits.add(branches.angle_min_rad - angle, mu_low)
    limits.add(angle - branches.angle_max_rad, mu_high)
    yield worst("branch limits", limits.excess, FEASIBILITY, *at_branch)
    both_ends = table("branches", "mu_from") + table("branches", "mu_to")
    slip = np.abs(table("branches", "shadow_price") - both_ends) / table.price
    priced = np.maximum(limits.slack_price, slip)
    yield worst("only branches at a limit are priced", priced, COMPLEMENTARITY, *at_branch)

    limits = Limits(vm.shape)
    mu_vmin, mu_vmax = (table("buses", f"mu_v{m}") / (mva * table.price) for m in ("min", "max"))
    limits.add(buses.vm_min_pu - vm, mu_vmin)
    limits.add(vm - buses.vm_max_pu, mu_vmax)
    limits.add(buses.is_reference * np.abs(va - buses.va_rad), 0 * vm)
    yield worst("voltage limits", limits.excess, FEASIBILITY, *at_bus)
    yield worst("only voltages at a limit are priced", limits.slack_price, COMPLEMENTARITY, *at_bus)

    prices = (table("buses", "lmp_p") - 1j * table("buses", "lmp_q")) / table.price
    hours = zip(voltage, prices, zip(*pulls), table.elements.flow_charge / table.price)
    by_angle, by_magnitude = np.stack([grid.gradient(*hour) for hour in hours], 1)
    for bus, sign in ((branches.from_bus, 1), (branches.to_bus, -1)):
        by_angle += sign * study.at_buses(bus, mu_high - mu_low)
    by_magnitude -= 2 * switched_out * vm * prices.imag
    gap = np.maximum(
        ~buses.is_reference * np.abs(by_angle), np.abs(by_magnitude + mu_vmax - mu_vmin)
    )
    yield worst("prices agree with the network", gap, STATIONARITY, *at_bus)
    if np.isfinite(voltage).all():
        yield from ac_price_parts.conditions(table, grid.y_bus, voltage, switched_out)


def _shunts(table: Tables) -> Iterator[Condition]:
    """A shunt is fully in where reactive power is worth something, and out where it costs."""
    buses, chosen = table.study.network.buses, table("buses", "bs_mvar") / table.mva
    worth = table("buses", "lmp_q") * table("buses", "vm_pu") ** 2 / table.price
    limits, at_bus = Limits(chosen.shape), ("bus", buses.numbers)
    limits.add(np.minimum(buses.shunt_pu.imag, 0) - chosen, np.maximum(-worth - STATIONARITY, 0))
    limits.add(chosen - np.maximum(buses.shunt_pu.imag, 0), np.maximum(worth - STATIONARITY, 0))
    yield worst("shunt limits", limits.excess, FEASIBILITY, *at_bus)
    yield worst("prices agree with the shunts", limits.slack_price, COMPLEMENTARITY, *at_bus)


class _Admittances:
    def __init__(self, study: Study) -> None:
        case, buses, branches = study.case, study.network.buses, study.network.branches
        self.kind = study.network.flow_limit
        bus, branch = case.bus[buses.rows], case.branch[branches.rows]
        bus[:, BUS_I] = np.arange(len(bus))
        branch[:, BR.F_BUS], branch[:, BR.T_BUS] = branches.from_bus, branches.to_bus
        branch[:, BR.BR_STATUS] = 1
        self.branch = branch
        extras = branch_extras(case)[branches.rows]
        if extras.any():  # a pandapower net, whose own makeYbus knows these columns
            from pandapower.pypower import idx_brch as wide
            from pandapower.pypower.makeYbus import makeYbus as pandapower_ybus

            branch = np.pad(branch, ((0, 0), (0, wide.branch_cols - branch.shape[1])))
            columns = [wide.BR_R_ASYM, wide.BR_X_ASYM, wide.BR_G, wide.BR_G_ASYM, wide.BR_B_ASYM]
            branch[:, columns] = extras
            matrices = pandapower_ybus(case.base_mva, bus, branch)
        else:
            matrices = makeYbus(case.base_mva, bus, branch)
        self.y_bus, self.y_from, self.y_to = map(csr_matrix, matrices)

    def gradient(
        self, voltage: Complexes, prices: Complexes, pulls: tuple[Complexes, ...], charge: Floats
    ) -> Floats:
        """Of the priced injections and flows, by angle and by magnitude."""
        by_magnitude, by_angle = dSbus_dV(self.y_bus, voltage)
        gradient = np.array([by_angle.T @ prices, by_magnitude.T @ prices])
        if len(self.branch):
            of_flows = dIbr_dV if self.kind == "I" else dSbr_dV
            slopes = of_flows(self.branch, self.y_from, self.y_to, voltage)
            gradient += [slopes[k].T @ pulls[0] + slopes[k + 2].T @ pulls[1] for k in (0, 1)]
        if charge.any():
            slopes = dSbr_dV(self.branch, self.y_from, self.y_to, voltage)
            gradient += [slopes[k].T @ charge for k in (0, 1)]
        return gradient.real
