"""The DC day in PyPSA with HiGHS, for a case with linear costs: python dc_pypsa.py DAY.mat

Prints the seconds from the built network to its prices, and the day's cost.
"""

import sys
import time

import numpy as np
import pypsa
from scipy.io import loadmat


def network_of(day: dict) -> pypsa.Network:
    bus, base, scales = day["bus"], day["baseMVA"].item(), day["scales"].ravel()
    running = day["gen"][:, 7] > 0
    gen, cost = day["gen"][running], day["gencost"][running]
    branch = day["branch"][day["branch"][:, 10] > 0]

    def names(numbers: np.ndarray) -> list[str]:
        return [str(int(number)) for number in numbers]

    network = pypsa.Network()
    network.set_snapshots(range(len(scales)))
    network.add("Bus", names(bus[:, 0]))
    load_mw = np.outer(scales, bus[:, 2]) + bus[:, 4]
    network.add("Load", names(bus[:, 0]), bus=names(bus[:, 0]), p_set=load_mw)
    limits = {"p_nom": 1.0, "p_min_pu": gen[:, 9], "p_max_pu": gen[:, 8]}
    units = names(np.arange(len(gen)))
    network.add("Generator", units, bus=names(gen[:, 0]), marginal_cost=cost[:, 5], **limits)
    # As transformers, which take a phase shift, and whose x is per unit of their own rating.
    rating = np.where(branch[:, 5] > 0, branch[:, 5], 1e6)
    x = branch[:, 3] * np.where(branch[:, 8] == 0, 1, branch[:, 8]) * rating / base
    ends = {"bus0": names(branch[:, 0]), "bus1": names(branch[:, 1])}
    lines = names(np.arange(len(branch)))
    network.add("Transformer", lines, x=x, s_nom=rating, phase_shift=branch[:, 9], **ends)
    return network


if __name__ == "__main__":
    network = network_of(loadmat(sys.argv[1]))
    started = time.perf_counter()
    network.optimize(solver_name="highs", io_api="direct", log_to_console=False)
    print(time.perf_counter() - started, network.objective)
