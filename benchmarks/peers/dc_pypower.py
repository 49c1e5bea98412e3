"""The DC day in PYPOWER or pandapower: python dc_pypower.py DAY.mat pypower|pandapower

Prints the seconds from the loaded case to the last hour's prices, and the day's cost.
"""

import sys
import time

import numpy as np
from scipy.io import loadmat


def with_pypower(case: dict, scales: np.ndarray) -> tuple[float, float]:
    from pypower.api import ppoption, rundcopf

    options, load, cost = ppoption(VERBOSE=0, OUT_ALL=0), case["bus"][:, 2].copy(), 0.0
    started = time.perf_counter()
    for scale in scales:
        case["bus"][:, 2] = scale * load
        result = rundcopf(case, options)
        cost += result["f"] if result["success"] else np.nan
    return time.perf_counter() - started, cost


def with_pandapower(case: dict, scales: np.ndarray) -> tuple[float, float]:
    import pandapower
    from pandapower.converter.pypower import from_ppc

    net, cost = from_ppc(case), 0.0
    negative_loads = ~net.sgen["controllable"].astype(bool)
    started = time.perf_counter()
    for scale in scales:
        net.load["scaling"] = net.sgen.loc[negative_loads, "scaling"] = scale
        pandapower.rundcopp(net)
        cost += net.res_cost
    return time.perf_counter() - started, cost


if __name__ == "__main__":
    day = loadmat(sys.argv[1])
    case = {name: np.array(day[name], order="C") for name in ("bus", "gen", "branch", "gencost")}
    case |= {"version": "2", "baseMVA": day["baseMVA"].item()}
    solve = {"pypower": with_pypower, "pandapower": with_pandapower}[sys.argv[2]]
    print(*solve(case, day["scales"].ravel()))
