"""Whether the units can match the load at all, by adding up: losses and the network left aside."""

import numpy as np

from cases.arrays import Floats
from cases.study.loading import Study


def surplus_and_shortage_mw(study: Study) -> tuple[Floats, Floats]:
    """By period: how far the least output exceeds the greatest load, and the least load the
    greatest output. Each island counts on its own."""
    generators, bids, buses = study.generators, study.bids, study.network.buses
    island = buses.island

    def by_island(bus: np.ndarray, mw: Floats) -> Floats:
        return study.at_buses(island[bus], mw)[:, : island.max() + 1]

    shunt_mw = study.network.base_mva * buses.shunt_pu.real
    load_mw = by_island(np.arange(len(buses)), study.fixed_mw + shunt_mw)
    wanted_mw = by_island(bids.bus, np.minimum(bids.max_mw, bids.energy_mwh / study.step_hours))
    stores_mw = by_island(study.storage.bus, study.storage.power_mw[None])
    surplus = by_island(generators.bus, generators.p_min_mw) - load_mw - wanted_mw - stores_mw
    shortage = load_mw - by_island(generators.bus, generators.p_max_mw) - stores_mw
    return np.maximum(surplus, 0).sum(axis=1), np.maximum(shortage, 0).sum(axis=1)
