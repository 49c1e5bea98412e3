"""AC power flows after the outages that bind or come nearest, for what the linear limits miss.

Units hold their voltage until they reach a limit on Q. The others of its island pick up a lost
unit's output in proportion to PMAX, and one bus of each island takes up the change in losses.
"""

import warnings
from collections.abc import Iterator
from typing import Any

import numpy as np
import pandas as pd
from pypower.newtonpf import newtonpf
from pypower.ppoption import ppoption

from analysis.security.ac_state import AcState
from cases.arrays import Bools, Complexes, Ints
from cases.clock import seconds_left
from cases.errors import listing
from cases.results.tables import flows_and_outputs
from cases.study import Study
from cases.study.outages import LIMIT, pick_up_mw
from cases.study.splits import parts_without
from dcuc.security.screening import Screen

_FLOWS = ["hour", "contingency", "converged", "max_loading", "min_vm_pu", "max_vm_pu"]
_VIOLATIONS = ["hour", "contingency", "limit", "item", "id", "value", "bound", "excess"]
_NEAREST, _MOST_BINDING, _MOST_BUSES = 10, 100, 50_000  # buses, summed over the power flows
_LEAST_BINDING = 20
_NOTICED = 1e-3  # of a rating, or in per unit of voltage
_Q_SLACK_PU, _MOST_SWITCHINGS = 1e-4, 10
_OPTIONS = ppoption(VERBOSE=0, PF_MAX_IT=15, PF_TOL=1e-8)


def power_flow_tables(
    study: Study, tables: Any, screen: Screen, notes: list[str]
) -> dict[str, pd.DataFrame]:
    """Each outage in one hour: in which its limits are worth most, or else come nearest."""
    names, security = screen.lodf.outages.names, tables["security"]
    worth = security.groupby(["hour", "contingency"], sort=False)["shadow_price"].sum().round(4)
    binding = worth.sort_values(ascending=False, kind="stable").reset_index()
    binding = binding.drop_duplicates("contingency")
    most = np.clip(_MOST_BUSES // len(study.network.buses), _LEAST_BINDING, _MOST_BINDING)
    if len(binding) > most:
        notes.append(
            f"Power flows were run for the {most} dearest of {len(binding)} binding outages."
        )
    chosen = list(zip(binding["hour"], binding["contingency"]))[:most]
    flow_mw, p_mw = flows_and_outputs(study, tables)
    near = screen.nearest(flow_mw, p_mw, len(binding) + _NEAREST)
    is_other = ~np.isin(names[near.outage], binding["contingency"])
    chosen += list(zip(near.hour[is_other] + 1, names[near.outage[is_other]]))[:_NEAREST]
    found = after_outages(study, tables, chosen)
    flows, violations = found.values()
    if len(failed := flows.loc[~flows["converged"].astype(bool), "contingency"]):
        notes.append(f"After outage {listing(failed)} the AC power flow finds no solution.")
    if len(violations):
        notes.append(
            f"After {violations['contingency'].nunique()} of {len(flows)} outages that were tried, "
            "an AC power flow breaks limits that the linear model missed. "
            "See outage_violations.csv."
        )
    return found


def after_outages(
    study: Study, tables: Any, chosen: list[tuple[int, str]]
) -> dict[str, pd.DataFrame]:
    """`outage_flows` and `outage_violations`, for some (hour from 1, contingency)."""
    assert study.outages is not None
    outages, security, flows, violations = study.outages, tables["security"], [], []
    place, state = {name: k for k, name in enumerate(outages.names)}, None
    for hour, outage in sorted((int(hour), place[name]) for hour, name in chosen):
        seconds_left()
        if state is None or state.hour != hour - 1:
            state = AcState(study, tables, hour - 1)
        key, after = (hour, outages.names[outage]), _After(state, outage)
        if (voltage := after.solved()) is None:
            flows.append((*key, False, np.nan, np.nan, np.nan))
            continue
        mva, vm = after.loading_mva(voltage), np.abs(voltage[after.is_live])
        flows.append((*key, True, (mva / outages.limit_mw).max(initial=0), vm.min(), vm.max()))
        own = security[(security["hour"] == hour) & (security["contingency"].astype(str) == key[1])]
        violations += [(*key, *each) for each in _missed(after, voltage, mva, own)]
    return {
        "outage_flows": pd.DataFrame(flows, columns=_FLOWS),
        "outage_violations": pd.DataFrame(violations, columns=_VIOLATIONS),
    }


def _missed(
    after: "_After", voltage: Complexes, mva: np.ndarray, security: pd.DataFrame
) -> Iterator[tuple]:
    """An overload counts from the end of what was paid for."""
    study = after.state.study
    assert study.outages is not None
    buses, rows, limit_mw = study.network.buses, study.network.branches.rows, study.outages.limit_mw
    excess, vm = mva - limit_mw, np.abs(voltage)
    paid = np.searchsorted(rows, security["branch"].to_numpy(np.int64) - 1)
    excess[paid] -= security["overload_mw"].to_numpy(float)
    for k in np.flatnonzero(excess > _NOTICED * limit_mw):
        yield LIMIT, "branch", rows[k] + 1, mva[k], limit_mw[k], excess[k]
    for name, bound, sign in (("VMIN", buses.vm_min_pu, -1), ("VMAX", buses.vm_max_pu, 1)):
        for k in np.flatnonzero(after.is_live & (sign * (vm - bound) > _NOTICED)):
            yield name, "bus", buses.numbers[k], vm[k], bound[k], abs(vm[k] - bound[k])


class _After:
    """The network and the injections after one outage."""

    def __init__(self, state: AcState, outage: int) -> None:
        study, self.state = state.study, state
        assert study.outages is not None
        generators, buses = study.generators, study.network.buses
        lost, _, units = study.outages.of(outage)
        self.y_bus, self.y_from, self.y_to = state.admittances(lost)
        is_left, island = ~np.isin(np.arange(len(generators)), units), buses.island[generators.bus]
        size_mw = pick_up_mw(generators)[state.hour] * is_left
        missing = np.bincount(island, state.output.real * ~is_left)[island]
        output = is_left * state.output
        output += missing * size_mw / np.maximum(np.bincount(island, size_mw)[island], 1e-9)
        change, regulates = output - state.output, state.regulates & is_left

        def at_buses(values: np.ndarray) -> np.ndarray:
            return np.bincount(generators.bus, values, len(buses))

        self.injected = state.injected + at_buses(change.real) + 1j * at_buses(change.imag)
        self.q_range = [
            self.injected.imag + at_buses(np.where(regulates, side - output.imag, 0))
            for side in state.q_range
        ]
        self.is_held: Bools = at_buses(regulates * 1.0) > 0
        # The reference bus while a unit runs there, and otherwise the bus with the most capacity.
        capacity = at_buses(size_mw) + 1e-6 * at_buses(is_left * 1.0)
        order = np.lexsort((-capacity, ~(buses.is_reference & (at_buses(size_mw) > 0))))
        self.slack: Ints = order[np.unique(buses.island[order], return_index=True)[1]]
        part = parts_without(study.network, lost)
        self.is_live: Bools = np.isin(part, part[self.slack])

    def solved(self) -> Complexes | None:
        voltage, injected, is_held = self.state.voltage, self.injected.copy(), self.is_held.copy()
        is_free = self.is_live & ~np.isin(np.arange(len(voltage)), self.slack)
        for _ in range(_MOST_SWITCHINGS):
            kinds = (
                self.slack,
                np.flatnonzero(is_free & is_held),
                np.flatnonzero(is_free & ~is_held),
            )
            if is_free.any():
                with warnings.catch_warnings(action="ignore"):  # of a singular Jacobian
                    voltage, converged, _ = newtonpf(
                        self.y_bus, injected, voltage, *kinds, _OPTIONS
                    )
                if not converged:
                    return None
            q = (voltage * (self.y_bus @ voltage).conj()).imag
            within = np.clip(q, *self.q_range)
            if not (at_limit := is_free & is_held & (np.abs(q - within) > _Q_SLACK_PU)).any():
                break
            injected.imag[at_limit], is_held[at_limit] = within[at_limit], False
        return voltage * self.is_live

    def loading_mva(self, voltage: Complexes) -> np.ndarray:
        """By branch, at the fuller end, in the measure that the case's ratings limit."""
        network, ends = self.state.study.network, []
        for y, bus in (
            (self.y_from, network.branches.from_bus),
            (self.y_to, network.branches.to_bus),
        ):
            current = y @ voltage
            power = voltage[bus] * current.conj()
            ends.append(np.abs({"S": power, "P": power.real, "I": current}[network.flow_limit]))
        return network.base_mva * np.maximum(*ends)
