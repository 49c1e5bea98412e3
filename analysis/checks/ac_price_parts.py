"""The parts of an AC price, from PYPOWER's Jacobian.

Each part is a set of prices that balances its own sources, by the angles and by the magnitudes that
no unit holds. `energy + loss` has no source, and `voltage` has the voltage limits and the held
buses' reactive prices. `congestion` is then the rest.
"""

from collections.abc import Iterator

import numpy as np
from pypower.dSbus_dV import dSbus_dV
from scipy import sparse
from scipy.sparse.linalg import splu

from analysis.checks.condition import Condition, worst
from analysis.checks.tables import STATIONARITY, Tables
from cases.arrays import Complexes, Floats, Ints
from cases.study import Study
from cases.study.price_reference import reference_weights

_TOLERANCE, _BATCH_BUSES = 10 * STATIONARITY, 5_000


def conditions(
    table: Tables, y_bus: sparse.csr_matrix, voltage: Complexes, switched_out: Floats
) -> Iterator[Condition]:
    study, lmp, island = table.study, table("buses", "lmp_p"), table.study.network.buses.island
    at_bus = "bus", study.network.buses.numbers
    weights = reference_weights(study, table("buses", "load_mw"))
    energy = study.at_buses(island, weights * lmp)[:, island]
    parts = np.array([table("buses", part) for part in ("loss", "voltage", "congestion")])
    is_blank = np.isnan(parts).all(axis=0)  # the power flow is singular, or the hour was not split
    gap = np.where(is_blank, 0, np.abs(energy + parts.sum(axis=0) - lmp))
    gap = np.maximum(gap, np.abs(table("buses", "energy") - energy)) / table.price
    yield worst("price parts sum to the price", gap, _TOLERANCE, *at_bus)

    pressed = (table("buses", "mu_vmax") - table("buses", "mu_vmin")) / table.mva
    sources, true = np.array([weights, energy, table("buses", "lmp_q"), pressed]), parts[:2].copy()
    split, batch = np.flatnonzero(~is_blank.all(axis=1)), max(_BATCH_BUSES // len(island), 1)
    for hours in (split[first : first + batch] for first in range(0, len(split), batch)):
        every, v = sparse.block_diag([y_bus] * len(hours), format="csr"), voltage[hours].ravel()
        by_magnitude, by_angle = dSbus_dV(every, v)
        by_magnitude += sparse.diags(2j * switched_out[hours].ravel() * np.abs(v))
        slopes = sparse.csr_array(sparse.vstack([by_angle.T, by_magnitude.T]))
        found = _split(table.study, hours, slopes, sources[:, hours].reshape(len(sources), -1))
        true[:, hours] = found.reshape(2, len(hours), -1)
    gap = (np.abs(parts[:2] - true) / (table.price + np.abs(true))).max(axis=0)
    name = "price parts follow from the network"
    yield worst(name, np.where(is_blank, 0, gap), _TOLERANCE, *at_bus)


def _split(study: Study, hours: Ints, slopes: sparse.csr_array, sources: Floats) -> Floats:
    """The loss and voltage parts, with the hours' buses end to end as islands of one network.
    `slopes` is (angle and then magnitude, injected power)."""
    buses, units = study.network.buses, study.generators
    (weights, energy, lmp_q, pressed), count = sources, sources.shape[1]
    holds = ((units.q_min_mvar < units.q_max_mvar) & np.isnan(units.q_per_p))[hours]
    is_held = np.tile(buses.is_reference, len(hours))
    references, (hour, unit) = np.flatnonzero(is_held), np.nonzero(holds)
    is_held[hour * len(buses) + units.bus[unit]] = True
    island = (buses.island + (buses.island.max() + 1) * np.arange(len(hours))[:, None]).ravel()
    anchors = references[np.unique(island[references], return_index=True)[1]]
    free = np.flatnonzero(~is_held)
    states = np.r_[np.setdiff1d(np.arange(count), anchors), count + free]
    own, means = slopes[states], sparse.csr_array((weights, (island, np.arange(count))))
    matrix = sparse.block_array([[own.real, own[:, free].imag], [means, None]], format="csc")
    of_voltage = own.imag @ (lmp_q * is_held) + np.r_[0 * pressed, pressed][states]
    sides = np.r_[0 * of_voltage, energy[anchors]], np.r_[-of_voltage, np.zeros(len(anchors))]
    try:
        with_loss, voltage = splu(matrix).solve(np.transpose(sides))[:count].T
    except RuntimeError:  # singular, so the parts should be blank
        return np.full((2, count), np.nan)
    return np.array([with_loss - energy, voltage])
