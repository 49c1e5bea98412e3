"""The reference against which a price is split into energy, loss and congestion."""

import numpy as np

from cases.arrays import Floats
from cases.errors import InputError
from cases.study.loading import Study


def reference_weights(study: Study, load_mw: Floats) -> Floats:
    """(period, bus) weights that sum to 1 in each island.

    They follow the load, or are equal in an island that has none. The setting `reference_bus` puts
    all of its own island's weight on that bus.
    """
    buses = study.network.buses
    weights = np.maximum(load_mw, 0)
    if (number := study.settings.reference_bus) is not None:
        chosen = buses.numbers == number
        if not chosen.any():
            raise InputError(f"--reference-bus: the case has no bus {number} in service")
        weights[:, buses.island == buses.island[chosen]] = 0
        weights[:, chosen] = 1
    weights += study.at_buses(buses.island, weights)[:, buses.island] < 1e-6
    return weights / study.at_buses(buses.island, weights)[:, buses.island]
