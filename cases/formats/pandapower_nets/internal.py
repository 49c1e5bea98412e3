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
from pandapower.pd2ppc import _pd2ppc
from pandapower.results import _extract_results, init_results

from cases.arrays import Ints
from cases.errors import InputError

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
_LIMITS = ("min_p_mw", "max_p_mw", "min_q_mvar", "max_q_mvar")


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
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")
            fixed_sgens = _prepare(net)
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
    unit_table["fixed"] = (element == "sgen") & index.isin(fixed_sgens)

    branches = pd.DataFrame({"element": "", "index": 0}, index=range(len(ppc["branch"])))
    for name, (first, end) in net._pd2ppc_lookups["branch"].items():
        rows = net.switch.index[net._impedance_bb_switches] if name == "switch" else net[name].index
        branches.loc[first : end - 1, "element"] = name
        branches.loc[first : end - 1, "index"] = np.resize(rows, end - first)
    bus_of = net._pd2ppc_lookups["bus"][net.bus.index]
    return Internal(net, ppc, bus_of, unit_table, branches)


def _prepare(net: Any) -> pd.Index:
    """Set the copy up for conversion. Returns the static generators that are not controllable."""
    for name in ("gen", "sgen", "load", "storage"):
        given = net[name].get("controllable", pd.Series(np.nan, net[name].index))
        net[name]["controllable"] = given.where(given.notna(), name == "gen").astype(bool)
    # A fixed static generator becomes a unit held at its output. Left as negative load, it would
    # be scaled by the profile and counted in a bid's share.
    sgen = net.sgen
    fixed = sgen.index[~sgen["controllable"]]
    for limit in _LIMITS:
        output = sgen[limit[4:]] * sgen["scaling"]
        sgen[limit] = (
            sgen.get(limit, output * np.nan).astype(float).where(sgen["controllable"], output)
        )
    sgen["controllable"] = True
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
