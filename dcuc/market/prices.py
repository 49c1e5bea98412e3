"""The parts of the nodal prices, and whether the prices are unique.

With w the reference's weights, d the delivery factors scaled so that w·d = 1, and c the
multipliers of the rows on flows, carried to the buses by minus their shift factors:

    energy = w·price        loss = energy·(d - 1)        congestion = c - d·(w·c)
"""

import numpy as np
from scipy import sparse

from cases.arrays import Bools, Floats
from cases.clock import command_clock
from cases.study.price_reference import reference_weights
from dcuc.network import DcPoint, Ptdf
from dcuc.solving.duals import OptimalDuals, PriceMoves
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
    if not duals.directions.shape[1]:
        return np.ones(optimum.delivery.shape, dtype=bool)
    return np.maximum(*(np.abs(optimum.prices(change)) for change in _mixes(duals))) < ZERO_PRICE


def price_ranges(optimum: Ptdf, duals: OptimalDuals, lmp: Floats) -> dict[str, Floats]:
    """Each price's least and greatest over the optimal multipliers; NaN once the time is up."""
    slopes = [sparse.csr_array((0, lmp.size))]
    for direction in duals.directions.T.tocsr():
        slopes.append(sparse.csr_array(optimum.prices(direction.toarray()).reshape(1, -1)))
    moves = PriceMoves.of(sparse.vstack(slopes).T.tocsr(), duals)
    low, high = lmp + moves.reach(command_clock()).reshape(2, *lmp.shape)
    return {"lmp_low": low, "lmp_high": high}


def unique_rows(optimum: Ptdf, duals: OptimalDuals, point: DcPoint) -> Bools:
    """The same for the multipliers of the model's (period, hourly row)."""
    if not duals.directions.shape[1]:
        return point.unique
    places, unique = optimum.places_in(point), np.ones(len(point.every_y), dtype=bool)
    unique[places] = np.abs(_mixes(duals)[:, : len(places)]).max(axis=0) < ZERO_PRICE
    return unique[: point.y.size].reshape(point.y.shape)


def _mixes(duals: OptimalDuals) -> Floats:
    """What any direction moves is moved by a random mix of them too; two make sure."""
    mixes = np.random.default_rng(0).normal(size=(duals.directions.shape[1], 2))
    return (duals.directions @ mixes).T
