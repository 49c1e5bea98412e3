"""pandapower's bundled networks, beside `runopp`: python -m benchmarks.pandapower_nets [NAME ...]

The last column is how far `runpp`, given our dispatch, lands from our voltages.
"""

import copy
import logging
import sys
import warnings
from typing import Any

import numpy as np
import pandapower as pp
import pandapower.networks

import analysis

NETS = (
    *("case4gs", "case5", "case6ww", "case9", "case11_iwamoto", "case14", "case24_ieee_rts"),
    *("case30", "case_ieee30", "case33bw", "case39", "case57", "case89pegase", "case118"),
    *("case145", "case_illinois200", "case300", "iceland", "GBreducednetwork", "case1354pegase"),
    *(
        "example_simple",
        "example_multivoltage",
        "simple_four_bus_system",
        "simple_mv_open_ring_net",
    ),
    *("panda_four_load_branch", "four_loads_with_branches_out", "mv_oberrhein"),
    *("create_cigre_network_hv", "create_cigre_network_mv", "create_cigre_network_lv"),
    *("create_kerber_dorfnetz", "create_dickert_lv_network"),
)


def power_flow_gap(net: Any) -> float:
    """Set a copy of the net to its `res_*` dispatch, run `runpp`, and compare the voltages."""
    flow = copy.deepcopy(net)
    for name in ("gen", "ext_grid"):
        flow[name]["vm_pu"] = net.res_bus["vm_pu"][net[name]["bus"]].fillna(1).to_numpy()
    flow.ext_grid["va_degree"] = net.res_bus["va_degree"][net.ext_grid["bus"]].fillna(0).to_numpy()
    flow.gen["p_mw"], flow.gen["scaling"] = net.res_gen["p_mw"], 1.0
    for name in ("sgen", "load", "storage"):
        flow[name][["p_mw", "q_mvar"]] = net[f"res_{name}"][["p_mw", "q_mvar"]].fillna(0)
        flow[name]["scaling"] = 1.0
    lines = net.res_dcline
    flow.dcline["p_mw"] = lines["p_from_mw"].where(net.dcline["p_mw"] >= 0, -lines["p_to_mw"])
    flow.dcline[["vm_from_pu", "vm_to_pu"]] = lines[["vm_from_pu", "vm_to_pu"]]
    pp.runpp(flow, numba=False, init="results", voltage_depend_loads=False, tolerance_mva=1e-7)
    theirs, ours = (
        n.res_bus["vm_pu"] * np.exp(1j * np.radians(n.res_bus["va_degree"])) for n in (flow, net)
    )
    return float((theirs - ours).abs().max())


def main() -> None:
    warnings.simplefilter("ignore")
    logging.disable(logging.ERROR)
    print("| net | runopp | gridclear | check | runpp's gap, p.u. |\n" + "|---" * 5 + "|")
    for name in sys.argv[1:] or NETS:
        net = getattr(pandapower.networks, name)()
        theirs = copy.deepcopy(net)
        try:
            pp.runopp(theirs, numba=False)
            cost = f"{theirs.res_cost:.6f}"
        except Exception as error:
            cost = type(error).__name__
        result, ours = analysis.clear(net), []
        if result.solved:
            result.write_to_net(net)
            ours = [f"{result.objective:.6f}", analysis.check(result), f"{power_flow_gap(net):.0e}"]
        cells = ours or [result.status, result.summary["message"], ""]
        print("|", " | ".join(map(str, [name, cost, *cells])), "|", flush=True)


if __name__ == "__main__":
    main()
