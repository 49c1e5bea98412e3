"""pandapower's own electrical model of a net, as `runopp` builds it.

This is the one module that calls pandapower's private functions: it has no public way to get that
model together with the lookups that lead back to the net's tables.
"""

import copy
import warnings
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
from pandapower.auxiliary import _add_auxiliary_elements, _clean_up, _init_runopp_options
from pandapower.build_gen import _calculate_qmin_qmax_from_q_capability_characteristics
from pandapower.pd2ppc import _pd2ppc
from pandapower.results import _extract_results, init_results

from cases.arrays import Ints
from cases.errors import InputError, listing

_UNSUPPORTED: tuple[str, ...] = (
    "svc",
    "ssc",
    "tcsc",
    "vsc",
    "vsc_stacked",
    "vsc_bipolar",
    "line_dc",
    "source_dc",
)
_UNSUPPORTED += ("load_dc", "asymmetric_load", "asymmetric_sgen")
_LIMITS = ["min_p_mw", "max_p_mw", "min_q_mvar", "max_q_mvar"]


@dataclass(frozen=True)
class Internal:
    net: Any
    """A working copy, in which each DC line is two more rows of `gen`."""
    ppc: dict[str, Any]
    bus_of: Ints
    """The row in `ppc` of each row of `net.bus`. Buses joined by a closed switch share one."""
    units: pd.DataFrame
    """`element` and `index` of each row of `ppc["gen"]`; `dc_line` and `fixed` mark those kinds."""
    branches: pd.DataFrame
    notes: list[str]

    @property
    def gens(self) -> pd.DataFrame:
        """The `units` that are the case's generators. Fixed stores come last."""
        units = self.units[~self.units["dc_line"]]
        last = units["fixed"] & (units["element"] == "storage")
        return pd.concat([units[~last], units[last]])

    def rows_of(self, buses: pd.Series) -> Ints:
        """The rows in `ppc` of these buses of the net."""
        return self.bus_of[self.net.bus.index.get_indexer(buses)]

    def result_tables(self, cost: float) -> dict[str, Any]:
        """The `res_*` tables, once `ppc` holds a solution."""
        net = self.net
        init_results(net, "opf")
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")
            _extract_results(net, {**self.ppc, "obj": cost})
        _clean_up(net)
        return {name: table for name, table in net.items() if name.startswith("res_")}


def internal_model(original: Any, source: str) -> Internal:
    for name in _UNSUPPORTED:
        if name in original and original[name].get("in_service", pd.Series()).any():
            raise InputError(
                f'{source}: the "{name}" table has elements in service, which no model here covers'
            )
    net = copy.deepcopy(original)
    notes: list[str] = []
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")
            fixed = _prepare(net, notes)
            ppc = _pd2ppc(net)[0]
    except Exception as error:  # pandapower raises all kinds on a damaged net
        raise InputError(
            f"{source}: pandapower cannot build this net: {type(error).__name__}: {error}"
        ) from None

    units = []
    for order in net._gen_order:
        element = order.removesuffix("_controllable")
        units += [(element, index) for index in net[element].index[net._is_elements[order]]]
    unit_table = pd.DataFrame(units, columns=["element", "index"])
    element, index = unit_table["element"], unit_table["index"]
    unit_table["dc_line"] = (element == "gen") & ~index.isin(original.gen.index)
    unit_table["fixed"] = [name in fixed and number in fixed[name] for name, number in units]

    branches = pd.DataFrame({"element": "", "index": 0}, index=range(len(ppc["branch"])))
    for name, (first, end) in net._pd2ppc_lookups["branch"].items():
        rows = net.switch.index[net._impedance_bb_switches] if name == "switch" else net[name].index
        branches.loc[first : end - 1, "element"] = name
        branches.loc[first : end - 1, "index"] = np.resize(rows, end - first)
    bus_of = net._pd2ppc_lookups["bus"][net.bus.index]
    return Internal(net, ppc, bus_of, unit_table, branches, notes)


def is_controllable(net: Any, name: str) -> pd.Series:
    """Where a table does not say, only a `gen` is."""
    return _flags(net[name], "controllable", name == "gen")


def has_curve(net: Any, name: str) -> pd.Series:
    """Whether each `gen` or `sgen` takes its Q limits from a capability curve."""
    stated = "q_capability_characteristic" in net
    return _flags(net[name], "reactive_capability_curve", False) & stated


def _flags(table: pd.DataFrame, column: str, default: bool) -> pd.Series:
    given = table.get(column, [None] * len(table))
    return pd.Series([default if pd.isna(x) else bool(x) for x in given], table.index, dtype=bool)


def _prepare(net: Any, notes: list[str]) -> dict[str, pd.Index]:
    """Set the copy up for conversion. Returns the static generators and stores that are fixed."""
    for name in ("ext_grid", "gen", "sgen", "load", "storage"):
        net[name]["controllable"] = is_controllable(net, name)
    # Left as load, these would be scaled by the profile and counted in a bid's share.
    fixed = {name: _hold_output(net, name, notes) for name in ("sgen", "storage")}
    # `voltage_limits` reads these, since pandapower gives some of them to the wrong bus.
    net.ext_grid["controllable"] = True
    net.gen = net.gen.drop(columns=["min_vm_pu", "max_vm_pu"], errors="ignore")
    # Costs are read apart, since pandapower refuses some mixes of them. One row keeps it quiet.
    net.pwl_cost = net.pwl_cost[:0]
    net.poly_cost = pd.DataFrame(0.0, [0], net.poly_cost.columns).assign(
        et="ext_grid", element=-(2**40)
    )
    net.dcline["p_mw"] = net.dcline["p_mw"].where(net.dcline["p_mw"] != 0, 1e-9)
    _init_runopp_options(
        net,
        calculate_voltage_angles=True,
        check_connectivity=True,
        switch_rx_ratio=2,
        delta=0.0,
        init="flat",
        numba=False,
        trafo3w_losses="hv",
    )
    _add_auxiliary_elements(net)
    return fixed


def _hold_output(net: Any, name: str, notes: list[str]) -> pd.Index:
    """Make each fixed element of this table a unit that is held at what runopp has it give."""
    table = net[name]
    fixed = ~table["controllable"]
    limits = table.reindex(columns=_LIMITS).astype(float)
    given = held = table[["p_mw", "q_mvar"]].astype(float)
    if name == "sgen":
        bounds = limits.copy()
        if has_curve(net, name).any():
            bounds.update(_calculate_qmin_qmax_from_q_capability_characteristics(net, name))
            table["reactive_capability_curve"] = has_curve(net, name) & ~fixed
        held = given.apply(lambda x: x.clip(bounds[f"min_{x.name}"], bounds[f"max_{x.name}"]))
        cut = fixed & table["in_service"] & (held != given).any(axis=1)
        if cut.any():
            notes.append(
                f"Sgen {listing(table.index[cut])}: fixed, and its set point is cut back to its "
                "limits, as in runopp."
            )
    for limit in _LIMITS:
        table[limit] = limits[limit].mask(fixed, held[limit[4:]] * table["scaling"])
    table["controllable"] = True
    return table.index[fixed]
