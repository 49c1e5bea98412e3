"""The parts of the nodal prices, and whether the prices are unique.

With w the reference's weights, d the delivery factors scaled so that w·d = 1, and c the
multipliers of the rows on flows, carried to the buses by minus their shift factors:

    energy = w·price        loss = energy·(d - 1)        congestion = c - d·(w·c)
"""

import numpy as np

from cases.arrays import Bools, Floats
from cases.study.price_reference import reference_weights
from dcuc.network import Ptdf
from dcuc.solving.duals import OptimalDuals
from opf.model.tolerances import ZERO_PRICE


def price_parts(optimum: Ptdf, y: Floats, lmp: Floats, load_mw: Floats) -> dict[str, Floats]:
    network = optimum.form.network
    island, weights = network.grid.island, reference_weights(network.study, load_mw)

    def at_reference(values: Floats) -> Floats:
        return np.array([np.bincount(island, hour)[island] for hour in weights * values])

    energy, carried, delivery = at_reference(lmp), optimum.congestion(y), optimum.delivery
    if network.has_losses:
        delivery = delivery / at_reference(delivery)
    return {
        "energy": energy + 0.0,
        "loss": energy * (delivery - 1) + 0.0,
        "congestion": carried - delivery * at_reference(carried) + 0.0,
    }


def unique_prices(optimum: Ptdf, duals: OptimalDuals) -> Bools:
    """(period, bus): False where other optimal multipliers give another price."""
    if not duals.directions.size:
        return np.ones(optimum.delivery.shape, dtype=bool)
    # A price that any direction moves is moved by a random mix of them too; two make sure.
    mixes = np.random.default_rng(0).normal(size=(duals.directions.shape[1], 2))
    moved = [np.abs(optimum.prices(change)) for change in (duals.directions @ mixes).T]
    return np.maximum(*moved) < ZERO_PRICE
