"""Voltages to start from: those that drive the least current through the branches.

A flat start puts a transformer's whole tap and phase shift across its impedance, which on real
networks means flows many times the load, and with a 150° shift no convergence at all.
"""

import numpy as np
from scipy.sparse import csr_array, diags_array
from scipy.sparse.linalg import spsolve

from cases.arrays import Floats
from cases.study.network import Network

# The pull of each bus toward the middle of its voltage range, as a per-unit admittance.
_PULL_PU = 10.0


def smooth_voltages(network: Network) -> tuple[Floats, Floats]:
    """(magnitudes, angles) by least squares, weighted by the branches' admittances."""
    buses, branches = network.buses, network.branches
    count = len(branches)
    ends = np.r_[np.arange(count), np.arange(count)], np.r_[branches.from_bus, branches.to_bus]
    incidence = csr_array((np.repeat([1.0, -1.0], count), ends), (count, len(buses)))
    weighted = incidence.T * np.abs(branches.y_ft)
    laplacian = weighted @ incidence

    def settle(drops: Floats, pull: Floats, toward: Floats) -> Floats:
        matrix = (laplacian + diags_array(pull)).tocsc()
        return np.atleast_1d(spsolve(matrix, weighted @ drops + pull * toward))

    middle = (np.maximum(buses.vm_min_pu, 0.8) + np.minimum(buses.vm_max_pu, 1.2)) / 2
    middle = np.clip(middle, buses.vm_min_pu, buses.vm_max_pu)
    pull = np.full(len(buses), _PULL_PU)
    vm = np.exp(settle(np.log(np.abs(branches.tap)), pull, np.log(middle)))
    va = settle(branches.shift_rad, 1e8 * buses.is_reference, buses.va_rad)
    return vm, va
